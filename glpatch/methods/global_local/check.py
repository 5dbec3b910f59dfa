"""Measuring a solution's error at parameters that it has not seen."""

from collections import Counter

import numpy as np

from glpatch.chaos.checked import floored
from glpatch.chaos.learner import upper_estimate
from glpatch.chaos.sampling import SobolSequence
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_local.local import LocalProblem
from glpatch.methods.global_local.local_step import Check, LocalStep, Solved
from glpatch.methods.global_local.screen import screen, screening_points
from glpatch.methods.global_local.trace_modes import emphasis
from glpatch.methods.global_local.true_solves import CHECK_SHARE, TrueSolves, solve_samples
from glpatch.methods.outcome import Solution
from glpatch.parallel.scheduler import Job

_LEAST_SAMPLES = 24
"""Enough for an error that is spread over the parameters. The screen looks for the others."""
_SAMPLES_PER_CHECK = 8
"""A fit with many samples has high degrees, whose error is uneven: check one point for so many of them."""
_MOST_DOUBLINGS = 2
"""Failed checks show an uneven error, which one of many checks would miss by chance. So from the third
check at one tolerance on, the points double each time, up to so many times."""
_NEGLIGIBLE = 0.01
"""A sample whose traces move by less than this share of the tolerance, with its weight, is converged."""
_TRUTH_SHARE = 0.005
"""A true quantity is wanted to this share of the surrogate's error."""


class Checker:
    """Checks all the regions together at a few points, and then each patch alone at many."""

    def __init__(self, local: LocalStep) -> None:
        self._local = local
        rng = np.random.default_rng([local.options.seed, 1])
        self._fresh = SobolSequence(local.variables, rng, range(len(local.variables)))
        self._screens = 0
        self._checks: Counter[float] = Counter()

    def check(self, solution: Solution, iterate: Iterate) -> Check:
        local = self._local
        check = self._together(solution, iterate)
        np.maximum(check.errors, local.known_errors(), out=check.errors)
        if check.errors.max() > local.tolerance or not len(local.variables):
            return check
        self._screens += 1
        local.scheduler.run(self._screen(problem, iterate, check) for problem in local.problems)
        if domain := local.domain:
            rng = np.random.default_rng([local.options.seed, 7, self._screens])
            strengths = domain.learner.sequence.emphasis
            with local.scheduler.timing("global solves"):
                for points in screening_points(
                    local.variables, rng, domain.germs, domain.learner.terms, strengths
                ):
                    check.errors[0] = max(check.errors[0], domain.screen(iterate, *points))
        return check

    def true_quantities(self, germs: np.ndarray, iterate: Iterate) -> np.ndarray:
        parts = []
        for some in self._local.global_model.batches(len(germs)):
            true = solve_samples(self._local, iterate, germs[some], _TRUTH_SHARE)
            parts.append(np.where(true.left[:, None] > 0, np.nan, self._quantities(germs[some], true)))
        return np.vstack(parts)

    def _screen(self, problem: LocalProblem, iterate: Iterate, check: Check) -> Job[None]:
        """Raise a patch's error in `check` to what its screens find, and add their solves."""
        local, number = self._local, problem.number
        incoming = local.incoming(number, iterate)
        rng = np.random.default_rng([local.options.seed, 5, self._screens, number])
        spread = incoming.deviations(len(local.variables)) / local.measure.sizes[number + 1]
        terms, strengths = local.remainders[number].terms, emphasis(spread, problem.germs)
        points = screening_points(local.variables, rng, problem.germs, terms, strengths, local.seen(number))
        for germs, weights in points:
            error, solved = yield from screen(local, problem, incoming, germs, weights)
            check.errors[number + 1] = max(check.errors[number + 1], error)
            check.solved[number].append(solved)

    def _together(self, solution: Solution, iterate: Iterate) -> Check:
        local = self._local
        self._fresh.follow(local.modes.terms)
        samples = local.counts()[0] or [0]
        # Every patch is solved at each point, so one hard fit among hundreds must not set their number.
        wanted = min(max(samples) // _SAMPLES_PER_CHECK, sum(samples) // len(samples))
        doublings = int(np.clip(self._checks[local.tolerance] - 1, 0, _MOST_DOUBLINGS))
        self._checks[local.tolerance] += 1
        count = max(_LEAST_SAMPLES << doublings, wanted)
        germs, weights = self._fresh.draw(count if len(local.variables) else 1)
        sizes = self._sizes(solution, iterate)
        squares, solved = [], [list[Solved]() for _ in local.problems]
        for some in local.global_model.batches(len(germs)):
            negligible = _NEGLIGIBLE * local.accuracy() / np.sqrt(weights[some])
            true = solve_samples(local, iterate, germs[some], CHECK_SHARE, negligible)
            squares.append(self._squares(solution, iterate, germs[some], true, sizes))
            for rows, incoming, remainders in zip(solved, true.incoming, true.remainders, strict=True):
                rows.append(Solved(germs[some], weights[some], incoming, remainders))
        errors = upper_estimate(weights[:, None] * np.vstack(squares))
        return Check(errors[: len(sizes)], errors[len(sizes) :], solved)

    def _squares(
        self, solution: Solution, iterate: Iterate, germs: np.ndarray, true: TrueSolves, sizes: np.ndarray
    ) -> np.ndarray:
        """Return the squared errors (samples, regions and then quantities); relative, and absolute."""
        model = self._local.model
        predicted = [region.realise(model.basis, germs) for region in solution.regions]
        squares = [(true.fields - predicted[0]) ** 2 @ model.space.weights]
        for patch, outputs, field in zip(model.patches, true.outputs, predicted[1:], strict=True):
            misfit = outputs.copy()
            misfit[:, patch.field] -= field
            moved = true.fields[:, patch.dofs] - predicted[0][:, patch.dofs]
            squares.append(np.sum(patch.weighted(misfit, moved) ** 2, axis=1))
        relative = np.sqrt(np.array(squares).T) / sizes + true.left[:, None]
        misfits = self._quantities(germs, true) - self._surrogates(solution, germs, predicted)
        return np.hstack([relative, misfits]) ** 2

    def _surrogates(self, solution: Solution, germs: np.ndarray, fields: list[np.ndarray]) -> np.ndarray:
        model = self._local.model
        columns = [quantity.evaluate(model.basis, germs) for quantity in solution.quantities]
        fitted = np.hstack([np.empty((len(germs), 0)), *columns])
        return model.with_extremes(fitted, model.basis.values(germs), fields)

    def _quantities(self, germs: np.ndarray, true: TrueSolves) -> np.ndarray:
        model, domain = self._local.model, self._local.domain
        values = model.basis.values(germs)
        shares = domain.problem.shares(values, true.fields) if domain else 0.0
        return model.quantity_values(true.fields, true.outputs, values, shares)

    def _sizes(self, solution: Solution, iterate: Iterate) -> np.ndarray:
        """Return the root mean square of u in each region; on its interface, for a patch with no field."""
        sizes = [region.size for region in solution.regions]
        for problem, span in zip(self._local.problems, self._local.global_model.spans, strict=True):
            if not problem.patch.has_field:
                sizes[problem.number + 1] = np.linalg.norm(iterate.sketch[:, span]) / np.sqrt(
                    len(problem.patch.dofs)
                )
        return floored(np.array(sizes))
