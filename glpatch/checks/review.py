"""All the checks, in their order."""

from collections.abc import Iterable, Sequence

import numpy as np

from glpatch.case.region import CaseRegion
from glpatch.checks.balance import check_balance
from glpatch.checks.coarse import NominalJacobian
from glpatch.checks.coverage import check_coverage
from glpatch.checks.load_cases import merged
from glpatch.checks.mesh_error import estimate_mesh_errors
from glpatch.checks.patch_size import Surroundings
from glpatch.checks.plausibility import implausible
from glpatch.checks.state import State
from glpatch.common.errors import InputError, SolveError
from glpatch.common.options import Options
from glpatch.methods.case_solvers import CaseSolvers
from glpatch.methods.global_model import GlobalModel
from glpatch.methods.nominal import solve_nominal
from glpatch.model.model import Model
from glpatch.parallel.journal import Journal
from glpatch.parallel.pool import SerialPool
from glpatch.parallel.scheduler import Scheduler
from glpatch.parallel.worker import Worker
from glpatch.results.review import Review

_PRECISION = 1e-8
"""Of a solve that serves for the checks alone, whose figures are shown to six digits."""
_MOST_CELLS = 1_000_000
"""Rank 0 makes the checks alone, and needs about a kilobyte for each cell."""


def review_model(
    global_model: GlobalModel,
    scheduler: Scheduler,
    whole: np.ndarray,
    states: Sequence[tuple[np.ndarray, np.ndarray] | None],
) -> Review:
    """Check a model by its solution at the variables' medians.

    Args:
        global_model: Holds the model, and the factors of its operator with the patches' tangents.
        scheduler: Reaches the patches' factors.
        whole: The solution, as `WholeLayout` arranges it. Three digits are enough.
        states: The trace and the field at which each patch is factored.
    """
    model = global_model.model
    assert model.outline is not None
    jacobian = NominalJacobian(global_model, scheduler, states, model.outline.couplings)
    try:
        with np.errstate(all="ignore"):  # a change that is not finite gives no estimate
            return _review(State(model, _stated(model), whole, jacobian))
    except (InputError, SolveError) as error:  # the study itself may well be possible
        return Review(notes=[f"the model was not checked at its medians: {error}"])


def _review(state: State) -> Review:
    model = state.model
    review = Review()
    check_balance(state, review)
    surroundings = Surroundings(state)
    check_coverage(state, review, surroundings.differing)
    review.warnings += implausible(state)
    if model.quantities and state.is_uniform:
        if not review.warnings:  # which would say why
            review.notes.append("u is uniform at the medians, so they tell nothing of the meshes' error")
    elif model.quantities:
        surroundings.check_sizes(review)
        estimate_mesh_errors(state, review)
    return review


def solve_and_review(model: Model, options: Options) -> Review:
    """Solve at the medians on this rank alone, and check the model by that."""
    scheduler = _own_scheduler(model, options)
    if model.load_cases:
        return review_cases(CaseSolvers(model, scheduler, _PRECISION), range(len(model.load_cases.names)))
    nominal = solve_nominal(model, scheduler, _PRECISION)
    return review_model(nominal.coupled.global_model, scheduler, nominal.whole, nominal.coupled.states)


def review_cases(cases: CaseSolvers, numbers: Iterable[int]) -> Review:
    """Check a model by the solutions at the medians of the load cases with these `numbers`."""
    reviews = {}
    for number in numbers:
        solver = cases.solvers[number]
        whole = np.asarray(solver.nominal)
        reviews[number] = review_model(solver.global_model, cases.schedulers[number], whole, solver.states)
    return merged(cases.model, reviews)


def _own_scheduler(model: Model, options: Options) -> Scheduler:
    pool = SerialPool()
    pool.employ(Worker(model, options.petsc_options), send=False)
    return Scheduler(pool, len(model.patches), Journal(), options, lambda: None)


def _stated(model: Model) -> list[CaseRegion]:
    """Return each region's equation, or raise with what stands in the way of the checks."""
    assert model.outline is not None
    if len(model.space.dofmap) + sum(len(patch.space.dofmap) for patch in model.patches) > _MOST_CELLS:
        raise InputError(f"it has over {_MOST_CELLS:,} cells")
    regions = []
    for patch, state in zip([None, *model.patches], model.outline.regions, strict=True):
        if patch and not patch.assembled:
            raise InputError(f"patch '{patch.name}' has a solver of its own")
        if (region := state()) is None:
            owner = f"patch '{patch.name}'" if patch else "the domain"
            raise InputError(f"the equation of {owner} cannot be read")
        regions.append(region)
    return regions
