"""A sparse polynomial for one patch's corrections, in its own germs and a few modes of its incoming trace."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from glpatch.chaos.expansion import WILD, Expansion
from glpatch.chaos.learner import Convergence
from glpatch.chaos.sampling import SobolSequence, SomeGerms
from glpatch.chaos.search import Data, search
from glpatch.chaos.terms import Term
from glpatch.methods.global_local.modes import DROPPED_FLUX, Modes
from glpatch.methods.global_local.patch_samples import PatchSamples
from glpatch.methods.global_local.pilot import Pilot, Points, emphasis
from glpatch.methods.global_local.trace_modes import TraceModes
from glpatch.methods.inheritance import inherited
from glpatch.methods.measure import root_mean_square
from glpatch.methods.setting import Setting
from glpatch.parallel.scheduler import Job

QUANTITY_GOAL = 0.25
"""The goal of a quantity's own fit, as a share of that of the fields. It takes no further solves."""
_FRESH, _LEAST_FRESH = 0.3, 4
"""Each round adds this share of samples, or so many, since the old ones may not show the new traces."""
_GROWTH = (0.15, 0.5)
"""The least and the most share by which the samples grow while the fit misses its goal."""
_DROPPED_MODE = 0.1
"""A mode of the trace is an input of the fit if it may cause this share of the goal."""
_LEAST_FELT = 0.3
"""The Lipschitz constant counts as at least this there, since a needless input costs no solves."""
_CURVATURE = 100.0
"""A patch is taken to be nearly linear over changes of its trace under 1 / this of the size of u. That
rules out products of small modes, which a few samples would otherwise mistake for the real terms."""
_UNEXPLAINED = 0.5
"""A fit is out of date if what it cannot see of the pilot's traces may cause this share of its goal."""
_FUTILE_GROWTH, _FUTILE_ERROR = 1.4, 0.6
"""If so many times the samples leave this share of the error, stale traces are suspected."""
_BLOCK = 16
"""The pilot's points are shuffled in blocks, so as not to pair up with the patch's own Sobol' points."""


@dataclass(frozen=True, eq=False)
class PatchPolynomial:
    """A fit of a patch's corrections.

    Attributes:
        own: The numbers of its germs.
        trace_modes: Define its other arguments.
        corrections: Of the patch's outputs.
        error: The estimated relative error of u that it leaves.
    """

    own: list[int]
    trace_modes: TraceModes
    corrections: Expansion
    error: float

    @cached_property
    def felt_modes(self) -> np.ndarray:
        """The numbers of the trace's modes that appear in a term."""
        arguments = np.unique([argument for term in self.corrections.terms for argument in term]).astype(int)
        return arguments[arguments >= len(self.own)] - len(self.own)

    def predict(self, germs: np.ndarray, incoming: np.ndarray) -> np.ndarray:
        """Return corrections to start solves from, for germs (samples, own germs) and incoming traces."""
        inputs = self.trace_modes.inputs(germs, incoming)
        predicted = self.corrections.evaluate(self.trace_modes.polynomials, inputs)
        predicted[~(np.linalg.norm(predicted, axis=1) <= WILD * self.corrections.norm)] = (
            self.corrections.mean
        )
        return predicted


class PatchSurrogate:
    """Samples one patch and fits it, round after round.

    Args:
        setting: The run.
        modes: The reduced basis.
        number: The patch's.
        shared: Marks the germs that act on more than one region.

    Attributes:
        samples: Its solves.
        polynomial: The latest fit; at first the constant at the medians.
        final: The relative error of u to end with.
        stalled: Whether more samples have stopped helping.
    """

    def __init__(self, setting: Setting, modes: Modes, number: int, shared: np.ndarray) -> None:
        self.samples = samples = PatchSamples(setting, modes, number)
        self.final = np.inf
        self.stalled = False
        self._setting = setting
        self._modes = modes
        self._shared = np.flatnonzero(shared[samples.own])
        self._private = [germ for germ in samples.own if not shared[germ]]
        self._rng = np.random.default_rng([setting.options.seed, 2, number])
        self._sequence = SobolSequence(
            SomeGerms(setting.variables, self._private), self._rng, range(len(self._private))
        )
        self._sequence.emphasis[:] = emphasis([setting.variables.germs[germ] for germ in self._private])
        self._order = np.empty(0, int)
        self._drawn = 0
        self._convergence = Convergence(len(samples.own), setting.options.max_samples)
        self._inherited = inherited(
            setting.scheduler.inherited, number, setting.model.basis, samples.patch.variables
        )
        self._fitted_for = np.inf
        state = setting.coupled.states[number]
        assert state is not None
        at_rest = Points(np.zeros((1, len(setting.variables))), np.ones(1))
        trace_modes = self._trace_modes(at_rest, state[0][None], np.inf)
        self.polynomial = PatchPolynomial(
            samples.own, trace_modes, Expansion.constant(self._nominal()), np.inf
        )

    def is_current(self, pilot: Pilot) -> bool:
        """Say whether the fit has reached its final goal, and can express the pilot's traces."""
        if self._fitted_for > self.final:
            return False
        own = self.samples.own
        unexplained = self.polynomial.trace_modes.unexplained(
            pilot.points.germs[:, own], self._incoming(pilot)
        )
        error = (
            self.samples.lipschitz * root_mean_square(unexplained, pilot.points.weights) / self.samples.size
        )
        return error <= _UNEXPLAINED * max(self.final, self.polynomial.error)

    def explore(self, pilot: Pilot) -> Job[None]:
        """Take a round's fresh samples."""
        samples = self.samples
        samples.follow_modes()
        count = (
            max(_LEAST_FRESH, int(_FRESH * len(samples)))
            if len(samples)
            else max(8, 2 * len(samples.own) + 4)
        )
        if self._inherited and len(samples):
            count = _LEAST_FRESH
        yield from self._grow(pilot, self._incoming(pilot), count)

    def absorb(self, goal: float) -> None:
        """Let the patch's flux modes hold its samples."""
        samples = self.samples
        root = np.sqrt(samples.weights / samples.weights.sum())[:, None]
        self._modes.absorb(
            samples.number, samples.corrections[:, samples.patch.flux] * root, DROPPED_FLUX * goal
        )

    def learn(self, pilot: Pilot, goal: float) -> Job[None]:
        """Sample and fit until the error is under `goal`, the fit stalls, or the pilot's points run out."""
        samples = self.samples
        samples.follow_modes()
        incoming = self._incoming(pilot)
        floor = _DROPPED_MODE * goal * samples.size / max(samples.lipschitz, _LEAST_FELT)
        trace_modes = self._trace_modes(pilot.points, incoming, floor)
        errors: dict[int, float] = {}
        while True:
            yield from samples.refresh(trace_modes, goal)
            self._inherit(trace_modes)
            error = self._fit(trace_modes)
            self.stalled = error > goal and self._convergence.stalled(
                len(samples), self._drawn, error, self.final
            )
            if error <= goal or self.stalled:
                self._fitted_for = self.final if self.stalled else goal
                return
            earlier = [known for count, known in errors.items() if _FUTILE_GROWTH * count <= len(samples)]
            errors[len(samples)] = error
            if earlier and error > _FUTILE_ERROR * earlier[-1] and samples.lipschitz < 1:
                samples.distrust()
                continue
            if self._drawn >= len(pilot.points):
                return
            growth = np.clip(0.25 * np.log(error / goal), *_GROWTH)
            yield from self._grow(pilot, incoming, max(_LEAST_FRESH, int(growth * len(samples))))

    def adopt(self, points: Points, solutions: np.ndarray) -> Job[None]:
        """Sample the patch at true whole solutions (samples, layout)."""
        samples = self.samples
        traces = solutions[:, samples.patch.dofs]
        predicted = np.zeros((len(traces), samples.patch.outputs))
        predicted[:, samples.patch.field] = solutions[
            :, self._setting.coupled.layout.regions[samples.number + 1]
        ]
        yield from samples.solve(points, traces, predicted - samples.tangent.apply(traces))
        self._fitted_for = np.inf

    def shares(self) -> Expansion:
        """Fit the correction of the patch's share in each quantity, on terms of its own."""
        samples = self.samples
        fitted = self.polynomial.corrections[samples.patch.shares]
        if not len(samples.patch.quantities) or self.polynomial.error == np.inf:
            return fitted
        total = fitted * 0.0
        for column, unit in zip(
            samples.corrections[:, samples.patch.shares].T, np.eye(len(fitted.mean)), strict=True
        ):
            goal = QUANTITY_GOAL * self.final * root_mean_square(column, samples.weights) or 1.0
            fit = search(
                self._data(
                    self.polynomial.trace_modes, [column[:, None] / goal], False, QUANTITY_GOAL * self.final
                ),
                1.0,
                fitted.terms,
            )
            total += fit.expansion(column[:, None]) * unit
        return total

    @property
    def drawn(self) -> int:
        """How many of the pilot's points it has used."""
        return self._drawn

    def _nominal(self) -> np.ndarray:
        """Return the corrections at the medians."""
        return self._setting.coupled.nominal_corrections[self.samples.number]

    def _incoming(self, pilot: Pilot) -> np.ndarray:
        responses = self._modes.incoming(self.samples.number)[: pilot.amplitudes.shape[1]]
        return self._modes.base[self.samples.patch.dofs] + pilot.amplitudes @ responses

    def _trace_modes(self, points: Points, traces: np.ndarray, floor: float) -> TraceModes:
        own = self.samples.own
        basis = self._setting.model.basis
        return TraceModes(
            basis, own, self._shared, points.germs[:, own], points.weights, traces, floor, self.samples.linear
        )

    def _grow(self, pilot: Pilot, incoming: np.ndarray, count: int) -> Job[None]:
        """Sample at further points of the pilot, with the private germs drawn anew."""
        count = min(count, max(self._setting.options.max_samples - self._drawn, 1))
        while len(self._order) < self._drawn + count:
            self._order = np.r_[self._order, len(self._order) + self._rng.permutation(_BLOCK)]
        rows = self._order[self._drawn : self._drawn + count] % len(pilot.points)
        self._drawn += count
        points = pilot.points[rows]
        points.germs[:, self._private], weights = self._sequence.draw(count)
        points = Points(points.germs, points.weights * weights)
        predicted = self.polynomial.predict(points.germs[:, self.samples.own], incoming[rows])
        yield from self.samples.solve(points, incoming[rows] + self.samples.feedback(predicted), predicted)

    def _inherit(self, trace_modes: TraceModes) -> None:
        """Take those solves of a run under other laws whose traces could have come from this one."""
        old = self._inherited
        if not old:
            return
        samples = self.samples
        corrections = old.outputs - samples.tangent.apply(old.traces)
        germs = old.germs[:, samples.own]
        unexplained = trace_modes.unexplained(germs, old.traces - samples.feedback(corrections))
        rows = samples.usable(unexplained, old.precisions, self.final)
        samples.add(germs[rows], old.weights[rows], old.traces[rows], corrections[rows], old.precisions[rows])
        self._inherited = old.rows(~rows)

    def _fit(self, trace_modes: TraceModes) -> float:
        """Search for the best terms that the samples support, and return the estimated error."""
        samples = self.samples
        first = len(samples.own)
        felt = samples.lipschitz * trace_modes.sizes / samples.size
        hints: dict[Term, float] = {(first + mode,): size for mode, size in enumerate(felt.tolist())}
        blocks = [samples.scaled(samples.corrections), *self._own_tolerances()]
        start = self.polynomial.corrections.terms[: max(len(samples) // 2, 1)]
        fit = search(
            self._data(trace_modes, blocks, self.samples.linear and len(blocks) == 1, self.final),
            self.final,
            start,
            hints,
        )
        self.polynomial = PatchPolynomial(
            samples.own, trace_modes, fit.expansion(samples.corrections), fit.error
        )
        private = {samples.own.index(germ): place for place, germ in enumerate(self._private)}
        self._sequence.follow([tuple(private[i] for i in term if i in private) for term in fit.terms])
        return fit.error

    def _own_tolerances(self) -> list[np.ndarray]:
        """Scale the shares in quantities with a tolerance of their own, to meet it at the run's tolerance."""
        samples = self.samples
        parts = [self._setting.model.quantities[number] for number in samples.patch.quantities]
        shares = samples.corrections[:, samples.patch.shares].T[:, :, None]
        tolerance = self._setting.options.tolerance
        return [
            share * tolerance / part.tolerance
            for share, part in zip(shares, parts, strict=True)
            if part.tolerance
        ]

    def _data(self, trace_modes: TraceModes, blocks: list[np.ndarray], linear: bool, goal: float) -> Data:
        """Gather what a search needs. `linear` says whether the blocks are linear in the incoming trace."""
        samples = self.samples
        first = len(samples.own)
        relative = trace_modes.sizes / samples.size
        effects = (max(samples.lipschitz, _LEAST_FELT) * relative).tolist()
        factors = np.minimum(_CURVATURE * relative, 1).tolist()

        def plausible(term: Term) -> bool:
            if len(term) < 2 or term[-2] < first:
                return True
            modes = [argument - first for argument in term if argument >= first]
            size = effects[modes[0]] * prod(factors[mode] for mode in modes[1:])
            return not linear and size > _DROPPED_MODE * goal

        inputs = trace_modes.inputs(samples.germs, samples.incoming())
        return Data(trace_modes.polynomials, inputs, samples.weights, blocks, range(first), plausible)
