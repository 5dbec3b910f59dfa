"""The polynomial chaos basis: orthonormal polynomials of independent germs, from their recurrences.

It holds only arrays, so worker ranks and stored results use it without chaospy.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from glpatch.chaos.pieces import Pieces, Steps
from glpatch.chaos.tables import SCORES as SCORES
from glpatch.chaos.tables import at_scores, scores_of
from glpatch.chaos.terms import Term, Terms
from glpatch.common.errors import InputError

MAX_DEGREE = 100
MAX_POWER = 4
"""A variable is a polynomial of at most this degree in its germ, unless it is an exponential of it."""
_CACHED = 1 << 15
"""So many products stay in the processor's cache while their factors are multiplied."""
_ALL = slice(None)


def polynomials(
    alpha: np.ndarray, beta: np.ndarray, germs: np.ndarray, degree: int | np.ndarray
) -> np.ndarray:
    """Run three-term recurrences (variables, degrees) at germs (variables, samples).

    `degree` may be given for each variable, in descending order. What lies above it is then undefined.

    Returns:
        The orthonormal polynomials, as (degree + 1, variables, samples).
    """
    highest = int(np.max(degree))
    needing = np.sum(np.broadcast_to(degree, len(germs)) > np.arange(highest)[:, None], axis=1)
    root = np.sqrt(beta[:, : highest + 1, None])
    table = np.empty((highest + 1, *germs.shape))
    table[0] = 1
    for n, count in enumerate(needing.tolist()):
        following = np.subtract(germs[:count], alpha[:count, n, None], out=table[n + 1, :count])
        if n:
            following *= table[n, :count]
            following -= root[:count, n] * table[n - 1, :count]
        following /= root[:count, n + 1]
    return table


def stieltjes(
    values: np.ndarray, weights: np.ndarray, degree: int = MAX_DEGREE
) -> tuple[np.ndarray, np.ndarray]:
    """Return the recurrences of the polynomials orthonormal on weighted values (variables, points).

    Beyond `degree` the last coefficients are repeated, which is their limit for a bounded law.

    Returns:
        alpha and beta, each (variables, MAX_DEGREE + 1), with monic p[n+1] = (x - alpha) p[n] - beta p[n-1].
    """
    alpha = np.zeros((len(values), MAX_DEGREE + 1))
    beta = np.ones((len(values), MAX_DEGREE + 2))
    previous = np.zeros(values.shape)
    current = np.sqrt(weights / weights.sum()) * np.ones(values.shape)
    for n in range(degree + 1 if len(values) else 0):
        alpha[:, n] = np.vecdot(current, values * current)
        following = (values - alpha[:, n, None]) * current - np.sqrt(beta[:, n, None]) * previous
        beta[:, n + 1] = np.vecdot(following, following)
        previous = current
        current = following / np.sqrt(beta[:, n + 1, None])
    alpha[:, degree:] = alpha[:, degree, None]
    beta[:, degree + 1 :] = beta[:, degree + 1, None]
    return alpha, beta[:, :-1]


@dataclass(frozen=True)
class Polynomials:
    """Products of polynomials that follow the recurrences `alpha` and `beta` (variables, degrees)."""

    alpha: np.ndarray
    beta: np.ndarray

    def __len__(self) -> int:
        return len(self.alpha)

    def design(self, terms: Sequence[Term], germs: np.ndarray) -> np.ndarray:
        """Evaluate `terms` at germs (samples, variables), as (samples, terms)."""
        if not len(self) or not terms or not len(germs):
            return np.ones((len(germs), len(terms)))
        variables, orders = Terms.of(terms).factors
        highest = np.full(len(self), -1)
        np.maximum.at(highest, variables.ravel(), orders.ravel())
        ranking = np.argsort(-highest, kind="stable")
        used = ranking[: np.count_nonzero(highest >= 0)]
        table = self._table(used, germs.T[used], highest[used]).reshape(-1, len(germs))
        places = orders * len(used) + np.argsort(ranking)[variables]  # each factor's row of the table
        product = np.empty((len(terms), len(germs)))
        step = max(1, _CACHED // len(germs))
        for start in range(0, len(terms), step):
            some = slice(start, start + step)
            part = table.take(places[0, some], axis=0, out=product[some], mode="clip")
            for place in places[1 : np.count_nonzero(orders[:, some].any(axis=1)), some]:
                part *= table.take(place, axis=0)
        return product.T

    def _table(self, used: np.ndarray, germs: np.ndarray, degree: np.ndarray) -> np.ndarray:
        kept = slice(degree[0] + 1)
        return polynomials(self.alpha[used, kept], self.beta[used, kept], germs, degree)


def signed_power(numbers: np.ndarray, power: np.ndarray | float) -> np.ndarray:
    """Raise the magnitudes to a power, and keep the signs."""
    return np.sign(numbers) * np.abs(numbers) ** power


@dataclass(frozen=True)
class Basis(Polynomials):
    """The polynomial chaos basis of a problem's variables, in germs that are independent of each other.

    A variable is (shift + scale * coordinate) ** power, or the exponential of the bracket. Its germ is
    that coordinate. The germs of correlated variables are instead standard normal, and `cholesky`
    mixes them into the variables' normal scores.

    Attributes:
        lower: The variables' bounds and medians are in their own units.
        quantiles: The coordinate at evenly spaced normal scores, as (variables, scores), so that a
            stored result can be sampled with NumPy alone.
        edges: The germs' range in which the fit was made and checked, as (variables, 2).
        correlated: The numbers of the correlated variables.
        cholesky: The lower factor of the correlation matrix of their scores.
        descriptions: Each law in words, for people to read.
        fixed: The values of the variables that are held fixed, which have no germ.
        measurements: What each law that was fitted to data was fitted to, by name.
        steps: The discrete variables, by number.
        breaks: The rising scores at which the problem may jump, by the number of the variable.
        pieces: The variables whose functions are polynomials only between those breaks, by number.
    """

    names: tuple[str, ...]
    logarithmic: np.ndarray
    power: np.ndarray
    shift: np.ndarray
    scale: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    median: np.ndarray
    quantiles: np.ndarray
    edges: np.ndarray
    correlated: np.ndarray
    cholesky: np.ndarray
    descriptions: tuple[str, ...]
    fixed: dict[str, float]
    measurements: dict[str, list[float]]
    steps: dict[int, Steps] = field(default_factory=dict)
    breaks: dict[int, list[float]] = field(default_factory=dict)
    pieces: dict[int, Pieces] = field(default_factory=dict)

    def breaks_of(self, variables: Iterable[int]) -> dict[int, list[float]]:
        """Return the `breaks` of some variables, by their positions among them."""
        return {column: self.breaks[i] for column, i in enumerate(variables) if i in self.breaks}

    def from_scores(self, scores: np.ndarray, variables: Sequence[int] | None = None) -> np.ndarray:
        """Map independent standard normal scores (samples, variables) to germs, one by one.

        With `variables`, the columns are those of these variables alone.
        """
        numbers = np.arange(len(self)) if variables is None else np.asarray(variables, dtype=int)
        return np.where(np.isin(numbers, self.correlated), scores, at_scores(self.quantiles[numbers], scores))

    def scores(self, germs: np.ndarray) -> np.ndarray:
        """Invert `from_scores`, for germs (samples, variables)."""
        is_correlated = np.isin(np.arange(len(self)), self.correlated)
        return np.where(is_correlated, germs, scores_of(self.quantiles, germs))

    def behind(self, variables: Iterable[int]) -> list[int]:
        """Return the numbers of the germs that these variables depend on, in order."""
        numbers = np.fromiter(variables, int)
        mixed = self.cholesky[np.isin(self.correlated, numbers)].any(axis=0)
        return np.union1d(numbers, self.correlated[mixed]).tolist()

    def blocks(self) -> list[list[int]]:
        """Split the variables' numbers into groups that are independent of each other."""
        labels = np.arange(len(self))
        for variable, row in zip(self.correlated, self.cholesky, strict=True):
            joined = np.isin(labels, labels[[variable, *self.correlated[row != 0]]])
            labels[joined] = labels[joined].min()
        return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]

    def label(self, block: Sequence[int]) -> str:
        """Name a group of variables from their numbers, as in `a+b`."""
        return "+".join(self.names[i] for i in block)

    def values(self, germs: np.ndarray, chosen: np.ndarray | slice = _ALL) -> np.ndarray:
        """Convert germs (samples, variables) to the own units of the `chosen` variables."""
        if len(self.correlated):
            scores = germs[:, self.correlated] @ self.cholesky.T
            # Several germs near their edges would add up to a score that no variable has on its own.
            scores = np.clip(scores, self.edges[self.correlated].min(), self.edges[self.correlated].max())
            germs = np.array(germs, dtype=float)
            germs[:, self.correlated] = at_scores(self.quantiles[self.correlated], scores)
        return self._in_own_units(np.asarray(germs)[:, chosen], chosen)

    def marginals(self, scores: np.ndarray) -> np.ndarray:
        """Return each variable's own quantiles at scores (samples, variables), whatever the correlations."""
        return self._in_own_units(at_scores(self.quantiles, scores))

    def quantiles_of(self, number: int, scores: np.ndarray) -> np.ndarray:
        """Like `marginals`, for one variable at scores (samples,)."""
        chosen = np.array([number])
        return self._in_own_units(at_scores(self.quantiles[chosen], scores[:, None]), chosen)[:, 0]

    def _in_own_units(self, coordinates: np.ndarray, chosen: np.ndarray | slice = _ALL) -> np.ndarray:
        values = self.shift[chosen] + self.scale[chosen] * coordinates
        logarithmic = self.logarithmic[chosen]
        power = self.power[chosen]
        values[:, logarithmic] = np.exp(values[:, logarithmic])
        values[:, power != 1] = signed_power(values[:, power != 1], power[power != 1])
        for column, i in enumerate(np.arange(len(self))[chosen]) if self.steps else ():
            if i in self.steps:
                values[:, column] = self.steps[i](coordinates[:, column])
        return np.clip(values, self.lower[chosen], self.upper[chosen])

    def germs(self, values: ArrayLike, first: int = 0) -> np.ndarray:
        """Convert values (samples, variables) to germs, refusing any outside its law's support.

        The message numbers the samples from `first`.
        """
        values = np.array(values, dtype=float, ndmin=2)
        if values.ndim != 2 or values.shape[1] != len(self):
            raise InputError(f"parameters must have shape (samples, {len(self)}), not {values.shape}")
        slack = 1e-12 * np.abs(values)
        inside = (values + slack >= self.lower) & (values - slack <= self.upper) & np.isfinite(values)
        inside &= (values > 0) | ~self.logarithmic
        if not inside.all():
            row, i = np.argwhere(~inside)[0]
            raise InputError(
                f"{self.names[i]} = {values[row, i]:.6g} (sample {first + row}) is outside the support of "
                f"its law, from {self.lower[i]:.6g} to {self.upper[i]:.6g}"
            )
        for i, steps in self.steps.items():
            found = steps.germs(values[:, i])
            for row in np.flatnonzero(np.isnan(found)):
                raise InputError(
                    f"{self.names[i]} = {values[row, i]:.6g} (sample {first + row}) is not among the values "
                    f"of its law: {', '.join(f'{value:g}' for value in steps.values)}"
                )
            values[:, i] = found
        values[:, self.logarithmic] = np.log(values[:, self.logarithmic])
        roots = self.power != 1
        values[:, roots] = signed_power(values[:, roots], 1 / self.power[roots])
        germs = (values - self.shift) / self.scale
        if len(self.correlated):
            scores = scores_of(self.quantiles[self.correlated], germs[:, self.correlated])
            germs[:, self.correlated] = np.linalg.solve(self.cholesky, scores.T).T
        return germs

    def _table(self, used: np.ndarray, germs: np.ndarray, degree: np.ndarray) -> np.ndarray:
        kept = slice(degree[0] + 1)
        if not self.pieces:
            return clamped_polynomials(
                self.alpha[used, kept], self.beta[used, kept], self.edges[used], germs, degree
            )
        whole = np.flatnonzero(~np.isin(used, list(self.pieces)))
        table = np.empty((degree[0] + 1, *germs.shape))
        if len(whole):
            some = used[whole]
            found = clamped_polynomials(
                self.alpha[some], self.beta[some], self.edges[some], germs[whole], degree[whole]
            )
            table[: len(found), whole] = found
        for row, i in enumerate(used.tolist()):
            if i in self.pieces:
                table[: degree[row] + 1, row] = _piecewise(self.pieces[i], germs[row], degree[row])
        return table


def clamped_polynomials(
    alpha: np.ndarray,
    beta: np.ndarray,
    edges: np.ndarray,
    germs: np.ndarray,
    degree: np.ndarray,
    free: int = MAX_POWER,
) -> np.ndarray:
    """Do as `polynomials`, but hold the degrees above `free` constant beyond the `edges` (variables, 2).

    They would grow without bound there. The low degrees go on, so a linear response stays exact.
    """
    table = polynomials(alpha, beta, germs, degree)
    high = slice(np.count_nonzero(degree > free))
    clamped = np.clip(germs[high], *edges[high].T[:, :, None])
    if (clamped != germs[high]).any():
        table[free + 1 :, high] = polynomials(alpha[high], beta[high], clamped, degree[high])[free + 1 :]
    return table


def _piecewise(pieces: Pieces, germs: np.ndarray, last: int) -> np.ndarray:
    """Evaluate the functions of `pieces` up to number `last` at germs (samples,), as (last + 1, samples)."""
    count = len(pieces.weights)
    degree = np.array([last // count])
    ranges = np.searchsorted(pieces.cuts, germs)
    table = np.zeros((degree[0] + 1, count, len(germs)))
    table[0] = pieces.constants[:, ranges]
    for j in np.unique(ranges) if degree[0] else ():
        inside = ranges == j
        own = clamped_polynomials(
            pieces.alpha[j, None], pieces.beta[j, None], pieces.edges[j, None], germs[None, inside], degree
        )
        table[1:, j, inside] = own[1:, 0] / np.sqrt(pieces.weights[j])
    return table.reshape(-1, len(germs))[: last + 1]
