"""Sampling one patch at the pilot's traces, until its polynomial meets a goal."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.learner import Convergence
from glpatch.chaos.sampling import SobolSequence, SomeGerms
from glpatch.chaos.terms import Term
from glpatch.methods.global_local.modes import DROPPED_FLUX, Modes
from glpatch.methods.global_local.patch_polynomial import (
    LEAST_LIPSCHITZ,
    NEGLIGIBLE,
    PatchPolynomial,
    search_terms,
)
from glpatch.methods.global_local.patch_samples import PatchSamples
from glpatch.methods.global_local.pilot import Pilot, Points, emphasis
from glpatch.methods.global_local.strains import strain_gauges
from glpatch.methods.global_local.suitability import is_unsuited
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
_UNEXPLAINED = 0.5
"""A fit is out of date if what it cannot see of the pilot's traces may cause this share of its goal."""
_FUTILE_GROWTH, _FUTILE_ERROR = 1.4, 0.6
"""If so many times the samples leave this share of the error, stale traces are suspected."""
_STRAIN_SAMPLES = 80
"""A patch takes up to so many samples for the sake of a peak stress, which the tolerance does not cover."""
_BLOCK = 16
"""The pilot's points are shuffled in blocks, so as not to pair up with the patch's own Sobol' points."""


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
        unsuited: Whether it has given up, since regression on true solves promises more.
    """

    def __init__(self, setting: Setting, modes: Modes, number: int, shared: np.ndarray) -> None:
        self.samples = samples = PatchSamples(setting, modes, number)
        self.final = np.inf
        self.stalled = False
        self.unsuited = False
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
        self._used = 0
        self._convergence = Convergence(len(samples.own), setting.options.max_samples)
        self._inherited = inherited(
            setting.scheduler.inherited, number, setting.model.basis, samples.patch.variables
        )
        extremes = any(part.extreme for part in setting.model.quantities)
        self._has_peak = extremes and samples.patch.has_field and samples.patch.space.components > 1
        self._fitted_for = np.inf
        state = setting.coupled.states[number]
        assert state is not None
        at_rest = Points(np.zeros((1, len(setting.variables))), np.ones(1))
        trace_modes = self._trace_modes(at_rest, state[0][None], np.inf)
        self.polynomial = PatchPolynomial(
            samples.own, trace_modes, trace_modes.polynomials, Expansion.constant(self._nominal()), np.inf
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
        self._used = 0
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
        floor = NEGLIGIBLE * goal * samples.size / max(samples.lipschitz, LEAST_LIPSCHITZ)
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
                self._fitted_for = goal
                if self._has_peak and goal <= self.final and not self.stalled:
                    yield from self._mind_strains(pilot, incoming)
                return
            self.unsuited = is_unsuited(self._setting, samples, error, incoming, pilot.points.weights)
            if self.unsuited:
                return
            earlier = [known for count, known in errors.items() if _FUTILE_GROWTH * count <= len(samples)]
            errors[len(samples)] = error
            if earlier and error > _FUTILE_ERROR * earlier[-1] and samples.lipschitz < 1:
                samples.distrust()
                continue
            if self._used >= len(pilot.points):
                return
            yield from self._grow(pilot, incoming, self._growth(error, goal))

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
        goal = QUANTITY_GOAL * self.final
        for number, unit in enumerate(np.eye(len(fitted.mean))):
            column = samples.corrections[:, [samples.patch.shares.start + number]]
            relative = column / (root_mean_square(column, samples.weights) or 1.0)
            fit, _ = search_terms(samples, self.polynomial.trace_modes, [relative], goal, fitted.terms, False)
            total += fit.expansion(column) * unit
        return total

    def reach(self) -> list[Term]:
        """Return terms in all the germs whose degrees the pilot's tails must suit, for this patch's sake."""
        own = self.samples.own
        degrees = self.polynomial.corrections.terms.highest(len(self.polynomial.basis))
        return [
            (germ,) * degree
            for germ, degree in zip(own, degrees.tolist(), strict=False)
            if germ not in self._private
        ]

    @property
    def trace_degree(self) -> int:
        """The fit's highest degree in a mode of its trace."""
        degrees = self.polynomial.corrections.terms.highest(len(self.polynomial.basis))
        return int(degrees[len(self.samples.own) :].max(initial=0))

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
        while len(self._order) < self._used + count:
            self._order = np.r_[self._order, len(self._order) + self._rng.permutation(_BLOCK)]
        rows = self._order[self._used : self._used + count] % len(pilot.points)
        self._used += count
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

    def _fit(self, trace_modes: TraceModes, gauges: sparse.csr_array | None = None) -> float:
        """Search for the best terms that the samples support, and return the estimated error."""
        samples = self.samples
        shares = self._own_tolerances()
        blocks = [samples.scaled(samples.corrections), *shares]
        if gauges is not None:
            blocks.append(samples.corrections[:, samples.patch.field] @ gauges.T)
        start = self.polynomial.corrections.terms
        fit, basis = search_terms(
            samples, trace_modes, blocks, self.final, start, samples.linear and not shares
        )
        self.polynomial = PatchPolynomial(
            samples.own, trace_modes, basis, fit.expansion(samples.corrections), fit.error
        )
        private = {samples.own.index(germ): place for place, germ in enumerate(self._private)}
        self._sequence.follow([tuple(private[i] for i in term if i in private) for term in fit.terms])
        return fit.error

    def _mind_strains(self, pilot: Pilot, incoming: np.ndarray) -> Job[None]:
        """Go on, within a budget, until the fit is as good for the largest strains as a peak stress needs."""
        samples = self.samples
        reached = self.polynomial
        fields = (samples.corrections + samples.tangent.apply(samples.traces))[:, samples.patch.field]
        gauges = strain_gauges(samples.patch, fields, samples.weights, samples.linear)
        budget = max(_STRAIN_SAMPLES, len(samples))
        while (error := self._fit(reached.trace_modes, gauges)) > self.final and len(samples) < budget:
            yield from self._grow(
                pilot, incoming, min(self._growth(error, self.final), budget - len(samples))
            )
            yield from samples.refresh(reached.trace_modes, self.final)
            budget = min(budget, len(samples) + 2 * _STRAIN_SAMPLES - self._used)  # some solves may fail
        gauges *= self.final / max(error, self.final)
        self.polynomial = replace(self.polynomial, error=min(error, reached.error), gauges=gauges)

    def _growth(self, error: float, goal: float) -> int:
        """Return how many samples to add, for a fit that is so far from its goal."""
        return max(_LEAST_FRESH, int(np.clip(0.25 * np.log(error / goal), *_GROWTH) * len(self.samples)))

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
