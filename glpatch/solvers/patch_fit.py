"""One patch's samples under the default method: kept between iterations, and refreshed when stale."""

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.chaos.learner import Learner
from glpatch.options import Options
from glpatch.solvers.farm import Job
from glpatch.solvers.model import Patch
from glpatch.solvers.workshop import Request

_PROBES = 4
"""Samples that are solved again to measure the sensitivity for the first time."""


class PatchFit:
    """Fits the remainder of a patch's outputs as a function of all the variables.

    Errors are scaled to be relative errors of u: the field's by `size`, and the flux's by
    `response`, which maps a flux to a sketch of the displacement that it causes everywhere.

    Attributes:
        remainder: The current fit.
        goal: The error that the current fit aimed at.
        final: The goal to end with.
        gains: For each sample, how much its remainder changes per change of its trace; NaN if unknown.
        sensitivity: The typical gain, or None before it is measured.
    """

    def __init__(
        self,
        number: int,
        patch: Patch,
        tangent: np.ndarray,
        nominal: np.ndarray,
        variables: Variables,
        options: Options,
    ) -> None:
        self._number, self._patch, self._tangent, self._basis = number, patch, tangent, variables.basis
        rng = np.random.default_rng([options.seed, 2, number])
        self.learner = Learner(variables, rng, patch.variables.tolist(), patch.outputs, options.max_samples)
        self.remainder = Expansion.constant(nominal)
        self._traces, self.gains = np.empty((0, len(patch.dofs))), np.empty(0)
        self.sensitivity: float | None = None
        self.goal, self.final, self.size = np.inf, np.inf, 0.0
        self.response = np.empty((len(patch.dofs), 0))
        self._trace = Expansion.constant(np.zeros(len(patch.dofs)))

    def seed(self, trace: Expansion) -> Job[None]:
        self._trace = trace
        yield from self.learner.seed(self._sample)

    def measured_size(self) -> float:
        """Return the root mean square of u over the samples."""
        rows = self._patch.weighted(self.learner.values + self._traces @ self._tangent, self._traces)
        return float(np.sqrt(np.average(np.sum(rows**2, axis=1), weights=self.learner.weights)))

    def fit(self, trace: Expansion, trace_error: float) -> Job[None]:
        """Bring the samples and the fit up to date with `trace`, whose estimated error is given.

        The goal follows the error that such a trace leaves in a sample, since no fit can beat that.
        """
        self._trace, learner = trace, self.learner
        current = trace.evaluate(self._basis, learner.germs)
        moved = self._movement(current)
        if self.sensitivity is None and moved.max() > 1e-2 * self.final:
            yield from self._solve_again(np.argsort(-moved, kind="stable")[:_PROBES], current)
        sensitivity = self.sensitivity or 0.0
        reachable = min(sensitivity, 0.5) * trace_error if np.isfinite(trace_error) else 3e-2
        goal = max(self.final, min(self.goal, reachable))
        self.goal = goal = self.final if goal < 2 * self.final else goal
        gains = np.fmax(self.gains, sensitivity)
        drift = learner.weights / learner.weights.sum() * (gains * self._movement(current)) ** 2
        order = np.argsort(drift, kind="stable")
        stale = np.sort(order[np.cumsum(drift[order]) > (0.5 * goal) ** 2])
        if len(stale):
            yield from self._solve_again(stale, current)
        expected = sensitivity * np.sqrt(np.mean(trace.coefficients**2, axis=1)) / self.size
        hints = {trace.terms[i]: expected[i] for i in np.flatnonzero(expected > 0.03 * goal)}
        fit = yield from learner.learn(self._sample, lambda: [self.scaled(learner.values)], goal, hints)
        self.remainder = fit.expansion(learner.values)

    def adopt(self, germs: np.ndarray, traces: np.ndarray, remainders: np.ndarray) -> None:
        """Add solves at parameters drawn from the laws themselves."""
        self._remember(traces)
        self.learner.add(germs, np.ones(len(germs)), remainders)

    def scaled(self, remainders: np.ndarray) -> np.ndarray:
        patch = self._patch
        parts = [remainders[:, patch.flux] @ self.response]
        if patch.has_field:
            parts.append(remainders[:, patch.field] * (np.sqrt(patch.space.weights) / self.size))
        return np.hstack(parts)

    def _movement(self, current: np.ndarray) -> np.ndarray:
        return np.sqrt(np.mean((current - self._traces) ** 2, axis=1)) / self.size

    def _solve(self, germs: np.ndarray, traces: np.ndarray, predicted: np.ndarray) -> Job[np.ndarray]:
        patch, linear = self._patch, traces @ self._tangent
        values = self._basis.values(germs)[:, patch.variables]
        return (yield Request(self._number, values, traces, (predicted + linear)[:, patch.field])) - linear

    def _sample(self, germs: np.ndarray) -> Job[np.ndarray]:
        traces = self._trace.evaluate(self._basis, germs)
        remainders = yield from self._solve(germs, traces, self.remainder.evaluate(self._basis, germs))
        self._remember(traces)
        return remainders

    def _remember(self, traces: np.ndarray) -> None:
        self._traces, self.gains = (
            np.vstack([self._traces, traces]),
            np.r_[self.gains, np.full(len(traces), np.nan)],
        )

    def _solve_again(self, rows: np.ndarray, current: np.ndarray) -> Job[None]:
        learner, moved = self.learner, self._movement(current)[rows]
        remainders = yield from self._solve(learner.germs[rows], current[rows], learner.values[rows])
        change = np.linalg.norm(self.scaled(remainders - learner.values[rows]), axis=1)
        self.gains[rows] = change / np.maximum(moved, 1e-9)
        if len(rows) >= _PROBES:
            self.sensitivity = float(np.sqrt(np.mean(self.gains[rows] ** 2)))
        learner.values[rows], self._traces[rows] = remainders, current[rows]
