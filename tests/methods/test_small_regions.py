"""The default method's check, on errors that sit in a small part of the parameter space."""

import numpy as np
import pytest

from support import DATA, edited

CASES = DATA / "laws"


@pytest.mark.parametrize(("case", "seed"), [("band", 3), ("step", 0)])
def test_a_jump_in_two_percent_is_not_called_converged(bench, case, seed):
    result = bench.run(CASES / f"{case}.toml", "--tolerance", 1e-3, "--seed", seed, status=3)
    assert not result.converged and "not smooth" in bench.printed


def test_a_jump_in_a_corner_of_two_variables_is_seen(bench):
    case = edited((CASES / "step.toml").read_text(), "a>0.98", "a > 0.86 and k > 1.86")
    assert not bench.run(case, "--tolerance", 1e-3, status=3).converged


def test_the_corners_are_within_the_tolerance(bench):
    result = bench.run(CASES / "corners.toml", "--tolerance", 1e-3, "--seed", 2)
    nodes, weights = np.polynomial.legendre.leggauss(80)
    k1, k3 = (axis.ravel() for axis in np.meshgrid(100**nodes, 100**nodes))
    exact, weights = 1 - (1 + 1 / k1) / (3 + 1 / k1 + 1 / k3), np.outer(weights, weights).ravel()
    misfit = result.quantities["u"].evaluate(np.column_stack([k1, k3])) - exact
    assert weights @ misfit**2 < 1e-6 * weights @ exact**2
