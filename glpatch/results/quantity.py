"""A named scalar output and its distribution."""

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from glpatch.chaos.basis import SCORES, Polynomials
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.replicates import as_samples
from glpatch.common.errors import InputError
from glpatch.results.inputs import Groups, Inputs
from glpatch.results.record import QuantityRecord

_SAMPLES = 1 << 18


class Quantity:
    """One quantity of a result.

    Attributes:
        error: Its checked root-mean-square error, in its own units; after Monte Carlo, the
            half-width of its mean's 95% interval. None if the run stopped before a check.
    """

    def __init__(self, inputs: Inputs, expansion: Expansion, record: QuantityRecord) -> None:
        self._inputs, self._expansion, self._limits = inputs, expansion, record.limits
        self.error = record.error

    @property
    def mean(self) -> float:
        return float(self._expansion.mean[0])

    @property
    def std(self) -> float:
        return float(np.sqrt(self._expansion.variance[0]))

    def evaluate(self, xi: ArrayLike) -> np.ndarray:
        """Evaluate at xi (samples, variables), in their own units, as (samples,)."""
        self._inputs.require_surrogate()
        return self._expansion.at_values(self._inputs.basis, xi)[:, 0]

    def sobol(self, total: bool = False, groups: Groups | None = None) -> np.ndarray:
        """Return first-order or total Sobol' indices, for each variable or else each group."""
        return self._expansion.sobol(len(self._inputs.basis), self._inputs.groups(groups), total)[:, 0]

    def quantile(self, probability: ArrayLike) -> np.ndarray:
        """Return quantiles, from 262,144 evaluations of the surrogate."""
        levels = np.asarray(probability, dtype=float)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError("a probability must lie between 0 and 1")
        return np.quantile(self._sample, levels)

    def exceedance(self, limit: float) -> float:
        """Return the probability of passing `limit`, with a warning if the surrogate cannot support it."""
        probability, doubt = self._exceedance(limit)
        if doubt:
            warnings.warn(f"the probability {probability:.2g} of passing {limit:g} is {doubt}", stacklevel=2)
        return probability

    def _exceedance(self, limit: float) -> tuple[float, str | None]:
        def above(level: float) -> float:
            return 1 - np.searchsorted(self._sample, level, side="right") / len(self._sample)

        if np.isnan(limit):
            raise InputError("the limit is not a number")
        probability = float(above(limit))
        rare = min(probability, 1 - probability)
        if rare * len(self._sample) < 20:
            side = "small" if probability < 0.5 else "near 1"
            return (
                probability,
                f"too {side} to resolve: {len(self._sample):,} samples stop at {20 / len(self._sample):.1g}",
            )
        if self._inputs.sampled:
            return probability, None
        if self.error is None:
            return probability, "not supported, since the surrogate's error was not checked"
        # The whole mean square error could sit in a tail of this probability.
        shift = self.error / np.sqrt(rare)
        if above(limit - shift) - above(limit + shift) > rare:
            return probability, "too small for the surrogate's accuracy to support; tighten the tolerance"
        return probability, None

    @cached_property
    def _sample(self) -> np.ndarray:
        """Sorted values at fixed random parameters."""
        if self._inputs.sampled:
            return np.sort(as_samples(self._expansion.coefficients)[:, 0])
        # Terms that together hold a millionth of the variance cannot move a quantile that sampling resolves.
        expansion = self._expansion.above(1e-3 * self.std / np.sqrt(len(self._expansion.terms)))
        used = sorted({i for term in expansion.terms for i in term})
        basis, number = self._inputs.basis, {variable: i for i, variable in enumerate(used)}
        expansion = replace(expansion, terms=[tuple(number[i] for i in term) for term in expansion.terms])
        few = Polynomials(basis.alpha[used], basis.beta[used])
        rng, table, parts = np.random.default_rng(0), basis.quantiles[used], []
        for _ in range(32):
            position = (rng.standard_normal((len(used), _SAMPLES // 32)) - SCORES[0]) / (
                SCORES[1] - SCORES[0]
            )
            below = np.clip(position.astype(int), 0, len(SCORES) - 2)
            low, high = np.take_along_axis(table, below, 1), np.take_along_axis(table, below + 1, 1)
            parts.append(expansion.evaluate(few, (low + (position - below) * (high - low)).T)[:, 0])
        return np.sort(np.concatenate(parts))
