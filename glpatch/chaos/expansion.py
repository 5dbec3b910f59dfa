"""Polynomial chaos expansions with vector coefficients, and their statistics."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from glpatch.chaos.basis import Basis, Polynomials
from glpatch.chaos.subspace import largest
from glpatch.chaos.terms import Term, Terms, degrees, numbered
from glpatch.common.arguments import numbers

_BLOCK = 1 << 19
"""Entries of a design matrix held at once while evaluating."""
WILD = 30.0
"""A value of so many times the root mean square is more likely the polynomial's than the function's."""


class Expansion:
    """A polynomial chaos expansion: a sum of coefficients times orthonormal polynomials of the germs.

    Indexing picks outputs, and `@` maps them linearly.

    Attributes:
        terms: The polynomials. The constant comes first.
        coefficients: In the outputs' own units, as (terms, outputs).
    """

    def __init__(self, terms: list[Term], coefficients: np.ndarray) -> None:
        self.terms = Terms.of(terms)
        self.coefficients = coefficients

    @classmethod
    def constant(cls, value: np.ndarray) -> "Expansion":
        """Return the expansion that is `value` (outputs,) at every sample."""
        return cls([()], value[None].copy())

    def __getitem__(self, outputs: slice | np.ndarray) -> "Expansion":
        return Expansion(self.terms, self.coefficients[:, outputs])

    def __matmul__(self, matrix: np.ndarray) -> "Expansion":
        return Expansion(self.terms, self.coefficients @ matrix)

    def __mul__(self, factor: float | np.ndarray) -> "Expansion":
        return Expansion(self.terms, self.coefficients * factor)

    def __add__(self, other: "Expansion") -> "Expansion":
        rows = numbered(self.terms, other.terms)
        total = np.zeros((len(rows), self.coefficients.shape[1]))
        total[: len(self.terms)] = self.coefficients
        total[[rows[term] for term in other.terms]] += other.coefficients
        return Expansion(list(rows), total)

    def __sub__(self, other: "Expansion") -> "Expansion":
        return self + other * -1.0

    def columns(self) -> list["Expansion"]:
        """Split into one expansion for each output."""
        return [self[i : i + 1] for i in range(self.coefficients.shape[1])]

    def inner(self, other: "Expansion") -> float:
        """Return the expectation of the dot product of the two."""
        if len(self.terms) < len(other.terms):
            return other.inner(self)
        rows = self.terms.rows
        common = [(rows[term], i) for i, term in enumerate(other.terms) if term in rows]
        mine, theirs = np.array(common, dtype=int).reshape(-1, 2).T
        return float(np.vdot(self.coefficients[mine], other.coefficients[theirs]))

    def above(self, floor: float) -> "Expansion":
        """Return the constant and the terms with a coefficient larger than `floor`."""
        keep = np.abs(self.coefficients).max(axis=1, initial=0) > floor
        keep[0] = True
        return self.rows(keep)

    def truncated(self, error: float) -> "Expansion":
        """Leave out the smallest terms but the constant, up to a root sum of squares of `error`."""
        keep = largest(np.einsum("ij,ij->i", self.coefficients, self.coefficients), error**2)
        keep[0] = True
        return self.rows(keep)

    def rows(self, keep: np.ndarray) -> "Expansion":
        """Return the terms that `keep` marks."""
        return Expansion(self.terms.take(np.flatnonzero(keep)), self.coefficients[keep])

    def evaluate(self, basis: Polynomials, germs: np.ndarray) -> np.ndarray:
        """Evaluate at germs (samples, variables), as (samples, outputs), in bounded memory."""
        values = np.empty((len(germs), self.coefficients.shape[1]))
        rows = max(256, _BLOCK // max(len(self.terms), 1))
        for start in range(0, len(germs), rows):
            block = slice(start, start + rows)
            values[block] = basis.design(self.terms, germs[block]) @ self.coefficients
        return values

    def at_values(self, basis: Basis, values: ArrayLike) -> np.ndarray:
        """Like `evaluate`, for values in the variables' own units."""
        rows = np.atleast_2d(numbers("xi", values))
        step = max(256, _BLOCK // max(len(basis), 1))
        return np.vstack(
            [self.evaluate(basis, basis.germs(rows[i : i + step], i)) for i in range(0, len(rows) or 1, step)]
        )

    @property
    def mean(self) -> np.ndarray:
        """Of each output, as (outputs,)."""
        return self.coefficients[0]

    @property
    def norm(self) -> float:
        """The root mean square of the outputs' Euclidean norm."""
        return float(np.linalg.norm(self.coefficients))

    @property
    def variance(self) -> np.ndarray:
        """Of each output, as (outputs,)."""
        return np.sum(self.coefficients[1:] ** 2, axis=0)

    def partial_variance(self, dimension: int, groups: Sequence[Sequence[int]], total: bool) -> np.ndarray:
        """Return the variance due to each group of variables, as (groups, outputs).

        A term counts if all its variables are in the group or, with `total`, if any is.
        """
        present = (degrees(self.terms, dimension)[1:] > 0).astype(float)
        members = np.zeros((dimension, len(groups)))
        for column, group in enumerate(groups):
            members[list(group), column] = 1
        inside = present @ members
        counted = inside > 0 if total else inside == present.sum(axis=1)[:, None]
        return counted.T.astype(float) @ self.coefficients[1:] ** 2

    def deviations(self, dimension: int) -> np.ndarray:
        """Return, as a root mean square over the outputs, the deviation that each variable has a part in."""
        outputs = max(self.coefficients.shape[1], 1)  # a patch with no interface has an empty trace
        squares = np.sum(self.coefficients**2, axis=1) / outputs
        variables, orders = self.terms.factors
        return np.sqrt(
            np.bincount(variables.ravel(), ((orders > 0) * squares).ravel(), dimension)[:dimension]
        )

    def sobol(
        self, dimension: int, groups: Sequence[Sequence[int]], total: bool, size: float = 0
    ) -> np.ndarray:
        """Return Sobol' indices, as (groups, outputs). They are 0 where the variance is only rounding.

        Args:
            dimension: The number of germs.
            groups: The numbers of the germs in each group.
            total: Give total indices, and not first-order ones.
            size: A size of the outputs that sets their rounding, if it is larger than their means.
        """
        variance = self.variance
        varies = variance > (1e-13 * np.maximum(np.abs(self.mean), size)) ** 2
        return self.partial_variance(dimension, groups, total) * varies / np.where(varies, variance, 1)


@dataclass(frozen=True, eq=False)
class Factored:
    """An expansion of many terms and many outputs, as `amplitudes` (of few outputs) @ `shapes`."""

    amplitudes: Expansion
    shapes: np.ndarray

    @classmethod
    def of(cls, expansion: Expansion) -> "Factored":
        """Factor exactly."""
        left, right = np.linalg.qr(expansion.coefficients)
        return cls(Expansion(expansion.terms, left), right)

    def __getitem__(self, outputs: slice | np.ndarray) -> "Factored":
        return Factored(self.amplitudes, self.shapes[:, outputs])

    @property
    def terms(self) -> Terms:
        return self.amplitudes.terms

    @property
    def mean(self) -> np.ndarray:
        """Of each output, as (outputs,)."""
        return self.amplitudes.mean @ self.shapes

    @cached_property
    def norm(self) -> float:
        """The root mean square of the outputs' Euclidean norm."""
        return (self.amplitudes @ np.linalg.qr(self.shapes.T, mode="r").T).norm

    def expanded(self) -> Expansion:
        """Multiply the factors out, to coefficients (terms, outputs)."""
        return self.amplitudes @ self.shapes

    def evaluate(self, basis: Polynomials, germs: np.ndarray) -> np.ndarray:
        """Evaluate at germs (samples, variables), as (samples, outputs)."""
        return self.amplitudes.evaluate(basis, germs) @ self.shapes


def tamed(expansion: Expansion | Factored, basis: Polynomials, germs: np.ndarray) -> np.ndarray:
    """Predict a start for Newton's method. Where a tail makes the polynomial wild, that is the mean."""
    predicted = expansion.evaluate(basis, germs)
    wild = ~(np.linalg.norm(predicted, axis=1) <= WILD * expansion.norm)
    predicted[wild] = expansion.mean
    return predicted
