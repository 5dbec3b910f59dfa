import chaospy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glpatch
from glpatch.chaos.candidates import lowered
from glpatch.chaos.least_squares import LeastSquares
from glpatch.chaos.published import bulk, margin


def test_a_sparse_polynomial_is_recovered_exactly():
    def function(x):
        return np.array([1 + 2 * x[0] ** 3 - x[1] * x[4], x[7] ** 2 + 0.01 * x[0] * x[1] * x[4]])

    fit = glpatch.regress(function, {f"x{i}": chaospy.Uniform(-1, 2) for i in range(10)}, tolerance=1e-9)
    xi = np.random.default_rng(0).uniform(-1, 2, (50, 10))
    np.testing.assert_allclose(fit.evaluate(xi), function(xi.T).T, atol=1e-10)
    assert fit.samples < 286  # the size of the full cubic basis


def test_high_degrees_are_found_among_many_variables():
    def function(x):
        return 3 + np.exp(0.3 * x)

    fit = glpatch.regress(function, {f"x{i}": chaospy.Uniform(-1, 1) for i in range(64)}, tolerance=2e-5)
    xi = np.random.default_rng(0).uniform(-1, 1, (200, 64))
    assert np.linalg.norm(fit.evaluate(xi) - function(xi)) < 2e-5 * np.linalg.norm(function(xi))
    assert fit.samples < 1500


def test_ishigami_moments_and_indices():
    def ishigami(x):
        return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])

    fit = glpatch.regress(ishigami, dict.fromkeys("abc", chaospy.Uniform(-np.pi, np.pi)), tolerance=1e-6)
    first, second, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    variance = first + second + joint
    assert fit.converged
    np.testing.assert_allclose([fit.mean(), fit.variance()], [3.5, variance], rtol=1e-6)
    np.testing.assert_allclose(fit.sobol() * variance, [first, second, 0], atol=1e-4)
    np.testing.assert_allclose(fit.sobol(total=True) * variance, [first + joint, second, joint], atol=1e-4)


def test_a_jump_ends_with_a_warning():
    with pytest.warns(UserWarning, match="stopped at an error"):
        fit = glpatch.regress(lambda x: float(x[0] > 0.3), {"x": chaospy.Uniform(0, 1)}, tolerance=1e-6)
    assert not fit.converged


@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(2, 5))
def test_cross_validation_equals_brute_force(seed, terms, folds):
    rng = np.random.default_rng(seed)
    design, values = rng.normal(size=(24, terms)), rng.normal(size=(24, 3))

    def brute_force(groups):
        errors = [
            values[out]
            - design[out] @ np.linalg.lstsq(np.delete(design, out, 0), np.delete(values, out, 0))[0]
            for out in (np.arange(24)[start::groups] for start in range(groups))
        ]
        return np.mean(np.vstack(errors) ** 2, axis=0)

    np.testing.assert_allclose(LeastSquares.of(design).leave_one_out(values), brute_force(24), rtol=1e-9)
    np.testing.assert_allclose(LeastSquares.of(design).k_fold(values, folds), brute_force(folds), rtol=1e-9)


@given(st.integers(0, 10**6), st.booleans(), st.floats(0, 1))
def test_the_published_enrichment_keeps_a_lower_set(seed, reduced, theta):
    rng, terms = np.random.default_rng(seed), [()]
    for _ in range(4):
        extra = margin(terms, 3, reduced)
        energy = dict(zip(extra, rng.random(len(extra)) ** 4, strict=True))
        chosen = bulk(extra, np.array(list(energy.values())), theta)
        terms += chosen
        assert sum(map(energy.get, chosen)) >= theta * sum(energy.values()) - 1e-12
        assert all(lower in terms for term in terms for lower in lowered(term))
