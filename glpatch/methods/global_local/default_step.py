"""The default method's local step: tangent stand-ins, kept samples and a goal that tightens."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from glpatch.chaos.algebra import Algebra, TooManyTerms
from glpatch.chaos.checked import floored
from glpatch.chaos.expansion import Expansion, Factored
from glpatch.chaos.laws import Variables
from glpatch.common.errors import NotReached
from glpatch.common.options import Options
from glpatch.methods.global_local import tuning
from glpatch.methods.global_local.domain_fit import DomainFit
from glpatch.methods.global_local.echo import echoes
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_local.local_step import Check, Entangled, LocalStep
from glpatch.methods.global_local.patch_fit import PatchFit, next_goal
from glpatch.methods.inheritance import inherited
from glpatch.methods.nominal import solve_nominal
from glpatch.model.model import Model
from glpatch.parallel.scheduler import Scheduler
from glpatch.results.record import Step

_EXACT = 1e-11
"""With no variables the solution at the medians is the answer."""


class DefaultStep(LocalStep):
    """docs/method.md explains it, and `tuning` holds its numbers."""

    def __init__(self, model: Model, variables: Variables, scheduler: Scheduler, options: Options) -> None:
        nominal = solve_nominal(model, scheduler, tuning.NOMINAL_PRECISION if len(variables) else _EXACT)
        super().__init__(nominal.global_model, variables, scheduler, options)
        self.remainders = [Factored.of(Expansion.constant(row)) for row in nominal.remainders]
        sizes = [np.sqrt(nominal.field**2 @ model.space.weights)]
        for problem, outputs in zip(self.problems, nominal.outputs, strict=True):
            patch = problem.patch
            problem.nominal = nominal.states[problem.number]
            sizes.append(np.linalg.norm(patch.weighted(outputs[None], nominal.field[None, patch.dofs])))
        self.measure.sizes = floored(np.array(sizes))
        algebra = Algebra(variables.basis)
        self._patches = [
            PatchFit(
                problem,
                remainder.mean,
                variables,
                self.measure,
                algebra,
                options,
                inherited(scheduler.inherited, problem.number, model.basis, problem.patch.variables),
                len(self.problems),
            )
            for problem, remainder in zip(self.problems, self.remainders, strict=True)
            if len(variables)
        ]
        self._fits: list[PatchFit | DomainFit] = [*self._patches, *filter(None, [self.domain])]
        self._probes = variables.random(tuning.MODE_PROBES, np.random.default_rng([options.seed, 4]))
        self._noise = 0.0
        self._distances: list[float] = []
        self._failures = 0
        self._excess = 0.0
        self._fitted = False
        # A solver that is a black box has no cheap Jacobian for whole solves.
        chosen = options.relaxation or options.iterations
        self._may_hand_over = not chosen and len(self._fits) > 1 and all(p.assembled for p in model.patches)

    def start(self) -> Iterate:
        return Iterate.balancing(self.modes, self.fluxes(), self.storage_errors()[0])

    def aim(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self._failures = 0
        self._excess = 0.0
        for fit in self._fits:
            fit.final = min(fit.final, tuning.FINAL_GOAL * tolerance)
        self._set_precision()

    def accuracy(self) -> float:
        return min([self.tolerance, *(fit.final / tuning.FINAL_GOAL for fit in self._fits)])

    def fit(self, iterate: Iterate, distance: float) -> None:
        if not self._fits:
            return
        run = self.scheduler.run
        run(fit.seed(iterate) for fit in self._patches)
        self._rescale(iterate)
        if not self._fitted:
            for fit, echo in zip(
                self._patches, echoes(self, [fit.samples for fit in self._patches]), strict=True
            ):
                fit.echo = echo
        run(fit.probe(iterate) for fit in self._patches)
        if embedded := self._embed_strong_patches():
            run(fit.probe(iterate) for fit in self._patches)
        # The traces are off by what the last step leaves, and by the error of the fits behind them.
        error = self._contraction() * distance + max(fit.learner.error for fit in self._fits)
        self._noise = tuning.NOISE_PER_GOAL * max((f.goal for f in self._fits if f.goal > f.final), default=0)
        if embedded:  # the next step then comes from another iteration than the last
            self._noise = np.inf
        self._require_locality()
        try:
            run(fit.fit(iterate, error, self._probes) for fit in self._patches)
        except TooManyTerms:
            self.give_up("a patch depends on the others through too many terms. Use --method monolithic")
        if self.domain:
            with self.scheduler.timing("global solves"):
                self.domain.fit(iterate, next_goal(self.domain.goal, self.domain.final, 1.0, error))
        self.remainders = [fit.remainder for fit in self._patches]
        self._fitted = True

    def incoming(self, number: int, iterate: Iterate) -> Expansion:
        return self._patches[number].incoming(iterate, self._patches[number].final)

    def bounds(self) -> tuple[float, float]:
        # A factor this small is already stable for the largest gain seen. What embedded patches pass
        # back and forth is never amplified.
        gains = [
            min(fit.largest_gain, 1) if fit.problem.embedded else fit.largest_gain for fit in self._patches
        ]
        return 1 / (1 + max(gains, default=0)), 2.0

    def give_up(self, reason: str) -> NoReturn:
        if self._may_hand_over:
            raise Entangled("the iteration between the patches did not converge")
        raise NotReached(reason)

    def seen(self, number: int) -> float:
        weights = self._patches[number].learner.weights
        return weights.sum() / weights.max()

    def noise(self) -> float:
        return self._noise

    def weak(self) -> bool:
        if self.model.domain and self.model.domain.random_matrix:
            return False  # the gains were measured in the surroundings at the medians
        return (
            max((max(fit.largest_feedback, fit.echo) for fit in self._patches), default=0) < tuning.WEAK_BELOW
        )

    def settled(self, history: Sequence[Step]) -> bool:
        if not self._fits:
            return True
        if not all(fit.goal <= fit.final or fit.learner.stalled for fit in self._fits):
            self._distances = []
            return False
        last = history[-1]
        attained = max(fit.learner.error if fit.learner.stalled else fit.final for fit in self._fits)
        # The error that is left gathers at the parameters where the iteration is slowest.
        slowest = min(self._largest_gain() or self._contraction(), tuning.SLOWEST_CONTRACTION)
        left = last.distance * (slowest / (1 - slowest) + abs(1 - (last.relaxation or 1)))
        # Each new fit moves the traces a little, which may be all that is left.
        self._distances.append(last.distance)
        before, recent = self._distances[: -tuning.IDLE_STEPS], self._distances[-tuning.IDLE_STEPS :]
        return left <= attained or min(recent) > tuning.IDLE_PROGRESS * min(before, default=np.inf)

    def known_errors(self) -> np.ndarray:
        errors = super().known_errors()
        for number, fit in enumerate(self._patches):
            errors[number + 1] = fit.learner.error if fit.learner.stalled else 0
        return errors

    def learn_from(self, check: Check, excess: float) -> None:
        for fit, batches in zip(self._patches, check.solved, strict=False):
            for solved in batches:
                fit.adopt(solved)
        if excess <= 1:
            return
        self._failures += excess > tuning.PROGRESS * self._excess
        self._excess = excess
        self._distances = []
        self._require_hope(check)
        misfits = []
        for fit, batches in zip(self._patches, check.solved, strict=True):
            rows = [
                (s.remainders - fit.remainder.evaluate(self.model.basis, s.germs))
                * np.sqrt(s.weights)[:, None]
                for s in batches
            ]
            misfits.append(np.linalg.norm(fit.scaled(np.vstack(rows))))
        factor = np.clip(tuning.TIGHTENING[1] / excess, *tuning.TIGHTENING)
        # A quantity's error cannot be traced to one fit, so then they all tighten.
        everywhere = check.errors.max() <= self.tolerance
        if everywhere:
            factor = max(tuning.TIGHTENING[1] / excess, tuning.QUANTITY_TIGHTENING)
            for each in self._fits:  # they may be far better than their goals
                each.final = min(each.final, max(tuning.FINAL_GOAL * check.errors.max(), factor * each.final))
        for fit, error, misfit in zip(self._patches, check.errors[1:], misfits, strict=True):
            if (
                everywhere
                or error > tuning.NEAR_MISS * self.tolerance
                or misfit > tuning.BLAMED_MISFIT * max(misfits)
            ):
                fit.final *= factor
        if self.domain:
            self.domain.final *= factor
        self._set_precision()

    def shares(self) -> list[list[Expansion]]:
        return [fit.shares() for fit in self._patches] if self._fitted else super().shares()

    def counts(self) -> tuple[list[int], list[int], list[int]]:
        terms = [len(remainder.terms) for remainder in self.remainders]
        return [len(fit.learner.germs) for fit in self._patches] or [1] * len(terms), terms, terms

    def _require_locality(self) -> None:
        if not self._may_hand_over:
            return
        mutual = sum(fit.coupling > tuning.MUTUAL_COUPLING for fit in self._patches) > 1
        if mutual and len(self.variables) <= tuning.FEW_VARIABLES:
            raise Entangled("the patches depend strongly on each other")
        if any(fit.learner.stalled and fit.coupling > tuning.MUTUAL_COUPLING for fit in self._patches):
            raise Entangled("a patch depends too strongly on the others to be fitted alone")

    def _require_hope(self, check: Check) -> None:
        self._require_locality()
        names = [*(f"patch '{fit.problem.patch.name}'" for fit in self._patches), "the domain"]
        for name, fit in zip(names, self._fits, strict=False):
            to_blame = fit.learner.error > min(self.tolerance, tuning.BLAMED_STALL * check.errors.max())
            if fit.learner.stalled and to_blame and self._excess > tuning.WORTH_ANOTHER_CHECK:
                raise NotReached(
                    f"the error of {name} stays near {fit.learner.error:.1e} with "
                    f"{len(fit.learner.germs)} samples. Its solver is noisy, as remeshing is, "
                    "or its response is not smooth in the variables. "
                    "Loosen the tolerance, raise max_samples, or use --method monte-carlo"
                )
        if self._failures >= tuning.MOST_CHECKS or self.accuracy() < tuning.FINEST or not self._fits:
            what = f"the checked error stays near {check.errors.max():.1e}"
            if check.errors.max() <= self.tolerance:
                what = "the error of a quantity stays above its own tolerance"
            self.give_up(f"{what}, although the fits keep tightening")

    def _set_precision(self) -> None:
        for fit in self._patches:
            fit.problem.precision = tuning.SOLVE_PRECISION * fit.final / tuning.FINAL_GOAL

    def _embed_strong_patches(self) -> bool:
        def is_strong(fit: PatchFit) -> bool:
            if len(fit.problem.patch.dofs) > tuning.LONG_INTERFACE:
                return max(fit.feedback, fit.echo) > tuning.EMBED_LONG_ABOVE
            return fit.feedback > tuning.EMBED_ABOVE or fit.echo > tuning.EMBED_ECHO

        strong = [
            f for f in self._patches if f.problem.patch.assembled and not f.problem.embedded and is_strong(f)
        ]
        with self.scheduler.timing("global solves"):
            for fit in strong:
                fit.embed(self.global_model.compliance(fit.problem.number))
        return bool(strong)

    def _contraction(self) -> float:
        """Estimate what share of its error a global step leaves."""
        known = [fit.sensitivity for fit in self._patches if fit.sensitivity is not None]
        return min(1.0, max(known, default=1.0))

    def _largest_gain(self) -> float:
        return max((fit.largest_gain for fit in self._patches), default=0.0)

    def _rescale(self, iterate: Iterate) -> None:
        sizes = np.array([iterate.size, *(fit.measured_size() for fit in self._patches)])
        with self.scheduler.timing("global solves"):
            self.rescale(sizes, iterate, first=not self._fitted)
