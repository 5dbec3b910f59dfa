"""The coupled problem with every variable at its median, and the global operator that it leads to."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from glpatch.common.errors import InputError, SolveError
from glpatch.linalg.system import Strategy, Unanchored, rough_solution
from glpatch.methods.coupled import CoupledSolver, PatchState
from glpatch.methods.global_model import GlobalModel
from glpatch.methods.level import balancing_level
from glpatch.model.model import Model
from glpatch.model.patch import Tangent, nudges
from glpatch.model.whole import WholeLayout
from glpatch.parallel.scheduler import Job, Scheduler, ask
from glpatch.parallel.worker import Request, Worker

_PESSIMISM = 10
"""The bound on rounding is at least this many times the error that it causes."""
_STALE = 0.05
"""With a larger contraction factor at the medians, the tangents are taken again at the solution."""


@dataclass(frozen=True)
class Nominal:
    """The solution at the medians.

    Attributes:
        coupled: Solves at any other sample, with the global model linearised near this solution.
        whole: The solution, as `WholeLayout` arranges it.
    """

    coupled: CoupledSolver
    whole: np.ndarray


def solve_nominal(
    model: Model,
    scheduler: Scheduler,
    precision: float,
    relaxation: float | None = None,
    solves: int = 0,
    relinearise: bool = True,
) -> Nominal:
    """Solve to a `precision` relative to the size of u.

    Args:
        relaxation: For the solves at other samples; see `CoupledSolver`.
        solves: About how many global solves will follow, which decides between factors and multigrid.
        relinearise: Take the tangents again at the solution, if the first ones converge slowly.
    """
    failure: Exception | None = None
    linear = _linear_patches(model, scheduler)
    for start in _starts(model, scheduler, linear):
        try:
            global_model, states, outputs, whole = _solved_from(
                model, scheduler, precision, start, solves, relinearise
            )
            break
        except (SolveError, Unanchored) as error:
            failure = error
    else:
        assert failure is not None
        raise failure
    rounding = global_model.system.rounding
    if rounding > _PESSIMISM * scheduler.strategy.tolerance:
        model.notes.append(
            f"the global model is so badly conditioned that rounding may change u by up to {rounding:.0e} "
            "of its size, which no check sees. The usual causes are a very slender part, and a great "
            "contrast between coefficients or cells"
        )
    coupled = CoupledSolver(global_model, scheduler, whole, states, relaxation)
    coupled.nominal_corrections = outputs
    coupled.linear = linear
    return Nominal(coupled, whole)


def solve_like(
    other: CoupledSolver, model: Model, scheduler: Scheduler, precision: float, relaxation: float | None
) -> Nominal:
    """Solve a model that differs from the `other` solver's only in its loads, with that one's factors."""
    global_model = other.global_model.with_loads_of(model)
    whole = _iterated(global_model, scheduler, other.states, other.nominal_corrections, precision)[0]
    coupled = CoupledSolver(global_model, scheduler, whole, other.states, relaxation)
    coupled.nominal_corrections = other.nominal_corrections
    coupled.linear = other.linear
    return Nominal(coupled, whole)


def _linear_patches(model: Model, scheduler: Scheduler) -> list[bool]:
    """Say of each patch whether its equations are linear in u."""
    nothing = np.empty((1, 0))
    requests = (
        Request(number, nothing, nothing, nothing, kind="classify") for number in range(len(model.patches))
    )
    return [bool(answer[0, 0]) for answer in scheduler.run(map(ask, requests))]


def _starts(model: Model, scheduler: Scheduler, linear: list[bool]) -> Iterator[np.ndarray | None]:
    """Yield first guesses of the global field, the cheapest first. None stands for the state of rest.

    A solid at rest has a sound tangent, as a linear patch has anywhere. A temperature of zero may not.
    """
    if all(linear) or (model.space.components > 1 and all(patch.assembled for patch in model.patches)):
        yield None
    with scheduler.timing("global solves"):
        field = filled_solution(model, scheduler.strategy)
    anchored = field.any() or model.fixed.any()
    if anchored:
        yield field
    if (level := balancing_level(model, scheduler)) is not None:
        yield np.where(np.isin(np.arange(len(field)), model.free), level, field)
    if not anchored:
        yield field


def _solved_from(
    model: Model,
    scheduler: Scheduler,
    precision: float,
    start: np.ndarray | None,
    solves: int,
    relinearise: bool,
) -> tuple[GlobalModel, list[PatchState], list[np.ndarray], np.ndarray]:
    """Linearise the patches at a first guess, and solve.

    Returns:
        The global model, where the patches were last linearised, their corrections, and the whole solution.
    """
    layout = WholeLayout(model)
    field = np.zeros(model.space.size) if start is None else start
    outputs = [np.zeros(patch.outputs) for patch in model.patches]
    if start is not None:
        outputs = _patch_solves(model, scheduler, field)
    tangents, states = _linearised(model, scheduler, field, outputs)
    with scheduler.timing("global solves"):
        global_model = GlobalModel(model, tangents, scheduler.strategy, solves)
    corrections = _corrections(outputs, tangents, states)
    whole, coupled = _iterated(global_model, scheduler, states, corrections, precision)
    if relinearise and len(model.basis) and (coupled.has_failed or (coupled.contraction or 0) > _STALE):
        field = whole[layout.regions[0]]
        outputs = _patch_solves(model, scheduler, field, [whole[part] for part in layout.regions[1:]])
        tangents, states = _linearised(model, scheduler, field, outputs)
        with scheduler.timing("global solves"):
            global_model.linearise(tangents)
        return global_model, states, _corrections(outputs, tangents, states), whole
    return global_model, states, corrections, whole


def _iterated(
    global_model: GlobalModel,
    scheduler: Scheduler,
    states: Sequence[PatchState | None],
    corrections: list[np.ndarray],
    precision: float,
) -> tuple[np.ndarray, CoupledSolver]:
    """Solve at the medians, from a guess of the patches' corrections. Also return the solver that did so."""
    model = global_model.model
    with scheduler.timing("global solves"):
        fluxes = [row[None, patch.flux] for row, patch in zip(corrections, model.patches, strict=True)]
        field = global_model.solve(global_model.scattered(fluxes))[0]
    inside = [
        (row + tangent.apply(field[patch.dofs]))[patch.field]
        for row, tangent, patch in zip(corrections, global_model.tangents, model.patches, strict=True)
    ]
    guess = np.concatenate([field, *inside, np.zeros(len(model.quantities))])
    coupled = CoupledSolver(global_model, scheduler, None, states, monolithic=False)
    try:
        return coupled.solve(model.basis.median[None], guess[None], precision)[0], coupled
    except InputError:
        _patch_solves(model, scheduler, field)  # a patch's own message is the plainer one
        raise


def _corrections(
    outputs: list[np.ndarray], tangents: list[Tangent], states: list[PatchState]
) -> list[np.ndarray]:
    triples = zip(outputs, tangents, states, strict=True)
    return [row - tangent.apply(trace) for row, tangent, (trace, _) in triples]


def _patch_solves(
    model: Model, scheduler: Scheduler, field: np.ndarray, guesses: list[np.ndarray] | None = None
) -> list[np.ndarray]:
    """Return each patch's outputs at the medians, for the traces of a global field."""
    requests = (
        Request(
            number,
            model.basis.median[None, patch.variables],
            field[None, patch.dofs],
            None if guesses is None else guesses[number][None],
        )
        for number, patch in enumerate(model.patches)
    )
    return [rows[0] for rows in scheduler.run(map(ask, requests))]


def _linearised(
    model: Model, scheduler: Scheduler, field: np.ndarray, outputs: list[np.ndarray]
) -> tuple[list[Tangent], list[PatchState]]:
    tangents = scheduler.run(_tangent(model, number, field, row) for number, row in enumerate(outputs))
    states = [
        (field[patch.dofs], row[patch.field]) for patch, row in zip(model.patches, outputs, strict=True)
    ]
    return tangents, states


def filled_solution(model: Model, strategy: Strategy | None = None) -> np.ndarray:
    """Solve with the domain's own material in place of the patches, as a first guess."""
    field = model.fixed_values.copy()
    with suppress(Unanchored):  # a patch may hold the only condition that fixes u
        field[model.free] = rough_solution(
            model.operator + model.filling[0],
            model.load + model.filling[1],
            np.flatnonzero(~model.fixed),
            field,
            strategy or Strategy(),
            model.space.coordinates,
            model.space.components,
        )[model.free]
    return field


def require_anchored(model: Model) -> None:
    """Build every patch, and refuse a problem that does not fix u, without solving it."""
    model = model.load_cases.switched if model.load_cases else model
    field, worker, tangents = filled_solution(model), Worker(model), []
    for i, patch in enumerate(model.patches):
        trace = field[None, patch.dofs]
        # Any state but zero will do, at which a term such as u**3 would seem to fix nothing.
        state = np.full((1, patch.space.size), trace.sum() / max(trace.size, 1) or 1.0)
        tangents.append(
            worker(Request(i, model.basis.median[None, patch.variables], trace, state, kind="linearise"))[0]
        )
    GlobalModel(model, tangents, Strategy())


def _tangent(model: Model, number: int, field: np.ndarray, outputs: np.ndarray) -> Job[Tangent]:
    patch = model.patches[number]
    values, trace, solution = (
        model.basis.median[None, patch.variables],
        field[patch.dofs],
        outputs[None, patch.field],
    )
    if patch.has_tangent:
        return (yield Request(number, values, trace[None], solution, kind="linearise"))
    traces, step = nudges(trace)
    nudged = yield Request(number, np.repeat(values, len(traces), axis=0), traces)
    return Tangent.dense((nudged - outputs) / step)
