"""Variables whose laws come in pieces: discrete ones, and those that switch a problem at thresholds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri


@dataclass(frozen=True)
class Steps:
    """A discrete variable, as a step function of its germ, which is standard normal.

    Attributes:
        values: Rising.
        weights: Their probabilities.
    """

    values: list[float]
    weights: list[float]

    @cached_property
    def breaks(self) -> np.ndarray:
        """The scores at which one value gives way to the next."""
        below = np.cumsum(self.weights)[:-1]
        above = np.cumsum(self.weights[::-1])[::-1][1:]
        return np.where(below < above, ndtri(below), -ndtri(above))

    def __call__(self, germs: np.ndarray) -> np.ndarray:
        return np.array(self.values)[np.searchsorted(self.breaks, germs)]

    def germs(self, values: np.ndarray) -> np.ndarray:
        """Return the median germ that gives each value; NaN for one that the variable cannot take."""
        half = np.array(self.weights) / 2
        below = np.r_[0, ndtr(self.breaks)] + half
        above = np.r_[ndtr(-self.breaks), 0] + half
        medians = np.where(below < above, ndtri(below), -ndtri(above))
        matches = np.isclose(values[:, None], self.values, rtol=1e-12, atol=0)
        return np.where(matches.any(axis=1), medians[matches.argmax(axis=1)], np.nan)


@dataclass(frozen=True)
class Pieces:
    """An orthonormal basis of one germ that is a polynomial on each of K ranges, as in multi-element chaos.

    Its functions 0 to K - 1 are constant on each range, and function 0 is 1. For n from 1, function
    n K + j is the polynomial of degree n of range j, over the root of that range's probability, and is
    0 elsewhere.

    Attributes:
        cuts: The germs at which one range ends and the next begins, (K - 1,).
        weights: The ranges' probabilities, (K,).
        alpha: With `beta`, each range's three-term recurrence, as (K, degrees).
        edges: The germs between which each range's fit was made, (K, 2).
    """

    cuts: np.ndarray
    weights: np.ndarray
    alpha: np.ndarray
    beta: np.ndarray
    edges: np.ndarray

    @cached_property
    def constants(self) -> np.ndarray:
        """The values of the first K functions on each range, as (functions, ranges).

        Function m sets range m against all those before it, as in Helmert's contrasts.
        """
        table = np.zeros((len(self.weights),) * 2)
        table[0] = 1
        for m, weight in enumerate(self.weights[1:], 1):
            before = self.weights[:m].sum()
            table[m, :m] = -np.sqrt(weight / (before * (before + weight)))
            table[m, m] = np.sqrt(before / (weight * (before + weight)))
        return table

    def embedding(self, piece: int, degree: int) -> list[tuple[int, float]]:
        """Expand a range's polynomial, taken as 0 elsewhere, as pairs of a function and its coefficient."""
        count = len(self.weights)
        if degree:
            return [(degree * count + piece, float(np.sqrt(self.weights[piece])))]
        coefficients = self.weights[piece] * self.constants[:, piece]
        return [(int(m), float(coefficients[m])) for m in np.flatnonzero(coefficients)]
