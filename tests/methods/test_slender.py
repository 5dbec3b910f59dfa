"""Slender parts, whose matrices are badly conditioned, against beam theory."""

import numpy as np
import pytest

BEAM = """
physics = "elasticity"
section = "plane stress"
degree = 2
variables.k = { law = "uniform", lower = 0.7, upper = 1 }
[domain]
mesh = { box = [[0, 0], [1500, 3]], cells = [150, 1], shape = "quadrilateral" }
young = 70e3
poisson = 0
body_force = [0, -2.65e-5]
boundary = [{ on = "xmin", value = [0, 0] }]
[[patch]]
name = "soft"
mesh = { box = [[600, 0], [800, 3]] }
young = "k * 70e3"
[[quantity]]
name = "tip"
point = [1500, 0]
of = "u[1]"
"""


@pytest.mark.parametrize("method", ["global-local", "monolithic"])
def test_a_cantilever_500_times_as_long_as_deep(bench, method):
    tip = bench.run(BEAM, "--method", method).quantities["tip"]
    k = np.array([0.72, 0.98])
    exact = -2.65e-5 * 12 / (8 * 70e3 * 3**2) * (1500**4 + (1 / k - 1) * (900**4 - 700**4))
    np.testing.assert_allclose(tip.evaluate(k[:, None]), exact, rtol=1e-3)
