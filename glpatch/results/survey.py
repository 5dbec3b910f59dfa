"""The moments and Sobol' indices of an extreme, by sampling.

A polynomial that resembles the extreme serves as a control variate: its own statistics are exact, and
only the difference is sampled. So a maximum that stays in one place is as exact as a value at a point.
"""

from collections.abc import Sequence

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.results.extremes import Shortlist
from glpatch.results.formulas import FormulaResponse
from glpatch.results.response import even_scores

_WORK = 2e8
"""The operations spent on the moments, and on a set of indices, unless that gives too few samples."""
_UNLIKE, _LOW_DEGREE = 0.01, 2
"""A polynomial that leaves this share of the variance keeps only its terms up to this degree. The variance of
higher ones lies in tails that the sample does not reach, and which such an extreme does not share."""
_FEWEST_PAIRS = 1024
_SETTLED, _QUICK_GROWTH, _GROWTH = 0.008, 4, 16
"""The pairs double until their two halves agree this well on every index, as with long tails they do late.
They grow by the second factor at most if that must be quick, and else by the third."""


class Survey:
    """A quasi-Monte Carlo sample of an extreme.

    Attributes:
        values: (samples,).
        winners: The place of each.
    """

    def __init__(self, response: Shortlist | FormulaResponse) -> None:
        self._response = response
        basis = response.basis
        count = response.affordable(_WORK, 1 << 12, 1 << 16) if len(response.variables) else 2
        batches = []
        # The coefficients of the first two Hermite polynomials of each score, as (2, variables).
        self._hermite_coefficients = np.zeros((2, len(response.variables)))
        for scores in even_scores(len(response.variables), count):
            germs = response.germs(scores)
            winners, values = response.winners(germs)
            batches.append((winners, values, response.favourite.evaluate(basis, germs)))
            centred = values - values.mean()
            self._hermite_coefficients += [
                centred @ scores / count,
                centred @ (scores**2 - 1) / (2**0.5 * count),
            ]
        self.winners, self.values, unknowns = map(np.concatenate, zip(*batches, strict=True))
        unknowns -= unknowns.mean(axis=0)
        slopes = np.zeros(unknowns.shape[1])
        if np.isfinite(self.values).all():
            slopes = np.linalg.lstsq(unknowns, self.values - self.values.mean(), rcond=1e-9)[0]
        self._control: Expansion = response.favourite @ slopes[:, None]
        self._control.coefficients[0] = 0
        control = np.concatenate([batch[2] for batch in batches]) - response.favourite.mean
        control = control @ slopes
        if np.var(self.values - control) > _UNLIKE * self.values.var():
            self._control = self._control.rows(np.array([len(t) <= _LOW_DEGREE for t in self._control.terms]))
            again = even_scores(len(response.variables), count)
            control = np.concatenate([self._control.evaluate(basis, response.germs(s))[:, 0] for s in again])
        self.mean = float(np.mean(self.values - control))
        self.variance = max(float(self._control.variance[0] + self.values.var() - control.var()), 0.0)
        self._indices: dict[tuple[bool, tuple[int, ...]], np.ndarray] = {}

    def sobol(self, groups: Sequence[Sequence[int]], quick: bool = False) -> np.ndarray:
        """Return first-order and total indices, as (2, groups).

        If it must be `quick` and the groups are many, the lesser ones get the share of the variance that
        is linear or quadratic in each score, which is a lower bound of both indices.
        """
        response = self._response
        indices = np.zeros((2, len(groups)))
        explained = np.zeros(len(response.basis))
        explained[response.variables] = np.sum(self._hermite_coefficients**2, axis=0) / self.variance
        indices[:] = [explained[list(group)].sum() for group in groups]
        chosen = [i for i in np.argsort(-indices[0]) if np.isin(groups[i], response.variables).any()]
        wanted = len(chosen)
        if quick:
            chosen = chosen[: max(2, int(_WORK / (_FEWEST_PAIRS * response.work)))]
        keys = [(quick, tuple(groups[i])) for i in chosen]
        if missing := [key for key in keys if key not in self._indices]:
            # With groups left out, the work is spent already.
            growth = (_QUICK_GROWTH if len(chosen) == wanted else 1) if quick else _GROWTH
            found = self._pick_freeze([group for _, group in missing], growth)
            self._indices.update(zip(missing, found.T, strict=True))
        for i, key in zip(chosen, keys, strict=True):
            indices[:, i] = self._indices[key]
        return indices

    def _pick_freeze(self, groups: Sequence[Sequence[int]], growth: int) -> np.ndarray:
        """Use Saltelli's estimator for the first-order indices, and Jansen's for the total ones."""
        response = self._response
        basis = self._response.basis
        count = response.affordable(_WORK / (len(response.variables) + 2), _FEWEST_PAIRS, 1 << 14)

        def both(germs: np.ndarray) -> np.ndarray:
            return np.stack([response(germs) - self.mean, self._control.evaluate(basis, germs)[:, 0]])

        batches = []
        done = 0
        for scores in even_scores(2 * len(response.variables), growth * count, seed=1, at_once=count // 2):
            first, second = response.germs(scores[:, ::2]), response.germs(scores[:, 1::2])
            at_first, at_second, means = both(first), both(second), np.empty((2, len(groups), 2))
            for i, group in enumerate(map(list, groups)):
                mixed = first.copy()
                mixed[:, group] = second[:, group]
                change = both(mixed) - at_first
                means[:, i] = np.mean(at_second * change, axis=1), np.mean(change**2, axis=1) / 2
            batches.append((means[..., 0] - means[..., 1]) / self.variance)
            done += len(scores)
            if done >= count and done.bit_count() == 1:
                early, late = (half.mean(axis=0) for half in np.split(np.array(batches), 2))
                if np.abs(early - late).max() <= _SETTLED:
                    break
        exact = [self._control.partial_variance(len(basis), groups, total)[:, 0] for total in (False, True)]
        alone, in_all = np.clip(np.array(exact) / self.variance + np.mean(batches, axis=0), 0, 1)
        return np.array([np.minimum(alone, in_all), in_all])
