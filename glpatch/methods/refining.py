"""Refining the patches that yield until the probability of collapse settles, or saying that it has not.

A mesh of displacements can form only some mechanisms, so it overestimates a collapse load. The error of the
meshes at the medians, where the part may still be elastic, does not show that.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from glpatch.case.reading import Case
from glpatch.case.refined import recorded_levels, with_levels
from glpatch.chaos.laws import Variables
from glpatch.chaos.reliability import goal
from glpatch.common.errors import InputError, NotReached, SolveError, counted
from glpatch.common.options import Options
from glpatch.fem.from_case.model import built_case
from glpatch.fem.from_case.refinement import refined_model
from glpatch.linalg.strategy import Strategy
from glpatch.methods.collapse import CollapseMeasure, Levels, Solvable
from glpatch.methods.coupled import CoupledSolver
from glpatch.methods.placing import PlacedModel
from glpatch.methods.reliability import IMMATERIAL
from glpatch.methods.table import true_setting
from glpatch.model.model import Model
from glpatch.parallel.journal import Journal
from glpatch.parallel.pool import Pool
from glpatch.parallel.scheduler import Budget, Scheduler
from glpatch.parallel.worker import Worker
from glpatch.results.study import Study
from glpatch.results.tails import tail_of

_MOST_UNKNOWNS = {2: 10_000, 3: 3000}
"""By dimension, the most unknowns to which a study's patches are refined, since each of its dozens of samples
with no solution takes some 40 factorisations. Patches within it are measured on meshes one level finer."""
_RESOLUTION = 0.15
"""A measured probability may be off by this share of the change that matters."""
_PRECISION = 1e-5
"""Of the solves that measure, which only have to show that there is a solution."""
_NAMED = 4
"""So many patches are named in a message."""
_RISK = (
    "a mesh collapses at a higher load than the part does, so P(no solution) and the probabilities that "
    "include it may be too low"
)
_ADVICE = "Refine the patches that yield until P(no solution) settles"
_LOCKING = (
    "no sample collapsed, which does not show that the part is safe: except in plane stress, a mesh can lock "
    "in plastic flow, and then has a solution beyond the collapse load. Put a limit on a displacement, and "
    "check it with `glpatch verify --mesh`"
)


def unmeasured(reason: str) -> str:
    """Return the warning for a collapse whose mesh error is not known."""
    return f"{_RISK}. By how much was not measured: {reason}. {_ADVICE}"


def has_collapse(study: Study) -> bool:
    """Say whether some samples have no solution, in a solid that can yield."""
    return study.supplement.unsolvable is not None and "plastic_strain" in study.supplement.fields


class _MediansCollapse(SolveError):
    """Finer patches have no solution even at the variables' medians."""


class Refiner:
    """Checks a study's probability of collapse against finer patches, and builds those if it needs them.

    The error that is left on a mesh is taken to be the change from the next coarser one, or twice the change
    to the next finer. That holds for convergence of the first order.

    Args:
        case: That of the first study, with its `model` and `variables`.
        may_refine: If not, every mesh counts as the user's own choice.
        budget: The run's, on which the measuring solves draw too.
        say: Reports a line of progress.
        tick: Is called while solves run.

    Attributes:
        placed: After a study is refused, the finer model, which the pool's workers have.
        warnings: On the last study that was checked.
    """

    repetition = "The probability of collapse needs finer patches"
    placed: PlacedModel

    def __init__(
        self,
        case: Case,
        model: Model,
        variables: Variables,
        may_refine: bool,
        pool: Pool,
        options: Options,
        budget: Budget,
        say: Callable[[str], None],
        tick: Callable[[], None],
    ) -> None:
        self._case = case
        self._model = model
        self._variables = variables
        self._pool = pool
        self._options = options
        self._budget = budget
        self._say = say
        self._tick = tick
        self._free = np.array([may_refine and patch.is_left_to_run for patch in case.patches], dtype=bool)
        self._fixed = np.array([patch.can_yield for patch in case.patches], dtype=bool) & ~self._free
        self._measure: CollapseMeasure | None = None
        self._findings: list[str] = []
        self.warnings: list[str] = []

    def accepts(self, study: Study) -> bool:
        """Check a study of the latest model. If it fails, `placed` gets finer patches."""
        self._findings = []
        self.warnings = []
        if not has_collapse(study):
            if self._options.unsolvable == "failure" and any(
                patch.equation.flows_freely for patch in self._case.patches
            ):
                self.warnings.append(_LOCKING)
            return True
        if any(patch.table.solver for patch in self._case.patches):
            self.warnings.append(unmeasured("a deck cannot be refined"))
            return True
        try:
            self._start_measuring(study)
            if self._free.any() and (level := self._level_needed(study)) > self._level:
                self._build(level)
                return False
            if self._fixed.any():
                self._judge_fixed()
        except _MediansCollapse:
            self.warnings.append(
                f"{_RISK}. With finer patches even the medians could not be solved, so P(no solution) may be "
                f"over a half. {_ADVICE}"
            )
        except (NotReached, SolveError, InputError) as error:
            self.warnings.append(unmeasured(str(error)))
        return True

    def kept(self, earlier: Model) -> dict[int, int]:
        """Map the number of each patch that is unchanged to itself."""
        return {number: number for number in range(len(earlier.patches)) if not self._free[number]}

    def notes(self) -> list[str]:
        """Say what was refined, and what the last check found."""
        if not self._level:
            return self._findings
        given = f"the run gave {self._named(self._free)} refine = {self._level}"
        return [f"{given}, since the collapse load depends on the mesh", *self._findings]

    @property
    def _level(self) -> int:
        """How often the run has refined the patches that are left to it."""
        return recorded_levels(self._case.text) if self._free.any() else 0

    def _start_measuring(self, study: Study) -> None:
        tail = study.supplement.unsolvable
        assert tail is not None
        has_fields = any(patch.table.field for patch in self._case.patches)  # their modes follow the mesh
        self._measure = CollapseMeasure(
            self._solvable,
            self._model.basis,
            tail,
            self._levels(self._level),
            _RESOLUTION * goal(tail.probability),
            None if has_fields else self._measure,
        )

    def _levels(self, level: int, further: int = 0) -> Levels:
        """Return the free patches' `level`, and the `further` halvings of the fixed ones, by patch."""
        return tuple((level * self._free + further * self._fixed).tolist())

    def _probability(self, level: int, further: int = 0) -> float:
        assert self._measure is not None
        return self._measure.probability(self._levels(level, further))

    def _level_needed(self, study: Study) -> int:
        """Return the level at which the probability settles, or else the finest that is affordable."""
        present = self._level
        if not present and not self._is_affordable(self._free, 0):
            self._warn_of_size(self._free)
            return present
        # Every limit includes the collapse, and a change that none of them would notice is not worth a study.
        limits = (tail_of(answer, *limit) for answer in study.answers.values() for limit in answer.limits)
        scale = min((tail.probability for tail in limits), default=0.0)
        finest = max(present, 1)
        while not self._is_settled(finest, finest, scale) and self._is_affordable(
            self._free, finest - present
        ):
            finest += 1
        is_worthwhile = finest > present + 1 or not self._is_settled(finest, present, scale)
        needed = finest if is_worthwhile and self._is_affordable(self._free, finest - present) else finest - 1
        if needed <= present:
            self._judge_free(finest)
        return max(needed, present)

    def _is_settled(self, finest: int, level: int, scale: float = 0.0) -> bool:
        """Say whether the error is small at a `level`, which is the `finest` measured or one coarser."""
        return _is_small(self._probability(finest - 1), self._probability(finest), level < finest, scale)

    def _is_affordable(self, patches: np.ndarray, halvings: int) -> bool:
        dimension = self._case.grid.dimension
        unknowns = sum(self._model.patches[number].space.size for number in np.flatnonzero(patches))
        return unknowns * 2 ** (dimension * halvings) <= _MOST_UNKNOWNS[dimension]

    def _judge_free(self, finest: int) -> None:
        figures = ", ".join(f"{self._probability(level):.3g}" for level in range(finest + 1))
        found = f"with refine = 0 to {finest} in {self._named(self._free)}, P(no solution) is about {figures}"
        if self._is_settled(finest, self._level):
            self._findings.append(f"{found}, so it has settled")
        else:
            self.warnings.append(f"{_RISK}: {found}. The run stopped at {self._level}. {_ADVICE}")

    def _judge_fixed(self) -> None:
        if not self._is_affordable(self._fixed, 0):
            self._warn_of_size(self._fixed)
            return
        present = self._probability(self._level)
        finer = self._probability(self._level, further=1)
        found = (
            f"halving the cells of {self._named(self._fixed)} takes P(no solution) from {present:.3g} to "
            f"about {finer:.3g}"
        )
        if _is_small(present, finer, is_of_coarser=True):
            self._findings.append(f"{found}, so it has settled")
        else:
            self.warnings.append(f"{_RISK}: {found}. The run keeps a mesh that the case sets. {_ADVICE}")

    def _warn_of_size(self, patches: np.ndarray) -> None:
        most = _MOST_UNKNOWNS[self._case.grid.dimension]
        self.warnings.append(unmeasured(f"there are over {most:,} unknowns in {self._named(patches)}"))

    def _named(self, patches: np.ndarray) -> str:
        names = [f"'{self._case.patches[number].table.name}'" for number in np.flatnonzero(patches)]
        if len(names) > _NAMED:
            return counted(len(names), "patch that yields", "patches that yield")
        return f"{'patches' if len(names) > 1 else 'patch'} {', '.join(names)}"

    def _solvable(self, levels: Levels) -> Solvable:
        """Build the problem on other meshes, with the same variables, and give it to the pool."""
        model = refined_model(self._case, 0, np.subtract(levels, self._levels(self._level)).tolist())
        unknowns = sum(patch.space.size for patch in model.patches)
        self._say(f"measuring the collapse, with {unknowns:,} unknowns in the patches")
        self._pool.employ(Worker(model, self._options.petsc_options), send=True)
        scheduler = Scheduler(
            self._pool, len(model.patches), Journal(), self._options, self._tick, self._budget
        )
        scheduler.limited = True
        try:
            coupled = true_setting(model, self._variables, scheduler, self._options).coupled
            assert coupled.nominal is not None
            # The solution at the medians is so rough that it may have been found just beyond a collapse.
            coupled.solve(self._model.basis.median[None], coupled.nominal[None], _PRECISION)
        except SolveError as error:
            raise _MediansCollapse from error
        return partial(_has_solution, coupled)

    def _build(self, level: int) -> None:
        case = with_levels(self._case, level)
        self.placed = PlacedModel(case, *built_case(case, False, Strategy.of(self._options, self._pool)))
        self._case = case
        self._model = self.placed.model
        self._variables = self.placed.variables
        self._pool.employ(Worker(self._model, self._options.petsc_options), send=True)


def _has_solution(coupled: CoupledSolver, values: np.ndarray) -> bool:
    assert coupled.nominal is not None
    return bool(
        np.isfinite(coupled.solve(values[None], coupled.nominal[None], _PRECISION, optional=True)[0, 0])
    )


def _is_small(coarser: float, finer: float, is_of_coarser: bool, scale: float = 0.0) -> bool:
    """Say whether one of two probabilities has as small an error as the reliability method aims at.

    The error is relative to the finer one, or to `scale` if that is larger.
    """
    error = abs(finer - coarser) * (2 if is_of_coarser else 1)
    scale = max(scale, finer)
    return error <= max(goal(scale) * scale, IMMATERIAL)
