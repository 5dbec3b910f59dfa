"""Deciding by true solves whether an expansion is wrong where it differs from the reduced model.

The reduced model may be the one that is wrong, since a patch's polynomial goes wild beyond its samples.
"""

from typing import NamedTuple

import numpy as np

from glpatch.methods.setting import Setting
from glpatch.methods.validation import Check

_AT_ONCE, _MOST = 8, 32
"""The points that are solved together, and in all."""
_PRECISION, _SLACK = 0.05, 0.5
"""A solve may leave the first share of the tolerance, or the second of the error that it measures."""


class Misfits(NamedTuple):
    """An expansion's squared relative errors (points,) against the reduced model, at weighted germs."""

    germs: np.ndarray
    weights: np.ndarray
    squares: np.ndarray


def settled_error(setting: Setting, check: Check, misfits: Misfits) -> float:
    """Return the relative error of a check's solution, after true solves at its largest misfits.

    The solves end once that error is within the tolerance. A point with no solution keeps its misfit.
    """
    parts = misfits.weights * misfits.squares
    allowed = misfits.weights.sum() * check.tolerance**2
    worst = np.argsort(-parts, kind="stable")[:_MOST]
    for start in range(0, len(worst), _AT_ONCE):
        if parts.sum() <= allowed:
            break
        rows = worst[start : start + _AT_ONCE]
        found = misfits.weights[rows] * _true_squares(setting, check, misfits.germs[rows])
        parts[rows] = np.where(np.isnan(found), parts[rows], found)
    return float(np.sqrt(parts.sum() / misfits.weights.sum())) if len(parts) else np.inf


def _true_squares(setting: Setting, check: Check, germs: np.ndarray) -> np.ndarray:
    """Return the largest squared error at each point, with a quantity's own tolerance scaled to the run's."""
    model = setting.model
    layout = setting.coupled.layout
    predicted = check.solution.whole(model, germs)
    guesses = check.solution.tamed(model, predicted)
    precision = _PRECISION * check.tolerance
    true = setting.coupled.solve(model.basis.values(germs), guesses, precision, optional=True, slack=_SLACK)
    errors = true - predicted
    by_region = np.column_stack([np.linalg.norm(block, axis=1) for block in layout.weighted(errors)])
    scales = [
        check.tolerance / part.tolerance if part.tolerance and part.is_fitted else 0
        for part in model.quantities
    ]
    relative = np.hstack([by_region / check.solution.sizes(model), errors[:, layout.quantities] * scales])
    return np.max(relative**2, axis=1)
