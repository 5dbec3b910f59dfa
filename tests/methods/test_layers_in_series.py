"""Layers whose conductivities rise with the temperature, under wide laws, against Kirchhoff's transform."""

import numpy as np
import pytest
from scipy.optimize import brentq

from glpatch.methods import coupled

SLOPES = (0.004, 0.003)
FACTORS = (20, 2)
LAYERS = """
[variables]
a0 = { law = "lognormal", mean = 1, std = 0.5 }
a1 = { law = "lognormal", mean = 1, std = 0.5 }
hot = { law = "uniform", lower = 400, upper = 1400 }
[domain]
mesh = { box = [[0, 0], [0.02, 0.01]], cells = [4, 1], shape = "quadrilateral" }
diffusion = 10
boundary = [{ on = "xmin", value = "hot" }, { on = "xmax", value = 300 }]
[[patch]]
name = "first"
mesh = { box = [[0, 0], [0.01, 0.01]] }
diffusion = "a0 * 20 * (1 + 0.004 * (u - 300))"
[[patch]]
name = "second"
mesh = { box = [[0.01, 0], [0.02, 0.01]] }
diffusion = "a1 * 2 * (1 + 0.003 * (u - 300))"
[[quantity]]
name = "between"
point = [0.01, 0]
"""


def between(a0, a1, hot):
    def potential(layer, temperature):
        rise = temperature - 300
        return (a0, a1)[layer] * FACTORS[layer] * (rise + SLOPES[layer] * rise**2 / 2)

    return brentq(lambda t: potential(0, hot) - potential(0, t) - potential(1, t), 300, hot)


@pytest.mark.parametrize("small", [0, 3000])
def test_the_temperature_between_them(bench, monkeypatch, small):
    monkeypatch.setattr(coupled, "_SMALL", small)
    result = bench.run(LAYERS, "--tolerance", 1e-4)
    rng = np.random.default_rng(0)
    spread = np.sqrt(np.log(1.25))
    values = np.column_stack([rng.lognormal(-(spread**2) / 2, spread, (400, 2)), rng.uniform(400, 1400, 400)])
    exact = np.array([between(*row) for row in values])
    assert np.linalg.norm(result.quantities["between"].evaluate(values) - exact) < 2e-4 * np.linalg.norm(
        exact
    )
