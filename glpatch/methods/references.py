"""Monolithic solves, as a job for the scheduler."""

from typing import Any

import numpy as np

from glpatch.model.model import Model
from glpatch.model.whole import WholeLayout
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
    values = model.basis.values(germs)
    no_traces = np.empty((len(germs), 0))
    if not model.load_cases:
        return (yield Request(WHOLE, values, no_traces, guesses, **settings))
    layout = WholeLayout(model)
    wholes = []
    for case in range(len(model.load_cases.names)):
        own = dict(settings)
        if own.get("nominal") is not None:
            own["nominal"] = np.empty(0), layout.in_case(own["nominal"][1][None], case)[0]
        completed = model.load_cases.completion(case)(values)
        wholes.append((yield Request(WHOLE, completed, no_traces, layout.in_case(guesses, case), **own)))
    return layout.of_cases(wholes, values)
