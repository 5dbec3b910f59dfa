"""Subset simulation: a population that climbs into the upper tail of a function of normal scores.

The method is Au and Beck's, with preconditioned Crank-Nicolson moves, which keep their pace in any
dimension.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

type Function = Callable[[np.ndarray], np.ndarray]
"""Maps independent standard normal scores (samples, dimension) to values (samples,)."""

SMALLEST = 1e-12
"""The climb ends at this probability."""
CHAIN = 8
"""One sample in this many seeds the next level, and starts a chain of this length."""
_ACCEPTANCE = 0.4
"""The share of accepted moves at which the chains mix about best."""
_GAIN = 3
"""How quickly the step follows that share. In a thin band it must shrink CHAIN times at every level."""


@dataclass(frozen=True)
class Population:
    """Samples of an event of probability `mass`, that the function is above some threshold.

    Attributes:
        ancestors: The first-level sample that each descends from. Families are all but independent.
        evaluations: Of the function, on the way here.
    """

    scores: np.ndarray
    values: np.ndarray
    ancestors: np.ndarray
    mass: float
    evaluations: int

    def level(self, probability: float) -> float:
        """Estimate the value that is passed with `probability`."""
        return float(np.quantile(self.values, 1 - min(probability / self.mass, 1), method="lower"))


def climb(
    function: Function,
    dimension: int,
    rng: np.random.Generator,
    size: int,
    level: float = np.inf,
    probability: float = SMALLEST,
) -> Population:
    """Raise the threshold until the next would pass `level` or `probability`, or the function is flat."""
    scores = rng.standard_normal((size, dimension))
    values = function(scores)
    ancestors = np.arange(size)
    mass = 1.0
    step = 0.6
    evaluations = size
    chains = size // CHAIN
    while mass / CHAIN > probability:
        threshold = np.partition(values, -chains - 1)[-chains - 1]
        above = np.flatnonzero(values > threshold)
        if threshold >= level or not len(above):
            break
        mass *= len(above) / len(values)
        seeds = np.resize(rng.permutation(above), chains)
        states = [(scores[seeds], values[seeds])]
        for _ in range(CHAIN):
            now, reached = states[-1]
            proposed = np.sqrt(1 - step**2) * now + step * rng.standard_normal(now.shape)
            found = function(proposed)
            accepted = found > threshold
            states.append((np.where(accepted[:, None], proposed, now), np.where(accepted, found, reached)))
            step = min(1.0, step * np.exp(_GAIN * (accepted.mean() - _ACCEPTANCE)))
        scores, values = (np.concatenate(parts) for parts in zip(*states[1:], strict=True))
        ancestors = np.tile(ancestors[seeds], CHAIN)
        evaluations += len(values)
    return Population(scores, values, ancestors, mass, evaluations)
