"""Integrals with a kink, against closed forms."""

import numpy as np
import pytest

BAR = """
[variables]
q = { law = "normal", mean = 0, std = 2 }
s = { law = "uniform", lower = -0.1, upper = 0.1 }
[domain]
mesh = { box = [[0, 0], [4, 1]], cells = [4, 1], shape = "quadrilateral" }
diffusion = 1
boundary = [{ on = "xmin", value = 0 }, { on = "xmax", flux = "q" }]
[[patch]]
name = "end"
mesh = { box = [[2, 0], [4, 1]], refine = 1 }
"""
QUANTITY = '[[quantity]]\nname = "size"\nregion = "end"\n'


@pytest.mark.parametrize(
    ("keys", "factor"),
    [('average = "norm(grad(u))"', 1), ('integral = "abs(u)"', 6), ('average = "abs(u)"\non = "ymax"', 3)],
)
def test_it_follows_a_load_through_zero(bench, keys, factor):
    size = bench.run(BAR + QUANTITY + keys).quantities["size"]
    folded = 2 * factor * np.sqrt([2 / np.pi, 1 - 2 / np.pi])
    np.testing.assert_allclose([size.mean, size.std], folded, rtol=2e-3)
    np.testing.assert_allclose(size.evaluate([[-1, 0], [0, 0]]), [factor, 0], atol=1e-6)
    assert size.exceedance(6 * factor) == pytest.approx(0.0027, rel=0.1)


def test_it_follows_a_mesh_that_moves(bench):
    moved = 'displacement = ["s * (x - 2)", 0]\n'
    other = QUANTITY.replace("size", "mean") + 'average = "abs(ux)"\n'
    size, mean = bench.run(BAR + moved + QUANTITY + 'integral = "abs(ux)"\n' + other).quantities.values()
    np.testing.assert_allclose(
        [size.evaluate([[-3, 0.1]]), mean.evaluate([[-3, 0.1]])], [[6.6], [3]], rtol=1e-3
    )
    assert "warning" not in bench.command("check", bench.case, "--solve")


def test_an_exponential_of_u_takes_no_more_solves_than_u(bench):
    case = BAR + QUANTITY + 'on = "xmax"\ntolerance = 1e-4\naverage = '
    plain = bench.run(case + '"u / 16"')
    steep = bench.run(case + '"exp(u / 16)"')
    size = steep.quantities["size"]
    lognormal = np.exp(0.125) * np.array([1, np.sqrt(np.expm1(0.25))])
    np.testing.assert_allclose([size.mean, size.std], lognormal, rtol=3e-3)
    assert steep.local_solves <= 2 * plain.local_solves
