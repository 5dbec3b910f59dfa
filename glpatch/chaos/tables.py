"""Quantiles, tabulated at evenly spaced standard normal scores."""

import numpy as np

_STEP = 0.025
SCORES = _STEP * np.arange(-360, 361)
"""The scores at which a law is tabulated."""
_NEWTON_STEPS = 4
"""Each gains a factor of about `_STEP` times the score."""


def at_scores(tables: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Interpolate tables (laws, points) at scores (samples, laws), by cubics. Their ends go on straight."""
    points = tables.shape[1]
    position = scores / _STEP + points // 2
    cell = np.clip(position, 1, points - 3).astype(int)
    t = position - cell
    flat = cell + points * np.arange(len(tables))
    before, left, right, after = (np.take(tables, flat + offset) for offset in range(-1, 3))
    bend = (2 - t) * (before - 2 * left + right) + (1 + t) * (left - 2 * right + after)
    inside = np.clip(t, -1, 2)
    return left + t * (right - left) + inside * (inside - 1) * bend / 6


def scores_of(tables: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Invert `at_scores`, for quantiles (samples, laws)."""
    points = tables.shape[1]
    cells = [np.searchsorted(table, column) for table, column in zip(tables, quantiles.T, strict=True)]
    cell = np.clip(np.array(cells).T - 1, 0, points - 2)
    laws = np.arange(len(tables))
    slope = np.maximum(tables[laws, cell + 1] - tables[laws, cell], 1e-300) / _STEP
    scores = start = (cell - points // 2) * _STEP
    lowest = np.where(cell == 0, -np.inf, start)
    highest = np.where(cell == points - 2, np.inf, start + _STEP)
    for _ in range(_NEWTON_STEPS + 1):
        gap = np.clip(quantiles - at_scores(tables, scores), -slope, slope)
        scores = np.clip(scores + gap / slope, lowest, highest)
    return scores
