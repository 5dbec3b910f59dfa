"""Reproducible quasi-random samples, weighted for stable least squares."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from glpatch.chaos.laws import Variables


class SobolSequence:
    """One scrambled Sobol' sequence, read in order.

    Args:
        variables: The laws to sample.
        rng: Fixes the scrambling.
        focus: The variables that need high degrees. They take the sequence's best coordinates.

    Attributes:
        emphasis: For each variable, from 0 to 1, how far its samples move from its law to the induced
            measure, which is close to the arcsine law if it is bounded. It starts at 1 in `focus`.
    """

    def __init__(self, variables: Variables, rng: np.random.Generator, focus: Sequence[int] = ()) -> None:
        self._variables, self._engine = variables, qmc.Sobol(len(variables), bits=20, rng=rng)
        self.emphasis = np.isin(np.arange(len(variables)), focus).astype(float)
        # Variables that are declared side by side usually belong to neighbouring patches.
        distance = np.abs(np.arange(len(variables))[:, None] - np.array(list(focus) or [0])).min(axis=1)
        self._coordinates = np.argsort(np.argsort(distance, kind="stable"))
        self._cube = np.empty((0, len(variables)))

    def draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the next germs (count, variables) and their weights, whose expectation is 1."""
        if not len(self._variables):
            return np.empty((count, 0)), np.ones(count)
        while len(self._cube) < count:
            more = self._engine.random(max(64, self._engine.num_generated))[:, self._coordinates] + 2.0**-21
            self._cube = np.vstack([self._cube, more])
        cube, self._cube = np.split(self._cube, [count])
        weights = np.ones(count)
        # A product of many full-strength weights would leave only a few samples that count.
        strengths = self.emphasis * 3 / max(self.emphasis.sum(), 3)
        for i in np.flatnonzero(strengths):
            edges, induced = self._variables.laws[i].germ.induced
            density = 1 - strengths[i] + strengths[i] * induced
            cumulative = np.r_[0, np.cumsum(density * np.diff(edges))]
            level = cube[:, i] * cumulative[-1]
            weights *= cumulative[-1] / density[np.searchsorted(cumulative, level) - 1]
            cube[:, i] = np.interp(level, cumulative, edges)
        return self._variables.quantile(cube), weights
