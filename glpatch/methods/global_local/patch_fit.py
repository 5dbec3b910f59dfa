"""One patch's samples under the default method: kept between iterations, and refreshed when stale."""

from contextlib import suppress
from itertools import compress

import numpy as np

from glpatch.chaos.algebra import Algebra, TooManyTerms
from glpatch.chaos.expansion import Expansion, Factored, tamed
from glpatch.chaos.laws import Variables
from glpatch.chaos.learner import Learner, Sampler
from glpatch.chaos.search import Data, search
from glpatch.chaos.subspace import largest
from glpatch.chaos.terms import Term, Terms
from glpatch.common.options import Options
from glpatch.methods.global_local import tuning
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_local.local import LocalProblem
from glpatch.methods.global_local.local_step import Solved
from glpatch.methods.global_local.measure import ErrorMeasure, root_mean_square
from glpatch.methods.global_local.trace_modes import TraceModes, emphasis
from glpatch.methods.inheritance import Inherited
from glpatch.parallel.scheduler import Job

_ROUNDING = 1e-9
"""A relative move of a trace that is too small to measure a gain by."""
_COARSER, _ATTEMPTS = 10.0, 4
"""A share that has too many terms is expanded more roughly by this factor, up to so many times."""
_NEGLIGIBLE = 1e-3
"""A term under this share of the goal is rewritten no more roughly than one of that size."""


class PatchFit:
    """Fits the remainder of a patch's outputs in its own variables and its trace's modes.

    Attributes:
        remainder: The current fit, expanded in all the variables.
        goal: The error that the current fit aimed at.
        final: The goal to end with.
        gains: For each sample, how much its remainder changes per change of its trace; NaN if unknown.
        sensitivity: The typical gain, or None before it is measured.
        feedback: The part of that which is in its flux, and so comes back through the global model.
        echo: The share of its own flux that comes back to it; 0 once it is embedded.
        coupling: The relative change of its flux's effect that the variables of others cause.
    """

    def __init__(
        self,
        problem: LocalProblem,
        nominal: np.ndarray,
        variables: Variables,
        measure: ErrorMeasure,
        algebra: Algebra,
        options: Options,
        inherited: Inherited | None,
        patches: int,
    ) -> None:
        patch = problem.patch
        self.problem = problem
        self._basis = variables.basis
        self._measure = measure
        self._algebra = algebra
        self._inherited = inherited
        self._caution = float(np.clip(np.sqrt(tuning.CROWD / patches), tuning.LEAST_CAUTION, 1))
        self._has_stalled = False
        self._extra: list[Solved] = []
        self._direct = list(problem.germs)
        rng = np.random.default_rng([options.seed, 2, problem.number])
        self.learner = Learner(variables, rng, self._direct, patch.outputs, options.max_samples)
        self.remainder = Factored.of(Expansion.constant(nominal))
        self.goal = self.final = np.inf
        self.sensitivity: float | None = None
        self.feedback = self.coupling = self.echo = 0.0
        self.gains = np.empty(0)
        self._precisions = np.empty(0)
        self._traces = np.empty((0, len(patch.dofs)))
        self._trace = Expansion.constant(np.zeros(len(patch.dofs)))

    @property
    def largest_gain(self) -> float:
        if self.sensitivity is None:
            return 0.0
        return float(
            np.nanmax(self.gains[self.learner.weights > tuning.TAIL_WEIGHT], initial=self.sensitivity)
        )

    @property
    def largest_feedback(self) -> float:
        return self.largest_gain * self.feedback / self.sensitivity if self.sensitivity else 0.0

    def incoming(self, iterate: Iterate, goal: float) -> Expansion:
        """Expand the incoming trace, without the terms that could not move a fit with this goal."""
        gain = 1.0 if self.sensitivity is None else max(self._feared_gain, tuning.LEAST_GAIN)
        return self.problem.expand_incoming(iterate, tuning.DROPPED_TRACE * goal * self._size / gain)

    def seed(self, iterate: Iterate) -> Job[None]:
        if not len(self.learner.germs):
            self._trace = self.problem.expand_incoming(iterate, 0.0)
            yield from self.learner.seed(self._sample)

    @property
    def samples(self) -> Solved:
        return Solved(self.learner.germs, self.learner.weights, self._traces, self.learner.values)

    def measured_size(self) -> float:
        """Return the root mean square of u over the samples."""
        traces = self.problem.traces(self._traces, self.learner.values)
        rows = self.problem.patch.weighted(self.learner.values + self.problem.tangent.apply(traces), traces)
        return root_mean_square(rows, self.learner.weights)

    def probe(self, iterate: Iterate) -> Job[None]:
        """Measure the sensitivity, if it is not known and the trace has moved."""
        if self.sensitivity is None:
            current = self.incoming(iterate, self.final).evaluate(self._basis, self.learner.germs)
            moved = self._movement(current) * np.sqrt(np.minimum(self.learner.weights, 1))
            if moved.max() > tuning.MEASURABLE_MOVE * self.problem.precision:
                yield from self._solve_again(np.argsort(-moved, kind="stable")[: tuning.GAIN_PROBES], current)

    def embed(self, compliance: np.ndarray) -> None:
        """Embed the patch. Its solves so far stay valid, for other incoming traces."""
        self.problem.embed(compliance)
        self._traces = self.problem.incoming(self._traces, self.learner.values[:, self.problem.patch.flux])
        self.gains[:] = np.nan
        self.sensitivity = None
        self.feedback = self.echo = 0.0

    def fit(self, iterate: Iterate, trace_error: float, probes: np.ndarray) -> Job[None]:
        """Bring the samples and the fit up to date with `iterate`, whose estimated error is given."""
        learner, sensitivity = self.learner, self.sensitivity or 0.0
        self.goal = goal = next_goal(self.goal, self.final, sensitivity, trace_error)
        self._trace = self.incoming(iterate, goal)
        self._weigh_variables()
        floor = tuning.DROPPED_TRACE_MODE * goal * self._size / max(self._feared_gain, 1e-12)
        self._modes = TraceModes(self._trace, np.array(self._direct, dtype=int), floor, self._basis, probes)
        yield from self._refresh(np.fmax(self.gains, sensitivity))
        if self._inherited:
            self._extra = self._usable(self._inherited)
            learner.terms = learner.terms[: len(self._weights) // 2]  # fewer may be usable than last time
        first = len(self._direct)
        hints: dict[Term, float] = {
            (first + i,): sensitivity * size / self._size for i, size in enumerate(self._modes.sizes)
        }
        fit = yield from learner.learn(
            self._watched_sampler(),
            lambda: self._data(self.scaled(self._values)),
            self._caution * goal,
            self._caution * self.final,
            hints,
        )
        self._has_stalled |= learner.stalled
        fitted = fit.expansion(self._values)
        scaled = self.scaled(fitted.coefficients)
        self.remainder = self._expanded(fitted, scaled, max(goal, fit.error), self.remainder.terms)
        if not len(self.problem.patch.quantities):  # with a thousand patches these fill the memory
            del self._trace, self._modes

    def shares(self) -> list[Expansion]:
        """Fit the share in each quantity on terms of its own, with the samples at hand."""
        expansions = []
        for column in self._values[:, self.problem.patch.shares].T[:, :, None]:
            goal = (
                tuning.QUANTITY_GOAL
                * self.final
                / tuning.FINAL_GOAL
                * root_mean_square(column, self._weights)
                or 1.0
            )
            fit = search(self._data(column / goal), 1.0, self.learner.terms)
            fitted = fit.expansion(column)
            for error in max(1.0, fit.error) * _COARSER ** np.arange(_ATTEMPTS):
                with suppress(TooManyTerms):  # the check reports what a rougher expansion costs
                    expansions.append(
                        self._expanded(fitted, fitted.coefficients / goal, error, [()]).expanded()
                    )
                    break
            else:
                expansions.append(Expansion.constant(fitted.mean))
        return expansions

    def adopt(self, solved: Solved) -> None:
        """Add the solves of a check."""
        self._remember(solved.incoming)
        self.learner.add(solved.germs, solved.weights, solved.remainders)

    def scaled(self, remainders: np.ndarray) -> np.ndarray:
        return self._measure.of_outputs(self.problem.number, remainders)

    @property
    def _feared_gain(self) -> float:
        """A fit that has stalled may feel a part of its trace along which no gain was measured."""
        return max(self.largest_gain, 1) if self._has_stalled else self.largest_gain

    @property
    def _size(self) -> float:
        return self._measure.sizes[self.problem.number + 1]

    @property
    def _values(self) -> np.ndarray:
        return np.vstack([self.learner.values, *(old.remainders for old in self._extra)])

    @property
    def _weights(self) -> np.ndarray:
        return np.concatenate([self.learner.weights, *(old.weights for old in self._extra)])

    def _usable(self, old: Inherited) -> list[Solved]:
        """Pick the inherited solves whose traces could have come from this run."""
        remainders = old.outputs - self.problem.tangent.apply(old.traces)
        incoming = self.problem.incoming(old.traces, remainders[:, self.problem.patch.flux])
        gain = 1.0 if self.sensitivity is None else self.largest_gain
        usable = (
            gain * self._modes.strangeness(old.germs, incoming)
            <= tuning.STALE_SAMPLES * self.goal * self._size
        )
        usable &= old.precisions <= tuning.NOISY_SOLVE * self.goal
        return [Solved(old.germs[usable], old.weights[usable], incoming[usable], remainders[usable])]

    def _refresh(self, gains: np.ndarray) -> Job[None]:
        """Solve again where the modes do not absorb the trace's move, or where a solve was rough."""
        weights = self.learner.weights
        current = self._trace.evaluate(self._basis, self.learner.germs)
        # Far in a tail the gain may be as large as the weight is small, so only a measured one earns that.
        trusted = np.where(np.isnan(self.gains), np.maximum(weights, tuning.UNMEASURED_WEIGHT), weights)
        drift = (gains * self._modes.unexplained(current - self._traces) / self._size) ** 2 * trusted
        stale = largest(drift, (tuning.STALE_SAMPLES * self._caution * self.goal) ** 2 * weights.sum())
        stale |= self._precisions > max(tuning.NOISY_SOLVE * self.goal, self.problem.precision)
        if stale.any():
            yield from self._solve_again(np.flatnonzero(stale), current)

    def _weigh_variables(self) -> None:
        """Give the other patches' variables the attention that their share in the trace calls for."""
        learner, count = self.learner, len(self._direct)
        spread = self._trace.deviations(len(self._basis)) / self._size
        self.coupling = self.feedback * float(np.linalg.norm(np.delete(spread, self.problem.germs)))
        learner.sequence.emphasis = emphasis(spread, self.problem.germs)
        learner.sequence.follow(self._trace.terms)
        # A strong response to a few variables takes fewer terms in them than in the modes that they drive.
        in_modes = sum(max(term, default=-1) >= count for term in learner.terms)
        expanded = np.count_nonzero(self.remainder.terms.count_of(self._direct)[1])
        spread[self._direct] = 0
        if in_modes > max(tuning.MANY_MODE_TERMS, tuning.MODES_COST_MORE * expanded):
            strongest = np.argsort(-spread)[: tuning.PROMOTED_AT_ONCE].tolist()
            self._direct += [i for i in strongest if spread[i] > tuning.PROMOTED_SPREAD * spread.max()]
            learner.terms = [term for term in learner.terms if max(term, default=-1) < count]

    def _data(self, values: np.ndarray) -> Data:
        inputs = [self._modes.inputs(self.learner.germs, self._traces)]
        inputs += [self._modes.inputs(old.germs, old.incoming) for old in self._extra]
        return Data(
            self._modes.polynomials, np.vstack(inputs), self._weights, [values], range(len(self._direct))
        )

    def _expanded(self, fitted: Expansion, scaled: np.ndarray, goal: float, always: list[Term]) -> Factored:
        """Rewrite a fit in the variables themselves. `goal` applies to its `scaled` coefficients."""
        modes, sizes = self._modes, np.linalg.norm(scaled, axis=1)
        allowed = tuning.DROPPED_TERMS * goal
        errors = allowed / (2 * np.sqrt(len(sizes))) / np.maximum(sizes, _NEGLIGIBLE * goal)
        terms, matrix = self._algebra.substitute(
            modes.polynomials, fitted.terms, errors, self._direct, modes.amplitudes
        )
        energies = np.sum((matrix @ np.linalg.qr(scaled.T, mode="r").T) ** 2, axis=1)
        # A term in the variables of others alone is dropped by many patches at once, whose errors add up.
        energies[Terms(terms).count_of(self._direct)[0] == 0] /= self._caution**2
        # Terms that came and went would keep the iteration from settling.
        keep = np.fromiter(map(set(always).__contains__, terms), bool)
        keep |= largest(energies * ~keep, allowed**2)
        return Factored(Expansion(list(compress(terms, keep)), matrix[keep].toarray()), fitted.coefficients)

    def _movement(self, current: np.ndarray) -> np.ndarray:
        return np.linalg.norm(current - self._traces, axis=1) / (
            np.sqrt(max(current.shape[1], 1)) * self._size
        )

    def _watched_sampler(self) -> Sampler:
        """Sample, but when more samples stop helping, suspect those that were solved at an older trace.

        A gain is measured along one move of the trace, and may be far larger along the next.
        """
        errors: dict[int, float] = {}

        def sample(germs: np.ndarray) -> Job[np.ndarray]:
            count = len(self.learner.germs)
            errors[count] = self.learner.error
            earlier = [error for size, error in errors.items() if tuning.FUTILE_GROWTH * size <= count]
            if earlier and self.learner.error > tuning.FUTILE_ERROR * earlier[-1]:
                yield from self._refresh(np.fmax(self.gains, max(self.largest_gain, 1)))
            return (yield from self._sample(germs))

        return sample

    def _sample(self, germs: np.ndarray) -> Job[np.ndarray]:
        traces = self._trace.evaluate(self._basis, germs)
        predicted = tamed(self.remainder, self._basis, germs)
        remainders = yield from self.problem.solve(germs, traces, predicted)
        self._remember(traces)
        return remainders

    def _remember(self, traces: np.ndarray) -> None:
        self._traces = np.vstack([self._traces, traces])
        self.gains = np.r_[self.gains, np.full(len(traces), np.nan)]
        self._precisions = np.r_[self._precisions, np.full(len(traces), self.problem.precision)]

    def _solve_again(self, rows: np.ndarray, current: np.ndarray) -> Job[None]:
        learner, moved = self.learner, self._movement(current)[rows]
        remainders = yield from self.problem.solve(learner.germs[rows], current[rows], learner.values[rows])
        change = remainders - learner.values[rows]
        moved = np.maximum(moved, np.maximum(tuning.MEASURABLE_MOVE * self._precisions[rows], _ROUNDING))
        self.gains[rows] = np.linalg.norm(self.scaled(change), axis=1) / moved
        if len(rows) >= tuning.GAIN_PROBES and learner.weights[rows].max() > tuning.TAIL_WEIGHT:
            self.sensitivity = root_mean_square(self.gains[rows], learner.weights[rows])
            effects = self._measure.of_fluxes(self.problem.number, change[:, self.problem.patch.flux])
            self.feedback = root_mean_square(effects / moved[:, None], learner.weights[rows])
        learner.values[rows] = remainders
        self._traces[rows] = current[rows]
        self._precisions[rows] = self.problem.precision


def next_goal(goal: float, final: float, sensitivity: float, trace_error: float) -> float:
    """Follow the error that the trace leaves in a sample, since no fit can beat that."""
    reachable = tuning.FIRST_GOAL
    if np.isfinite(trace_error):
        reachable = min(sensitivity, tuning.FELT_TRACE_ERROR) * trace_error
    goal = min(tuning.GOAL_SHRINKS * goal, reachable)
    return final if goal < tuning.NEARLY_FINAL * final else goal
