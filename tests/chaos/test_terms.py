"""Terms as arrays, truncation and factored expansions, each against a plain computation."""

import chaospy
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import legendre

from glpatch.chaos.expansion import Expansion, Factored
from glpatch.chaos.laws import Variables
from glpatch.chaos.subspace import largest, singular_above
from glpatch.chaos.terms import Terms, degrees

SEEDS = st.integers(0, 10**6)
LAWS = Variables.from_chaospy({name: chaospy.Uniform(-1, 1) for name in "abcdef"})


def random_terms(rng):
    drawn = (tuple(sorted(rng.integers(0, 6, rng.integers(1, 9)).tolist())) for _ in range(12))
    return Terms(dict.fromkeys([(), *drawn]))


@given(SEEDS)
def test_chosen_terms_keep_their_degrees(seed):
    rng = np.random.default_rng(seed)
    terms = random_terms(rng)
    rows = rng.permutation(len(terms))[:5]
    expected = np.array([[terms[row].count(i) for i in range(6)] for row in rows])
    taken = terms.take(rows)
    np.testing.assert_array_equal(degrees(taken, 6).toarray(), expected)
    among, others = taken.count_of([0, 4])
    np.testing.assert_array_equal(among, np.count_nonzero(expected[:, [0, 4]], axis=1))
    np.testing.assert_array_equal(among + others, np.count_nonzero(expected, axis=1))


@given(SEEDS)
def test_a_factored_expansion_has_the_values_of_legendre_s_polynomials(seed):
    rng = np.random.default_rng(seed)
    terms, germs = random_terms(rng), LAWS.random(7, rng)
    coefficients = rng.normal(size=(len(terms), 20))
    design = np.ones((7, len(terms)))
    for column, term in enumerate(terms):
        for i in set(term):
            degree = term.count(i)
            design[:, column] *= legendre.Legendre.basis(degree)(germs[:, i]) * np.sqrt(2 * degree + 1)
    factored = Factored.of(Expansion(terms, coefficients))
    np.testing.assert_allclose(factored.evaluate(LAWS.basis, germs), design @ coefficients, atol=1e-8)
    np.testing.assert_allclose(factored[3:9].norm, np.linalg.norm(coefficients[:, 3:9]))


@given(SEEDS)
def test_a_truncation_spends_its_budget_and_treats_equals_alike(seed):
    rng = np.random.default_rng(seed)
    energies, budget = rng.integers(0, 9, 30).astype(float), rng.uniform(0, 150)
    kept = largest(energies, budget)
    assert energies[~kept].sum() <= budget
    if kept.any():
        assert energies[~kept].max(initial=-1) < energies[kept].min()
        assert energies[energies <= energies[kept].min()].sum() > budget


@given(st.integers(1, 12), SEEDS)
def test_singular_values_are_found_however_small(digits, seed):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.normal(size=(rows, 14)))[0] for rows in (40, 14))
    exact = 10.0 ** -np.arange(14)
    singular, _ = singular_above(left * exact @ right, 0.5 * exact[digits])
    np.testing.assert_allclose(singular, exact[: digits + 1], rtol=1e-2)
