"""Products and substitutions of expansions, against their values at random points."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from glpatch.chaos.algebra import Algebra
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import NAMED, Variables

LAWS = Variables({"a": NAMED["uniform"](0, 1), "b": NAMED["normal"](0, 1), "c": NAMED["beta"](2, 5, 0, 1)})
BASIS, SEEDS = LAWS.basis, st.integers(0, 10**6)


def random_terms(rng, count=8):
    drawn = (tuple(sorted(rng.integers(0, 3, rng.integers(1, 4)).tolist())) for _ in range(count))
    return list(dict.fromkeys([(), *drawn]))


def random_expansion(rng):
    terms = random_terms(rng)
    return Expansion(terms, rng.normal(size=(len(terms), 1)) * 0.3 ** np.arange(len(terms))[:, None])


@given(SEEDS)
def test_a_product_has_the_product_of_the_values(seed):
    rng = np.random.default_rng(seed)
    left, right, germs = random_expansion(rng), random_expansion(rng), LAWS.random(20, rng)
    product = Algebra(BASIS).times(left, right, 1e-14)
    expected = left.evaluate(BASIS, germs) * right.evaluate(BASIS, germs)
    np.testing.assert_allclose(product.evaluate(BASIS, germs), expected, atol=1e-9)


@given(SEEDS)
def test_a_truncated_product_keeps_its_mean(seed):
    rng = np.random.default_rng(seed)
    left, right = random_expansion(rng), random_expansion(rng)
    rough, exact = (Algebra(BASIS).times(left, right, error) for error in (1e-2, 1e-14))
    assert rough.mean == exact.mean and (rough - exact).variance < 0.1**2


@given(SEEDS)
def test_a_substitution_has_the_values_of_the_composition(seed):
    rng = np.random.default_rng(seed)
    inputs, terms, germs = [random_expansion(rng) for _ in "bc"], random_terms(rng), LAWS.random(20, rng)
    both = inputs[0] @ np.array([[1.0, 0]]) + inputs[1] @ np.array([[0, 1.0]])
    ours, matrix = Algebra(BASIS).substitute(BASIS, terms, np.full(len(terms), 1e-14), [0], both)
    arguments = np.hstack([germs[:, :1], *(each.evaluate(BASIS, germs) for each in inputs)])
    expected = BASIS.design(terms, arguments)
    np.testing.assert_allclose(
        BASIS.design(ours, germs) @ matrix, expected, atol=1e-8 * np.abs(expected).max()
    )
