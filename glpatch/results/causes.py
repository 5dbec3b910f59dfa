"""What causes a failure: the most likely inputs of each failure region, and the importance factors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glpatch.chaos.basis import Basis
from glpatch.chaos.rare import Rare
from glpatch.results.supplement import Tail

_REGIONS = 5
"""The most failure regions that are named."""


def with_causes(tail: Tail, basis: Basis, variables: Sequence[int] | np.ndarray, rare: Rare) -> Tail:
    """Fill in a tail's `inputs` and `importance`, from a sample of its event in the scores of `variables`."""
    centres = np.zeros((len(rare.centres), len(basis)))
    centres[:, variables] = rare.centres
    named = centres[:_REGIONS]
    rows = basis.values(basis.from_scores(named)).tolist()
    orders = np.argsort(-np.abs(named), axis=1, kind="stable")
    inputs = tuple(
        {"share": share, "values": {basis.names[i]: row[i] for i in order}}
        for share, row, order in zip(rare.shares.tolist(), rows, orders, strict=False)
    )
    shares = rare.shares
    if not len(centres) and len(rare.examples):  # the event is too rare to sample, but its direction is known
        centres = np.zeros((1, len(basis)))
        centres[:, variables] = rare.examples.mean(axis=0)
        shares = np.ones(1)
    return replace(tail, inputs=inputs, importance=_importance(basis, centres, shares))


def _importance(basis: Basis, centres: np.ndarray, shares: np.ndarray) -> dict[str, float]:
    """Return the squared direction cosines of design points (regions, variables), averaged by `shares`.

    For correlated variables the direction is the limit state's gradient in their own normal scores, so
    it does not depend on their order.
    """
    directions = centres.copy()
    if len(basis.correlated):
        directions[:, basis.correlated] = np.linalg.solve(basis.cholesky.T, centres[:, basis.correlated].T).T
    lengths = np.sum(directions**2, axis=1)
    if not lengths.any():
        return {}
    factors = (shares / np.where(lengths > 0, lengths, 1)) @ directions**2
    factors /= factors.sum()
    return {basis.names[i]: float(factors[i]) for i in np.argsort(-factors, kind="stable")}
