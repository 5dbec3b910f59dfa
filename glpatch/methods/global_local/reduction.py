"""Building the reduced model, in rounds of falling error."""

from collections.abc import Callable, Sequence

import numpy as np

from glpatch.chaos.checked import floored
from glpatch.common.errors import NotReached, concerning
from glpatch.methods.coupled import DIVERGES
from glpatch.methods.global_local.enrichment import LEAST_FIRST_SIZE, enrich, first_sizes
from glpatch.methods.global_local.modes import DROPPED_FLUX, Modes
from glpatch.methods.global_local.patch_surrogate import PatchSurrogate
from glpatch.methods.global_local.pilot import Pilot, Points, pilot_sequence
from glpatch.methods.global_local.reduced_domain import ReducedDomain
from glpatch.methods.global_local.reduced_model import ReducedModel
from glpatch.methods.outcome import STORED_SHARE
from glpatch.methods.references import SOLVE_SHARE
from glpatch.methods.setting import Setting
from glpatch.methods.validation import Check

_FIRST_GOAL = 3e-2
"""In the first round each patch sees the others at their medians, so its fit need not be good."""
_STRIDE = 30.0
"""Each round's goal is smaller than the last by this factor."""
_NEARLY_FINAL = 3.0
"""A goal within this factor of the final one is not worth a round of its own."""
_MOST_REPEATS = 8
"""After so many rounds at the final goal, the check is left to say what is wrong."""
_PILOT_POINTS = 256
"""The fewest points of the pilot. It also has twice as many as any patch has samples."""
_LEAST_SOLVED = 0.5
"""The share of them at which the reduced model must have a solution."""
_NO_COMMON_SOLUTION = (
    "the patches' polynomials have no common solution at most samples. Use --method monolithic"
)
_WORST_POINTS = 8
"""So many of a failed check's points, the worst, become samples."""
_SOLVED_FAILURES = 4
"""So many of the points at which a patch has failed are solved truly in a round."""


class Reduction:
    """The reduced basis, the patches' polynomials and the projected domain, and how they are improved.

    Attributes:
        error: The goal of the last round that was completed.
        means: About the mean of each mode's amplitude.
    """

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        model = setting.model
        domain = setting.coupled.domain
        shared = _shared_germs(setting)
        self._sequence = pilot_sequence(
            setting.variables, shared, np.random.default_rng([setting.options.seed, 7])
        )
        self._least_points = max(_PILOT_POINTS, 4 * int(shared.sum()))
        self._hard = Points(*self._sequence.draw(0))
        with setting.scheduler.timing("global solves"):
            self.modes = Modes(setting.global_model, dense=bool(domain and domain.depends_on_field))
            setting.global_model.measure.rescale(first_sizes(setting, Points(*self._sequence.draw(16))))
        self.domain = ReducedDomain(domain, self.modes) if domain else None
        self.patches = [
            PatchSurrogate(setting, self.modes, number, shared) for number in range(len(model.patches))
        ]
        self.error = _FIRST_GOAL * _STRIDE
        self.means = np.empty(0)
        self._final = np.inf
        for number, patch in enumerate(model.patches):
            nominal = setting.coupled.nominal_corrections[number][None, patch.flux]
            self.modes.absorb(number, nominal, DROPPED_FLUX * _FIRST_GOAL)

    def aim(self, final: float, tolerance: float) -> None:
        """Set the relative error of u that each patch, and the domain, is to end with."""
        self._final = min(self._final, final)
        for patch in self.patches:
            patch.final = min(patch.final, final)
            patch.samples.precision = SOLVE_SHARE * tolerance

    def improve(self) -> bool:
        """Take rounds until every patch's fit has reached its final goal, for the traces that it now gets.

        Returns:
            False if a patch turns out to be unsuited to a polynomial.
        """
        options = self._setting.options
        steps = self._setting.history.steps
        repeats = 0
        while True:
            goal = self.error / _STRIDE
            goal = self._final if goal < _NEARLY_FINAL * self._final else goal
            pilot = self._pilot(goal)
            behind = [patch for patch in self.patches if not patch.is_current(pilot)]
            settled = self.error <= self._final and (not behind or repeats >= _MOST_REPEATS)
            if len(steps) >= options.iterations if options.iterations else settled:
                return True
            if len(steps) >= options.max_iterations:
                raise NotReached(f"it needs more than max_iterations = {options.max_iterations}")
            self._round(behind, pilot, goal)
            repeats += self.error <= self._final
            self.error = goal
            if any(patch.unsuited for patch in behind):
                return False

    def learn_from(self, check: Check, blamed: Sequence[PatchSurrogate], factor: float) -> Points:
        """Tighten the goals of some patches and of the domain, and sample a failed check's worst points.

        Returns:
            Those points.
        """
        points = Points(
            np.vstack([s.germs for s in check.solves]), np.concatenate([s.weights for s in check.solves])
        )
        regions = len(check.errors)
        squares = np.vstack([solves.squares[:, :regions] for solves in check.solves])
        worst = np.argsort(-points.weights * squares.max(axis=1), kind="stable")[:_WORST_POINTS]
        rows = [row for solves in check.solves for row in solves.solutions]
        solutions = np.array([rows[row] for row in worst])
        self._hard += points[worst]
        self._final *= factor
        for patch in blamed:
            patch.final = factor * min(patch.final, max(patch.polynomial.error, factor * patch.final))
        self._setting.scheduler.run(patch.adopt(points[worst], solutions) for patch in blamed)
        return points[worst]

    def reduced_model(self, goal: float) -> ReducedModel:
        """Return the reduced model as it stands, to be solved to a relative error of `goal`."""
        self._solve_modes()
        return ReducedModel(self.modes, [patch.polynomial for patch in self.patches], self.domain, goal)

    def _round(self, patches: Sequence[PatchSurrogate], pilot: Pilot, goal: float) -> None:
        """Sample and fit some patches, at the incoming traces that the pilot shows."""
        scheduler = self._setting.scheduler

        def own(patch: PatchSurrogate) -> float:
            return patch.final if goal <= self._final else max(goal, patch.final)

        scheduler.run(patch.explore(pilot) for patch in patches)
        self._solve_failures(patches)
        self._rescale(pilot)
        self._absorb(patches, own)
        scheduler.run(patch.learn(pilot, own(patch)) for patch in patches)
        self._solve_failures(patches)
        self._absorb(patches, own)
        history = self._setting.history
        history.add(
            max((patch.polynomial.error for patch in self.patches), default=goal),
            self._setting.options.relaxation,
        )
        terms = [len(patch.polynomial.corrections.terms) for patch in self.patches]
        history.fitted([len(patch.samples) for patch in self.patches], terms, terms)

    def _pilot(self, goal: float) -> Pilot:
        """Bring the domain's modes up to `goal`, and solve the reduced model at fresh points."""
        self._sequence.follow(term for patch in self.patches for term in patch.reach())
        degree = max((patch.trace_degree for patch in self.patches), default=0)
        self._sequence.degrees[:] = np.maximum(self._sequence.degrees, degree)
        count = max([self._least_points, *(2 * len(patch.samples) for patch in self.patches)])
        points = Points(*self._sequence.draw(count)) + self._hard
        with self._setting.scheduler.timing("global solves"):
            if self.domain:
                enrich(
                    self._setting,
                    self.domain,
                    lambda germs: self.reduced_model(goal).solve(germs),
                    self._sequence,
                    self._hard,
                    goal,
                )
            amplitudes = self.reduced_model(goal).solve(points.germs, self._setting.options.relaxation)
        solved = np.isfinite(amplitudes).all(axis=1)
        if solved.mean() < _LEAST_SOLVED:
            raise NotReached(DIVERGES if self._setting.options.relaxation else _NO_COMMON_SOLUTION)
        self.means = np.average(amplitudes[solved], axis=0, weights=points.weights[solved])
        return Pilot(points[solved], amplitudes[solved])

    def _rescale(self, pilot: Pilot) -> None:
        """Measure errors against the sizes of u that the pilot and the patches' samples show."""
        measure = self._setting.global_model.measure
        sketches = (
            self.modes.base_sketch + pilot.amplitudes @ self.modes.sketches[: pilot.amplitudes.shape[1]]
        )
        outside = np.sqrt(np.average(np.sum(sketches**2, axis=1), weights=pilot.points.weights))
        sizes = np.array([outside, *(patch.samples.measured_size() for patch in self.patches)])
        if self.error > _FIRST_GOAL:  # the pilot does not yet show what the patches' variables do outside
            sizes[0] = max(sizes[0], LEAST_FIRST_SIZE * sizes.max())
        with self._setting.scheduler.timing("global solves"):
            measure.rescale(floored(sizes))

    def _absorb(self, patches: Sequence[PatchSurrogate], goal_of: Callable[[PatchSurrogate], float]) -> None:
        for patch in patches:
            patch.absorb(goal_of(patch))
        self._solve_modes()

    def _solve_modes(self) -> None:
        with self._setting.scheduler.timing("global solves"):
            self.modes.solve_new(
                STORED_SHARE * min(self._final, 1) * self._setting.global_model.measure.sizes[0]
            )

    def _solve_failures(self, patches: Sequence[PatchSurrogate]) -> None:
        """Solve the true problem where a patch has failed. That gives it a sample, or names the cause."""
        coupled = self._setting.coupled
        assert coupled.nominal is not None
        for patch in patches:
            if not patch.samples.failed:
                continue
            points = sum(patch.samples.failed[1:], patch.samples.failed[0])[:_SOLVED_FAILURES]
            guesses = np.tile(coupled.nominal, (len(points), 1))
            with concerning(f"patch '{patch.samples.patch.name}' has no solution at a sample"):
                solutions = coupled.solve(
                    self._setting.model.basis.values(points.germs), guesses, self._final
                )
            self._hard += points
            self._setting.scheduler.run([patch.adopt(points, solutions)])
            patch.samples.failed.clear()


def _shared_germs(setting: Setting) -> np.ndarray:
    """Mark the germs that act on the domain, or on more than one patch."""
    model = setting.model
    users = np.zeros(len(model.basis), dtype=int)
    for patch in model.patches:
        users[model.basis.behind(patch.variables)] += 1
    if model.domain:
        users[model.basis.behind(model.domain.variables)] += 2
    return users > 1
