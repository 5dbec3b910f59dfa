"""A quick slice of the accuracy sweep, and the sweep's own reference."""

import numpy as np
import pytest

from bench import sweep_cases
from bench.sweep import run
from bench.sweep_truth import quadrature, solution


def test_the_reference_is_the_closed_form():
    laws = {"k0": sweep_cases.gamma(2, 1), "k1": sweep_cases.normal(1, 3)}
    bar = sweep_cases.Bar(laws, ["diffusion", "load"], "flux", 1e-4, 0, spearman=0.5)
    values, weights = quadrature(bar)
    k, load = values.T
    np.testing.assert_allclose(
        solution(bar, values)[-1] - 5, 1 / k + load * (2.5 + 1 / k), rtol=1e-7, atol=1e-9
    )
    np.testing.assert_allclose([weights @ k, weights @ k**2, weights @ load**2], [2, 6, 10], rtol=1e-9)


@pytest.mark.parametrize("number", [3, 5, 6, 7, 9, 11, 12, 14, 16, 22, 26, 27, 29, 128])
def test_a_slice(tmp_path, number):
    facts = run(sweep_cases.drawn(number), tmp_path)
    assert facts["status"] == 0 and facts["ratio"] <= 1, facts


def test_one_of_many_checks_does_not_pass_by_luck(tmp_path):
    """The iteration crawls where a layer is nearly insulating, and a few points can miss that corner."""
    facts = run(sweep_cases.drawn(658), tmp_path)
    assert facts["status"] == 3 or facts["ratio"] <= 2, facts
