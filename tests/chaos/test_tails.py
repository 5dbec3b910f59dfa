"""The regressor in the tails of a law, and in small regions of it."""

import warnings

import chaospy
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import glpatch
from glpatch.common.errors import InputError

SCORES = np.linspace(-11, 11, 2201)


def true_error(fit, function, law):
    values = np.where(SCORES < 0, law.ppf(ndtr(SCORES)), law.isf(ndtr(-SCORES)))
    weights, exact = stats.norm.pdf(SCORES), function(values)
    with warnings.catch_warnings(action="ignore"):
        return np.sqrt(weights @ (fit.evaluate(values[:, None]) - exact) ** 2 / (weights @ exact**2))


@pytest.mark.parametrize(
    ("ours", "law"),
    [
        (chaospy.Gamma(0.5, 10), stats.gamma(0.5, scale=10)),
        (chaospy.Weibull(0.7), stats.weibull_min(0.7)),
        (chaospy.LogNormal(0, 1.5), stats.lognorm(1.5)),
        (chaospy.Uniform(0.01, 100), stats.uniform(0.01, 99.99)),
    ],
)
@pytest.mark.parametrize(
    "function", [lambda k: (1 + k) / (1 + 2 * k), lambda k: k], ids=["bounded", "growing"]
)
def test_severe_laws_meet_a_tight_tolerance(ours, law, function):
    for seed in range(3):
        fit = glpatch.regress(lambda x: function(x[0]), {"k": ours}, tolerance=1e-6, seed=seed)
        assert fit.converged and true_error(fit, function, law) < 1e-6


@pytest.mark.parametrize(
    "law",
    [chaospy.Gamma(2), chaospy.Weibull(1.5), chaospy.Triangle(0, 1, 4), chaospy.Beta(2, 5), chaospy.Normal()],
)
def test_a_linear_response_is_exact_however_far_out(law):
    fit = glpatch.regress(lambda x: 3 + 2 * x[0], {"k": law}, tolerance=1e-8)
    far = min(fit._basis.upper[0], 100.0)
    assert len(fit._expansion.terms) <= 5
    assert fit.evaluate([[far]])[0] == pytest.approx(3 + 2 * far, rel=1e-9)


def test_a_function_that_needs_a_positive_normal_variable():
    for seed in range(5):
        with pytest.warns(UserWarning, match="is cut at"):
            fit = glpatch.regress(
                lambda x: np.log(x[0]), {"k": chaospy.Normal(30, 5)}, tolerance=1e-6, seed=seed
            )
        assert fit.mean() == pytest.approx(stats.norm(30, 5).expect(np.log, lb=1, ub=80), rel=1e-6)


def test_a_response_with_no_variance_is_not_called_converged():
    with pytest.warns(UserWarning, match="stopped at an error"):
        glpatch.regress(lambda x: 1 / x[0], {"k": chaospy.Weibull(1.8)}, tolerance=1e-2, max_samples=500)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("dimension", [1, 2])
def test_an_event_of_two_percent_is_never_passed(seed, dimension):
    centre = np.random.default_rng(seed).uniform(0.1, 0.9, dimension)

    def function(x):
        return 1 + x[0] + (np.abs(x - centre).max() < 0.02 ** (1 / dimension) / 2)

    variables = dict.fromkeys("ab"[:dimension], chaospy.Uniform(0, 1))
    with pytest.warns(UserWarning, match="stopped at an error"):
        glpatch.regress(function, variables, tolerance=1e-3, seed=seed, max_samples=400)


def test_a_correlated_pair_has_its_exact_variance_and_one_index():
    joint = chaospy.MvNormal([1, 2], [[4, 3], [3, 9]])
    fit = glpatch.regress(lambda x: x[0] + 2 * x[1] + x[2], {("a", "b"): joint, "c": chaospy.Normal(0, 2)})
    assert fit.variance() == pytest.approx(4 + 36 + 12 + 4, rel=1e-9)
    np.testing.assert_allclose(fit.sobol(), [52 / 56, 4 / 56], rtol=1e-8)
    np.testing.assert_allclose(fit.evaluate([[3, -1, 0.5]]), 1.5, rtol=1e-8)
    assert fit.blocks == ("a+b", "c")


def test_a_copula_joins_any_marginals():
    joint = chaospy.Nataf(chaospy.J(chaospy.Uniform(0, 1), chaospy.Uniform(0, 1)), [[1, 0.5], [0.5, 1]])
    fit = glpatch.regress(np.sum, joint, tolerance=1e-4)
    assert fit.variance() == pytest.approx((2 + 2 * 6 / np.pi * np.arcsin(0.25)) / 12, rel=1e-4)
    np.testing.assert_allclose(fit.evaluate([[0.2, 0.7]]), 0.9, rtol=1e-3)


def test_a_joint_lognormal_law():
    fit = glpatch.regress(np.prod, chaospy.MvLogNormal([0, 0], [[0.04, 0.02], [0.02, 0.09]]), tolerance=1e-6)
    assert fit.mean() == pytest.approx(np.exp(0.17 / 2), rel=1e-6)


def test_other_dependence_is_refused():
    with pytest.raises(InputError, match="not supported"):
        glpatch.regress(np.sum, chaospy.Clayton(chaospy.Iid(chaospy.Uniform(0, 1), 2), theta=2))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_a_value_in_a_far_tail_is_right_or_warned_of(tolerance):
    fit = glpatch.regress(lambda x: (1 + x[0]) / (1 + 2 * x[0]), {"k": chaospy.Gamma(2)}, tolerance=tolerance)
    for tail in 10.0 ** -np.arange(1, 25):
        for k in stats.gamma(2).ppf(tail), stats.gamma(2).isf(tail):
            with warnings.catch_warnings(record=True, action="always") as caught:
                error = abs(fit.evaluate([[k]])[0] - (1 + k) / (1 + 2 * k))
            assert error < 0.05 or caught
            assert not caught or tail < (1e-9 if tolerance < 1e-5 else 1e-3)
