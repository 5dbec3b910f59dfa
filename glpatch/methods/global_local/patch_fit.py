"""One patch's samples under the default method: kept between iterations, and refreshed when stale."""

from collections.abc import Set
from itertools import compress

import numpy as np

from glpatch.chaos.algebra import Algebra
from glpatch.chaos.basis import Term
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.chaos.learner import Learner
from glpatch.chaos.search import Data, search
from glpatch.common.options import Options
from glpatch.methods.global_local.local import LocalProblem
from glpatch.methods.global_local.trace_modes import TraceModes
from glpatch.parallel.scheduler import Job

_PROBES = 4
"""Samples that are solved again to measure the sensitivity for the first time."""
_STALE, _TRUNCATION = 0.3, 0.5
"""The shares of the goal that go to stale samples, and to the terms left out of the remainder."""


class PatchFit:
    """Fits the remainder of a patch's outputs in its own variables and its trace's modes.

    Errors are scaled to be relative errors of u: the field's by `size`, and the flux's by
    `response`, which maps a flux to a sketch of the displacement that it causes everywhere.

    Attributes:
        remainder: The current fit, expanded in all the variables.
        goal: The error that the current fit aimed at.
        final: The goal to end with.
        gains: For each sample, how much its remainder changes per change of its trace; NaN if unknown.
        sensitivity: The typical gain, or None before it is measured.
    """

    def __init__(
        self,
        local: LocalProblem,
        rng: np.random.Generator,
        nominal: np.ndarray,
        variables: Variables,
        options: Options,
        algebra: Algebra,
    ) -> None:
        self.local, self._patch = local, (patch := local.patch)
        self._basis, self._algebra = variables.basis, algebra
        self.learner = Learner(variables, rng, patch.variables.tolist(), patch.outputs, options.max_samples)
        self.remainder, self._direct = Expansion.constant(nominal), patch.variables.tolist()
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
        traces = self.local.traces(self._traces, self.learner.values)
        rows = self._patch.weighted(self.learner.values + traces @ self.local.tangent, traces)
        return float(np.sqrt(np.average(np.sum(rows**2, axis=1), weights=self.learner.weights)))

    def probe(self, trace: Expansion) -> Job[None]:
        """Measure the sensitivity, if it is not known and `trace` has moved."""
        if self.sensitivity is None:
            current = trace.evaluate(self._basis, self.learner.germs)
            if (moved := self._movement(current)).max() > 1e-2 * self.final:
                yield from self._solve_again(np.argsort(-moved, kind="stable")[:_PROBES], current)

    def embed(self, compliance: np.ndarray) -> None:
        """Embed the patch. Its solves so far stay valid, for other incoming traces."""
        self.local.embed(compliance)
        self._traces = self.local.incoming(self._traces, self.learner.values[:, self._patch.flux])
        self.gains[:], self.sensitivity = np.nan, None

    def fit(self, trace: Expansion, trace_error: float, probes: np.ndarray) -> Job[None]:
        """Bring the samples and the fit up to date with `trace`, whose estimated error is given.

        The goal follows the error that such a trace leaves in a sample, since no fit can beat that.
        """
        self._trace, learner = trace, self.learner
        self._weigh_variables()
        current = trace.evaluate(self._basis, learner.germs)
        sensitivity = self.sensitivity or 0.0
        reachable = min(sensitivity, 0.3) * trace_error if np.isfinite(trace_error) else 3e-2
        goal = max(self.final, min(0.6 * self.goal, reachable))
        self.goal = goal = self.final if goal < 2 * self.final else goal

        gains = np.fmax(self.gains, sensitivity)
        floor = 0.05 * goal * self.size / max(gains.max(), 1e-12)
        self._modes = modes = TraceModes(trace, np.array(self._direct, dtype=int), floor, self._basis, probes)
        drift = (gains * modes.unexplained(current - self._traces) / self.size) ** 2 * learner.weights
        order = np.argsort(drift, kind="stable")
        stale = np.sort(order[np.cumsum(drift[order]) > (_STALE * goal) ** 2 * learner.weights.sum()])
        if len(stale):
            yield from self._solve_again(stale, current)

        hints: dict[Term, float] = {
            (len(self._direct) + i,): sensitivity * size / self.size for i, size in enumerate(modes.sizes)
        }
        fit = yield from learner.learn(
            self._sample, lambda: self._data(self.scaled(learner.values)), goal, self.final, hints
        )
        fitted = fit.expansion(learner.values)
        self.remainder = self._expanded(
            fitted, self.scaled(fitted.coefficients), max(goal, fit.error), {*self.remainder.terms}
        )

    def shares(self, tolerance: float) -> list[Expansion]:
        """Fit the share in each quantity on terms of its own, with the samples at hand."""
        expansions = []
        for column in self.learner.values[:, self._patch.shares].T[:, :, None]:
            goal = 0.1 * tolerance * np.sqrt(np.mean(column**2)) or 1.0
            fit = search(self._data(column / goal), 1.0, self.learner.terms)
            fitted = fit.expansion(column)
            expansions.append(self._expanded(fitted, fitted.coefficients / goal, max(1.0, fit.error), {()}))
        return expansions

    def adopt(
        self, germs: np.ndarray, weights: np.ndarray, traces: np.ndarray, remainders: np.ndarray
    ) -> None:
        """Add the solves of a check."""
        self._remember(traces)
        self.learner.add(germs, weights, remainders)

    def scaled(self, remainders: np.ndarray) -> np.ndarray:
        patch = self._patch
        parts = [remainders[:, patch.flux] @ self.response]
        if patch.has_field:
            parts.append(remainders[:, patch.field] * (np.sqrt(patch.space.weights) / self.size))
        return np.hstack(parts)

    def _weigh_variables(self) -> None:
        """Give the other patches' variables the attention that their share in the trace calls for."""
        learner, count = self.learner, len(self._direct)
        spread = self._trace.deviations(len(self._basis)) / self.size
        learner.sequence.emphasis = np.clip(10 * spread, 0, 1) * (spread > 0.02)
        learner.sequence.emphasis[self._patch.variables] = 1
        # A strong response to a few variables takes fewer terms in them than in the modes that they drive.
        in_modes = sum(max(term, default=-1) >= count for term in learner.terms)
        expanded = sum(not set(term).issubset(self._direct) for term in self.remainder.terms)
        spread[self._direct] = 0
        if in_modes > max(20, 1.2 * expanded):
            self._direct += [i for i in np.argsort(-spread)[:3].tolist() if spread[i] > 0.1 * spread.max()]
            learner.terms = [term for term in learner.terms if max(term, default=-1) < count]

    def _data(self, values: np.ndarray) -> Data:
        inputs, focus = self._modes.inputs(self.learner.germs, self._traces), range(len(self._direct))
        return Data(self._modes.polynomials, inputs, self.learner.weights, [values], focus)

    def _expanded(self, fitted: Expansion, scaled: np.ndarray, goal: float, always: Set[Term]) -> Expansion:
        """Rewrite a fit in the variables themselves. `goal` applies to its `scaled` coefficients."""
        modes, sizes = self._modes, np.linalg.norm(scaled, axis=1)
        errors = 0.5 * _TRUNCATION * goal / np.sqrt(len(sizes)) / np.maximum(sizes, 1e-3 * goal)
        terms, matrix = self._algebra.substitute(
            modes.polynomials, fitted.terms, errors, self._direct, modes.amplitudes
        )
        energies = np.sum((matrix @ np.linalg.qr(scaled.T, mode="r").T) ** 2, axis=1)
        order = np.argsort(energies, kind="stable")
        # Terms that came and went would keep the iteration from settling.
        keep = np.array([term in always for term in terms])
        keep[order[np.cumsum(energies[order] * ~keep[order]) > (_TRUNCATION * goal) ** 2]] = True
        return Expansion(list(compress(terms, keep)), matrix[keep] @ fitted.coefficients)

    def _movement(self, current: np.ndarray) -> np.ndarray:
        return np.sqrt(np.mean((current - self._traces) ** 2, axis=1)) / self.size

    def _sample(self, germs: np.ndarray) -> Job[np.ndarray]:
        traces = self._trace.evaluate(self._basis, germs)
        remainders = yield from self.local.solve(
            self._basis.values(germs), traces, self.remainder.evaluate(self._basis, germs)
        )
        self._remember(traces)
        return remainders

    def _remember(self, traces: np.ndarray) -> None:
        self._traces, self.gains = (
            np.vstack([self._traces, traces]),
            np.r_[self.gains, np.full(len(traces), np.nan)],
        )

    def _solve_again(self, rows: np.ndarray, current: np.ndarray) -> Job[None]:
        learner, moved = self.learner, self._movement(current)[rows]
        remainders = yield from self.local.solve(
            self._basis.values(learner.germs[rows]), current[rows], learner.values[rows]
        )
        change = np.linalg.norm(self.scaled(remainders - learner.values[rows]), axis=1)
        self.gains[rows] = change / np.maximum(moved, 1e-9)
        if len(rows) >= _PROBES:
            self.sensitivity = float(np.sqrt(np.mean(self.gains[rows] ** 2)))
        learner.values[rows], self._traces[rows] = remainders, current[rows]
