"""Monolithic solves of the whole problem, as a job for the scheduler."""

from typing import Any

import numpy as np

from glpatch.model.model import Model
from glpatch.parallel.scheduler import Job
from glpatch.parallel.worker import WHOLE, Request

SOLVE_SHARE = 1e-3
"""A solve that is kept as a sample leaves this share of the tolerance, so that a run can be resumed a
hundred times more tightly with the same solves."""
_MAX_ENTRIES = 100_000_000
"""A method that keeps every sample's whole solution stops before there are more numbers than this."""


def sample_limit(max_samples: int, size: int) -> int:
    """Return how many whole solutions of `size` numbers a method may keep."""
    return min(max_samples, max(64, _MAX_ENTRIES // size))


def solve_whole(model: Model, germs: np.ndarray, guesses: np.ndarray, **settings: Any) -> Job[np.ndarray]:
    """Return whole solutions (samples, layout), starting from `guesses`. `settings` are a `Request`'s."""
    return (yield Request(WHOLE, model.basis.values(germs), np.empty((len(germs), 0)), guesses, **settings))
