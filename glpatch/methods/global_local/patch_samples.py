"""One patch's solves, as samples of its response under Robin coupling.

A patch's flux correction moves its own trace, through the global model. The incoming trace is the
trace less that feedback. As a function of it, a patch is well behaved however stiff or soft it is, and
only what the regions do to each other is left to iterate on. The patch's solver still sees a plain
Dirichlet problem: the incoming trace of a solve is worked out afterwards, from its flux.
"""

import numpy as np

from glpatch.chaos.subspace import largest
from glpatch.methods.anderson import Anderson
from glpatch.methods.global_local.modes import Modes
from glpatch.methods.global_local.pilot import Points
from glpatch.methods.global_local.trace_modes import TraceModes
from glpatch.methods.measure import root_mean_square
from glpatch.methods.setting import Setting
from glpatch.parallel.scheduler import Job
from glpatch.parallel.worker import Request

_STALE = 0.3
"""The share of a goal for the parts of the samples' incoming traces that are no input of the fit."""
_NOISY = 0.25
"""A sample whose precision is more than this share of the goal is solved again."""
_MOST_STEPS = 12
"""A sample whose incoming trace is not in place after so many further solves is given up."""
_LONGEST_STEP = 0.5
"""No such solve moves the trace of a nonlinear patch by more than this share of the size of u."""
_MEASURABLE = 3.0
"""A trace must move by this many precisions of a solve for the response to stand out from that noise."""
_ROUNDING = 1e-12
_MOST_SOFTNESS = 1e4
"""The most that is guessed for a Lipschitz constant. A larger one must be measured."""
_LEAST_LIPSCHITZ = 0.02
"""A few samples cannot show that the Lipschitz constant is smaller than this everywhere."""


class PatchSamples:
    """The solves of one patch that a fit rests on. Every array has a row for each.

    Attributes:
        own: The numbers of the germs behind the patch's variables.
        linear: Whether the patch is known to be linear in u.
        germs: (samples, own germs), which stand for the laws with their `weights`.
        traces: (samples, trace).
        corrections: The outputs less what the tangent predicts, (samples, outputs).
        precision: Of further solves, relative to the spread of u.
        failed: Points at which the patch had no solution for the trace that was tried.
    """

    def __init__(self, setting: Setting, modes: Modes, number: int) -> None:
        self.number = number
        self.patch = setting.model.patches[number]
        self.tangent = setting.global_model.tangents[number]
        self.own = setting.model.basis.behind(self.patch.variables)
        self.linear = setting.coupled.linear[number]
        self._setting = setting
        self._modes = modes
        self.germs = np.empty((0, len(self.own)))
        self.weights = np.empty(0)
        self.traces = np.empty((0, len(self.patch.dofs)))
        self.corrections = np.empty((0, self.patch.outputs))
        self.precision = 0.0
        self.failed: list[Points] = []
        self._precisions = np.empty(0)
        self._slopes = np.empty(0)
        self._least_slope = _LEAST_LIPSCHITZ
        self.follow_modes()

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def size(self) -> float:
        """The size of u in the patch that errors are relative to."""
        return self._setting.global_model.measure.sizes[self.number + 1]

    @property
    def lipschitz(self) -> float:
        """How much the corrections typically change, per change of the incoming trace; at first 1."""
        measured = ~np.isnan(self._slopes)
        if not measured.any():
            return 1.0
        return max(root_mean_square(self._slopes[measured], self.weights[measured]), self._least_slope)

    def distrust(self) -> None:
        """Take the Lipschitz constant to be at least 1, since it was measured along a few directions only."""
        self._least_slope = 1.0

    def measured_size(self) -> float:
        """Return the root mean square of u over the samples."""
        outputs = self.corrections + self.tangent.apply(self.traces)
        return root_mean_square(self.patch.weighted(outputs, self.traces), self.weights)

    def scaled(self, corrections: np.ndarray) -> np.ndarray:
        """Map corrections (rows, outputs) to rows whose norms are relative errors of u."""
        return self._setting.global_model.measure.of_outputs(self.number, corrections)

    def follow_modes(self) -> None:
        """Take in the patch's flux modes that have been solved since the last call."""
        numbers = self._modes.numbers[self.number]
        self.flux_modes = self._modes.vectors(self.number)
        self._own_traces = self._modes.on_interface(self.number)[numbers]

    def feedback(self, corrections: np.ndarray) -> np.ndarray:
        """Return what corrections (rows, outputs) add to the patch's own trace."""
        return corrections[:, self.patch.flux] @ self.flux_modes.T @ self._own_traces

    def incoming(self) -> np.ndarray:
        """Return the samples' incoming traces."""
        return self.traces - self.feedback(self.corrections)

    def solve(self, points: Points, traces: np.ndarray, predicted: np.ndarray) -> Job[None]:
        """Add samples at points, starting from `predicted` corrections."""
        germs = points.germs[:, self.own]
        corrections = yield from self._solved(germs, traces, predicted)
        solved = np.isfinite(corrections).all(axis=1)
        if not solved.all():
            self.failed.append(points[~solved])
        self.add(germs[solved], points.weights[solved], traces[solved], corrections[solved], self.precision)

    def add(
        self,
        germs: np.ndarray,
        weights: np.ndarray,
        traces: np.ndarray,
        corrections: np.ndarray,
        precision: float | np.ndarray,
    ) -> None:
        """Add solves at germs (samples, own germs)."""
        self.germs = np.vstack([self.germs, germs])
        self.weights = np.r_[self.weights, weights]
        self.traces = np.vstack([self.traces, traces])
        self.corrections = np.vstack([self.corrections, corrections])
        self._precisions = np.r_[self._precisions, np.broadcast_to(precision, len(germs))]
        self._slopes = np.r_[self._slopes, np.full(len(germs), np.nan)]

    def usable(self, unexplained: np.ndarray, precisions: np.ndarray, goal: float) -> np.ndarray:
        """Mark the solves that a fit with this goal could take as they are."""
        return (self.lipschitz * unexplained <= _STALE * goal * self.size) & (precisions <= _NOISY * goal)

    def refresh(self, trace_modes: TraceModes, goal: float) -> Job[None]:
        """Solve samples again until their incoming traces are among those that `trace_modes` can express."""
        rough = self._precisions > max(_NOISY * goal, self.precision)
        rows = np.flatnonzero(self._stale(trace_modes, goal) | rough)
        targets = trace_modes.nearest(self.germs[rows], self.incoming()[rows])
        anderson = Anderson(_MOST_STEPS)
        lost = np.zeros(len(self), dtype=bool)
        for _ in range(_MOST_STEPS):
            if not len(rows):
                break
            moves = targets - self.incoming()[rows]
            solved = yield from self._move(rows, anderson.step(self.traces[rows], moves))
            lost[rows[~solved]] = True
            going = solved & self._stale(trace_modes, goal, ~lost)[rows]
            rows = rows[going]
            targets = targets[going]
            anderson.keep(going)
        lost[rows] = True
        if lost.any() and lost.mean() < 0.5:  # if most are, the fit is left to show what is wrong
            self._keep(~lost)

    def _stale(self, trace_modes: TraceModes, goal: float, counted: np.ndarray | bool = True) -> np.ndarray:
        """Mark the samples that must move, for the others' unexplained traces to stay within their share."""
        incoming = self.incoming()
        slopes = np.maximum(np.fmax(self._slopes, self._softness(incoming)), self.lipschitz)
        errors = slopes * trace_modes.unexplained(self.germs, incoming) / self.size
        return largest(errors**2 * self.weights * counted, (_STALE * goal) ** 2 * self.weights.sum())

    def _softness(self, incoming: np.ndarray) -> np.ndarray:
        """Guess each sample's Lipschitz constant, from how much more its trace deforms than its incoming one.

        A patch that has become soft magnifies any error of its incoming trace by that much.
        """
        if not len(self.flux_modes):
            return np.zeros(len(self))
        stiffness = self.tangent.stiffness @ self.flux_modes.T
        deformed = np.linalg.norm(self.traces @ stiffness, axis=1)
        driven = np.linalg.norm(incoming @ stiffness, axis=1)
        # What a typical sample has beyond its incoming trace comes from the patch's own loads.
        by_own_loads = max(np.median(deformed) - 2 * np.median(driven), 0)
        rounding = _ROUNDING * np.abs(stiffness).max() * np.linalg.norm(self.traces, axis=1)
        return (
            deformed / np.maximum(driven + by_own_loads, _MOST_SOFTNESS**-1 * deformed + rounding + 1e-300)
            - 1
        )

    def _move(self, rows: np.ndarray, steps: np.ndarray) -> Job[np.ndarray]:
        """Solve samples again at moved traces, and mark those that have a solution there."""
        if not self.linear:
            longest = _LONGEST_STEP * np.maximum(self.size, np.abs(self.traces[rows]).max(axis=1, initial=0))
            steps = steps * (longest / np.maximum(np.abs(steps).max(axis=1, initial=0), longest))[:, None]
        corrections = yield from self._solved(
            self.germs[rows], self.traces[rows] + steps, self.corrections[rows]
        )
        solved = np.isfinite(corrections).all(axis=1)
        rows = rows[solved]
        changes = corrections[solved] - self.corrections[rows]
        moves = np.linalg.norm(steps[solved] - self.feedback(changes), axis=1)
        moves /= np.sqrt(max(steps.shape[1], 1)) * self.size
        slopes = np.linalg.norm(self.scaled(changes), axis=1) / np.maximum(
            moves, _MEASURABLE * self._precisions[rows] + _ROUNDING
        )
        self._slopes[rows] = np.fmax(self._slopes[rows], slopes)
        self.traces[rows] += steps[solved]
        self.corrections[rows] = corrections[solved]
        self._precisions[rows] = self.precision
        return solved

    def _keep(self, rows: np.ndarray) -> None:
        self.germs = self.germs[rows]
        self.weights = self.weights[rows]
        self.traces = self.traces[rows]
        self.corrections = self.corrections[rows]
        self._precisions = self._precisions[rows]
        self._slopes = self._slopes[rows]

    def _solved(self, germs: np.ndarray, traces: np.ndarray, predicted: np.ndarray) -> Job[np.ndarray]:
        """Return the corrections at germs (samples, own germs), with rows of NaN where a solve fails."""
        basis = self._setting.model.basis
        every = np.zeros((len(germs), len(basis)))
        every[:, self.own] = germs
        linear = self.tangent.apply(traces)
        outputs = yield Request(
            self.number,
            basis.values(every, self.patch.variables),
            traces,
            (predicted + linear)[:, self.patch.field],
            nominal=self._setting.coupled.states[self.number],
            precision=self.precision,
            optional=self.patch.assembled,
        )
        return outputs - linear
