"""The default method's check, on errors that sit in a small part of the parameter space."""

import numpy as np
import pytest

from support import DATA, edited

CASES = DATA / "laws"


def with_hidden_switch(case):
    """With x in its comparison, a jump is no switch at which the law could be split."""
    return edited((CASES / f"{case}.toml").read_text(), "where(", "where(0*x + ")


@pytest.mark.parametrize(("case", "seed"), [("band", 3), ("step", 0)])
def test_a_jump_in_two_percent_is_not_called_converged(bench, case, seed):
    text = with_hidden_switch(case).replace("limit = 1", "")  # a limit's probability would take the most time
    result = bench.run(text, "--tolerance", 1e-3, "--seed", seed, status=3)
    assert not result.converged and "not smooth" in bench.printed


def test_a_jump_in_a_corner_of_two_variables_is_seen(bench):
    case = edited(with_hidden_switch("step"), "a>0.98", "a > 0.86 and k > 1.86 + 0*x")
    assert not bench.run(case, "--tolerance", 1e-3, status=3).converged


def test_the_corners_are_within_the_tolerance(bench):
    result = bench.run(CASES / "corners.toml", "--tolerance", 1e-3, "--seed", 2)
    nodes, weights = np.polynomial.legendre.leggauss(80)
    k1, k3 = (axis.ravel() for axis in np.meshgrid(100**nodes, 100**nodes))
    exact, weights = 1 - (1 + 1 / k1) / (3 + 1 / k1 + 1 / k3), np.outer(weights, weights).ravel()
    misfit = result.quantities["u"].evaluate(np.column_stack([k1, k3])) - exact
    assert weights @ misfit**2 < 1e-6 * weights @ exact**2


def test_a_soft_layer_behind_a_larger_load_is_not_taken_for_weak(bench):
    """The load moves the layer's trace far more than the layer does, and in a way that it does not feel."""
    case = edited(
        (CASES / "corners.toml").read_text(), 'diffusion = "k1"', 'source = "k1"', "value = 0", "flux = 1"
    )
    case = edited(
        case,
        'k1 = { law = "loguniform", lower = 0.01, upper = 100',
        'k1 = { law = "uniform", lower = 0, upper = 9',
    )
    result = bench.run(edited(case, '"loguniform"', '"uniform"'), "--tolerance", 1e-3)
    inverse, inverse_square = np.log(1e4) / 99.99, 1.0
    variance = 81 / 12 * 1.5**2 + inverse_square - inverse**2
    assert result.mean([[5, 0.5]])[0] == pytest.approx(5 + 1.5 * 4.5 + inverse, rel=1e-3)
    assert result.std([[5, 0.5]])[0] == pytest.approx(np.sqrt(variance), abs=1e-2)
