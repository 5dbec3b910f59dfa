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
        focus: The variables that need high degrees. They take the sequence's best coordinates and
            follow the induced measure, which is close to the arcsine law if they are bounded.
    """

    def __init__(self, variables: Variables, rng: np.random.Generator, focus: Sequence[int] = ()) -> None:
        self._variables, self._focus = variables, list(focus)
        self._engine = qmc.Sobol(len(variables), bits=20, rng=rng)
        # Variables that are declared side by side usually belong to neighbouring patches.
        distance = np.abs(np.arange(len(variables))[:, None] - np.array(self._focus or [0])).min(axis=1)
        self._coordinates = np.argsort(np.argsort(distance, kind="stable"))
        self._germs, self._weights = np.empty((0, len(variables))), np.empty(0)

    def draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the next germs (count, variables) and their weights, whose expectation is 1."""
        while len(self._weights) < count:
            self._extend()
        germs, self._germs = np.split(self._germs, [count])
        weights, self._weights = np.split(self._weights, [count])
        return germs, weights

    def _extend(self) -> None:
        cube = self._engine.random(max(64, self._engine.num_generated))[:, self._coordinates] + 2.0**-21
        weights = np.ones(len(cube))
        for i in self._focus:
            # A product of many full-strength weights would leave only a few samples that count.
            strength = min(1.0, 3 / len(self._focus))
            edges, induced = self._variables.laws[i].germ.induced
            density = 1 - strength + strength * induced
            cumulative = np.r_[0, np.cumsum(density * np.diff(edges))]
            level = cube[:, i] * cumulative[-1]
            weights *= cumulative[-1] / density[np.searchsorted(cumulative, level) - 1]
            cube[:, i] = np.interp(level, cumulative, edges)
        self._germs = np.vstack([self._germs, self._variables.quantile(cube)])
        self._weights = np.r_[self._weights, weights]
