"""Solves of an earlier run, under other laws or by another release, as further samples to fit on."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from glpatch.chaos.basis import Basis
from glpatch.chaos.tables import scores_of
from glpatch.parallel.journal import Journal

_MOST_WEIGHT = 4.0
"""Where the old samples are sparse, one of them must not stand for a whole region."""
_KERNEL = 0.5
"""In normal scores: the width over which the density of the old samples is measured."""


@dataclass(frozen=True)
class Inherited:
    """Every array has a row for each solve. Germs that the solves do not depend on are drawn at random."""

    germs: np.ndarray
    weights: np.ndarray
    traces: np.ndarray
    outputs: np.ndarray
    precisions: np.ndarray

    def rows(self, which: np.ndarray) -> "Inherited":
        return Inherited(
            self.germs[which],
            self.weights[which],
            self.traces[which],
            self.outputs[which],
            self.precisions[which],
        )


def inherited(solves: Journal, target: int, basis: Basis, variables: np.ndarray) -> Inherited | None:
    """Weight the solves of a target, whose values are those of `variables`, for the laws of `basis`."""
    if target not in solves.earlier:
        return None
    rows = _last_at_each_point(solves.earlier[target][0])
    own, traces, outputs = (array[rows] for array in solves.earlier[target])
    values = basis.values(basis.from_scores(np.random.default_rng(0).standard_normal((len(own), len(basis)))))
    values[:, variables] = own
    germs = basis.germs(values)
    weights = np.ones(len(own))
    for i in basis.behind(variables):
        scores = germs[:, [i]] if i in basis.correlated else scores_of(basis.quantiles[[i]], germs[:, [i]])
        # A weight is the density of the new law over that of the old samples.
        old = np.exp(-cdist(scores, scores[:: len(scores) // 500 + 1], "sqeuclidean") / (2 * _KERNEL**2))
        new = np.exp(-(scores[:, 0] ** 2) / 2) * _KERNEL / np.hypot(1, _KERNEL)
        weights *= new / np.maximum(old.mean(axis=1), 1 / len(scores))
    precisions = solves.precisions[target][rows]
    return Inherited(germs, np.minimum(weights, _MOST_WEIGHT), traces, outputs, precisions)


def _last_at_each_point(values: np.ndarray) -> np.ndarray:
    """Return the rows of values (solves, variables) that no later row repeats.

    A run solves a sample again as its trace settles. Such twins would vouch for each other in a fit's
    leave-one-out error. Solves with no variables differ in their traces alone, and all count.
    """
    if not values.shape[1]:
        return np.arange(len(values))
    from_the_end = np.unique(values[::-1], axis=0, return_index=True)[1]
    return np.sort(len(values) - 1 - from_the_end)
