"""A stored basis as chaospy distributions, and a polynomial chaos expansion as a chaospy polynomial."""

import warnings
from collections import Counter, defaultdict
from functools import partial
from itertools import product
from math import prod
from typing import Any

import chaospy
import numpy as np

from glpatch.chaos.basis import Basis
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.germs import Germ
from glpatch.chaos.marginals import Law
from glpatch.chaos.tables import SCORES, at_scores, scores_of
from glpatch.common.errors import InputError

type _Monomial = tuple[tuple[int, int], ...]
"""Pairs of a variable's number and its positive exponent."""

_UNSAFE_ROUNDING = 1e-4
"""A warning is given if rounding may change chaospy's variance of a polynomial by this share."""


def joint_distribution(basis: Basis) -> Any:
    """Return the variables' joint law in their own units: a `chaospy.J`, or a `Nataf` if some correlate."""
    _require_variables(basis)
    marginals = [_marginal(basis, number) for number in range(len(basis))]
    if not len(basis.correlated):
        return chaospy.J(*marginals)
    correlation = np.eye(len(basis))
    correlation[np.ix_(basis.correlated, basis.correlated)] = basis.cholesky @ basis.cholesky.T
    # With the order of the basis, the Rosenblatt transform leads to the same germs.
    order = np.arange(len(basis))
    order[np.sort(basis.correlated)] = basis.correlated
    return chaospy.Nataf(chaospy.J(*marginals, rotation=order.tolist()), correlation)


def chaospy_polynomial(basis: Basis, expansion: Expansion) -> tuple[Any, Any]:
    """Return an expansion with one output as a polynomial in q0, q1, ..., and the joint law of those.

    They are the independent germs, each with zero mean and unit variance, in which monomials lose the
    fewest digits. A warning says if they lose too many all the same.
    """
    _require_variables(basis)
    if switches := sorted({basis.names[i] for term in expansion.terms for i in term if i in basis.pieces}):
        raise InputError(f"this quantity jumps with {', '.join(switches)}, so it is not one polynomial")
    germs = [_StandardGerm(basis, number) for number in range(len(basis))]
    monomials: dict[_Monomial, float] = defaultdict(float)
    for term, coefficient in zip(expansion.terms, expansion.coefficients[:, 0].tolist(), strict=True):
        degrees = Counter(term)
        factors = [enumerate(germs[number].monomials(degree)) for number, degree in degrees.items()]
        for choice in product(*factors):
            powers = zip(degrees, (power for power, _ in choice), strict=True)
            monomial = tuple((number, power) for number, power in powers if power)
            monomials[monomial] += coefficient * prod(weight for _, weight in choice)
    _warn_of_rounding(monomials, germs, float(expansion.variance[0]))
    exponents = np.zeros((len(monomials), len(basis)), dtype=int)
    for row, monomial in zip(exponents, monomials, strict=True):
        for number, power in monomial:
            row[number] = power
    names = tuple(f"q{number}" for number in range(len(basis)))
    polynomial = chaospy.polynomial_from_attributes(
        exponents, np.array(list(monomials.values())), names, retain_names=True
    )
    return polynomial, chaospy.J(*germs)


class _StandardGerm(Germ):
    """The germ of a stored basis's variable `number`, with zero mean and unit variance.

    It has the stored recurrence, so its moments are those that the result's own statistics use.
    """

    def __init__(self, basis: Basis, number: int) -> None:
        alpha = basis.alpha[number]
        beta = basis.beta[number]
        deviation = np.sqrt(beta[1])
        table = SCORES if number in basis.correlated else basis.quantiles[number]
        super().__init__(
            partial(_interpolated, (table - alpha[0]) / deviation), _truncation(table, basis.edges[number])
        )
        self._coefficients = np.array([(alpha - alpha[0]) / deviation, np.r_[1, beta[1:] / beta[1]]])
        self._monomials = [np.ones(1)]
        self._name = basis.names[number]

    def __repr__(self) -> str:
        return f"Germ({self._name})"

    __str__ = __repr__

    def monomials(self, degree: int) -> list[float]:
        """Return the coefficients of its orthonormal polynomial of this degree, from the constant upwards."""
        alpha, beta = self._coefficients
        known = self._monomials
        for n in range(len(known) - 1, degree):
            following = np.r_[0, known[n]] - alpha[n] * np.r_[known[n], 0]
            if n:
                following[:n] -= np.sqrt(beta[n]) * known[n - 1]
            known.append(following / np.sqrt(beta[n + 1]))
        return known[degree].tolist()


def _marginal(basis: Basis, number: int) -> Law:
    table = basis.quantiles[number]
    truncation = float(SCORES[0]), float(SCORES[-1])
    if number not in basis.correlated:
        truncation = _truncation(table, basis.edges[number])
    elif basis.behind([number]) == [number]:  # its germ is its score
        truncation = _truncation(SCORES, basis.edges[number])
    return Law(
        Germ(partial(_interpolated, table), truncation),
        (float(basis.lower[number]), float(basis.upper[number])),
        float(basis.shift[number]),
        float(basis.scale[number]),
        int(basis.power[number]),
        bool(basis.logarithmic[number]),
        basis.descriptions[number],
        steps=basis.steps.get(number),
    )


def _interpolated(table: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return at_scores(table[None], scores.reshape(-1, 1)).reshape(scores.shape)


def _truncation(table: np.ndarray, edges: np.ndarray) -> tuple[float, float]:
    """Return the scores at which tabulated quantiles reach `edges`, or else the table's ends."""
    scores = scores_of(table[None], np.clip(edges, table[0], table[-1])[:, None])[:, 0]
    low = scores[0] if edges[0] > table[0] else SCORES[0]
    high = scores[1] if edges[1] < table[-1] else SCORES[-1]
    return float(low), float(high)


def _warn_of_rounding(monomials: dict[_Monomial, float], germs: list[_StandardGerm], variance: float) -> None:
    """Compare the variance with the size of the terms that cancel when chaospy sums it from raw moments."""
    factors = {factor for monomial in monomials for factor in monomial}
    norms = {(number, power): np.sqrt(germs[number].mom(2 * power).item()) for number, power in factors}
    size = sum(
        abs(coefficient) * prod(norms[factor] for factor in monomial)
        for monomial, coefficient in monomials.items()
        if monomial
    )
    if not np.finfo(float).eps * size**2 <= _UNSAFE_ROUNDING * variance:
        degree = max(power for _, power in factors)
        warnings.warn(
            f"this polynomial has degree {degree} in one variable, so rounding may spoil chaospy's moments "
            "and indices of it. The quantity's own are accurate",
            stacklevel=3,
        )


def _require_variables(basis: Basis) -> None:
    if not len(basis):
        raise InputError("this result has no random variables")
