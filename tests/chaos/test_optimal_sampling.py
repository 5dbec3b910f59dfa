"""Samples that suit a set of terms, and least squares whose terms change."""

from itertools import product

import numpy as np
import pytest

from glpatch.chaos.laws import NAMED, Variables
from glpatch.chaos.least_squares import LeastSquares
from glpatch.chaos.sampling import OptimalSequence

LAWS = {"lognormal": (1, 0.5), "uniform": (0, 1), "gumbel": (1, 3), "normal": (2, 1)}


@pytest.mark.parametrize("seed", range(3))
def test_a_few_samples_for_each_term_make_high_degrees_orthonormal(seed):
    variables = Variables({name: NAMED[name](*parameters) for name, parameters in LAWS.items()})
    orders = [row for row in product(range(25), repeat=4) if np.prod(np.add(row, 1)) <= 25]
    terms = [tuple(np.repeat(np.arange(4), row).tolist()) for row in orders]
    sequence = OptimalSequence(variables, np.random.default_rng(seed), range(4))
    sequence.follow(terms)
    germs, weights = sequence.draw(10 * len(terms))
    design = variables.basis.design(terms, germs) * np.sqrt(weights / len(weights))[:, None]
    singular = np.linalg.svd(design, compute_uv=False)
    assert 0.25 < singular.min() < singular.max() < 2
    assert weights.mean() == pytest.approx(1, rel=0.15)
    assert weights @ variables.basis.values(germs) / weights.sum() == pytest.approx([1, 0.5, 1, 2], abs=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_updated_factors_fit_as_new_ones_do(seed):
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((120, 40)) + 0.3
    values = rng.standard_normal((120, 2))
    kept = rng.random(30) < 0.7
    updated = LeastSquares.of(design[:, :30]).only(kept).extended(design[:, 30:])
    design = design[:, np.r_[kept, np.ones(10, dtype=bool)]]
    np.testing.assert_allclose(updated.coefficients(values), np.linalg.lstsq(design, values)[0], atol=1e-12)
    np.testing.assert_allclose(updated.leverage, np.diag(design @ np.linalg.pinv(design)))
    np.testing.assert_allclose(updated.inflation, np.diag(np.linalg.inv(design.T @ design)))
