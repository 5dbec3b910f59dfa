"""Problems whose level only a nonlinear term sets."""

import numpy as np
import pytest
from scipy.optimize import brentq

import glpatch

SLAB = """
variables.e = {{ law = "uniform", lower = 0.6, upper = 0.9 }}
[domain]
mesh = {{ box = [[0, 0], [0.1, 0.01]], cells = [10, 1] }}
diffusion = 55.6
boundary = [{{ on = "xmin", flux = {heat} }}]
[[patch]]
name = "face"
mesh = {{ box = [[0.09, 0], [0.1, 0.01]] }}
boundary = [{{ on = "xmax", flux = "{loss}" }}]
[[quantity]]
name = "surface"
point = [0.1, 0.005]
"""
RADIATION = "e * 5.67e-8 * (300**4 - u**4)"


@pytest.mark.parametrize(
    ("heat", "loss"),
    [(2e4, RADIATION), (2e4, RADIATION + " + 1e-3 * (300 - u)"), (-100, RADIATION), (-0.5, "-e * u**3")],
)
def test_a_nonlinear_loss_alone_balances_the_heat(bench, heat, loss):
    bench.run(SLAB.format(heat=heat, loss=loss))
    found = glpatch.load(bench.output).quantities["surface"].evaluate([[0.7]])[0]
    exact = brentq(lambda u: heat + eval(loss, {"e": 0.7, "u": u}), -10, 5000)
    np.testing.assert_allclose(found, exact, rtol=3e-4)


def test_a_level_that_nothing_sets_is_still_refused(bench):
    assert "nothing fixes u" in bench.fails(SLAB.format(heat=1, loss="-e"))


@pytest.mark.parametrize(
    ("loss", "keys", "exact"),
    [
        ("-e * (u - 293)^1.25", "", 293 + (500 / 0.7) ** 0.8),
        ("e * 10 * (293 - u)", 'diffusion = "148 * (300 / u)^1.3"', 293 + 500 / 7),
        ("e * 10 * (293 - u)", 'diffusion = "10 * sqrt(500 - u)"', 293 + 500 / 7),
    ],
)
@pytest.mark.parametrize("start", ["[0.09, 0]", "[0, 0]"])
def test_a_law_may_be_undefined_at_other_levels(bench, loss, keys, exact, start):
    case = SLAB.format(heat=500, loss=loss).replace("[[quantity]]", keys + "\n[[quantity]]")
    surface = bench.run(case.replace("[0.09, 0]", start)).quantities["surface"]
    np.testing.assert_allclose(surface.evaluate([[0.7]]), exact, rtol=3e-4)


def test_a_wall_may_be_colder_than_a_law_allows(bench):
    """A heated face loses heat to air at 293 and, through the slab, to a wall at 280."""
    case = SLAB.format(heat=0, loss="2e4 - e * (u - 293)^1.25").replace("flux = 0", "value = 280")
    exact = brentq(lambda u: 2e4 - 0.7 * (u - 293) ** 1.25 - 556 * (u - 280), 293, 400)
    np.testing.assert_allclose(bench.run(case).quantities["surface"].evaluate([[0.7]]), exact, rtol=1e-4)
