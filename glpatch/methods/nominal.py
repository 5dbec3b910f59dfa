"""The coupled problem with every variable at its median, by Newton's method on the interfaces."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from glpatch.common.errors import SolveError
from glpatch.linalg.system import Strategy, Unanchored, rough_solution
from glpatch.methods.global_model import GlobalModel
from glpatch.methods.level import balancing_level
from glpatch.model.model import Model
from glpatch.model.patch import Tangent, nudges
from glpatch.parallel.scheduler import Job, Scheduler, ask
from glpatch.parallel.worker import Request, Worker

_PESSIMISM = 10
"""The bound on rounding is at least this many times the error that it causes."""


@dataclass(frozen=True)
class Nominal:
    """The global field and each patch's outputs, with the global model linearised near them.

    `states` are the trace and the field at which each patch was linearised, and so factored.
    """

    global_model: GlobalModel
    field: np.ndarray
    outputs: list[np.ndarray]
    states: list[tuple[np.ndarray, np.ndarray]]

    @property
    def remainders(self) -> list[np.ndarray]:
        parts = zip(self.global_model.model.patches, self.outputs, self.global_model.tangents, strict=True)
        return [outputs - tangent.apply(self.field[patch.dofs]) for patch, outputs, tangent in parts]

    def correction(self) -> np.ndarray:
        fluxes = [
            row[None, patch.flux]
            for patch, row in zip(self.global_model.model.patches, self.remainders, strict=True)
        ]
        return self.global_model.solve(self.global_model.scattered(fluxes))[0] - self.field


def solve_nominal(model: Model, scheduler: Scheduler, precision: float) -> Nominal:
    """Iterate until the correction is under `precision`, relative to the spread of u."""
    with scheduler.timing("global solves"):
        field = filled_solution(model, scheduler.strategy)
    try:
        return _iterated(model, scheduler, precision, field)
    except (Unanchored, SolveError):
        if (level := balancing_level(model, scheduler)) is None:
            raise
    field[model.free] = level
    return _iterated(model, scheduler, precision, field)


def _iterated(model: Model, scheduler: Scheduler, precision: float, field: np.ndarray) -> Nominal:
    def solve_patches(field: np.ndarray, near: Nominal | None) -> list[np.ndarray]:
        requests = []
        for i, patch in enumerate(model.patches):
            trace, guess, state = field[None, patch.dofs], None, None
            if near:
                moved = near.global_model.tangents[i].apply(trace - near.field[patch.dofs])
                guess, state = (near.outputs[i] + moved)[:, patch.field], near.states[i]
            requests.append(
                Request(i, model.basis.median[None, patch.variables], trace, guess, nominal=state)
            )
        return [rows[0] for rows in scheduler.run(map(ask, requests))]

    def linearised(field: np.ndarray, outputs: list[np.ndarray], earlier: GlobalModel | None) -> Nominal:
        tangents = scheduler.run(_tangent(model, i, field, row) for i, row in enumerate(outputs))
        states = [(field[p.dofs], row[p.field]) for p, row in zip(model.patches, outputs, strict=True)]
        with scheduler.timing("global solves"):
            if earlier:
                earlier.linearise(tangents)
            return Nominal(
                earlier or GlobalModel(model, tangents, scheduler.strategy), field, outputs, states
            )

    state = linearised(field, solve_patches(field, None), None)
    anchor, fresh = field, True
    for _ in range(100):
        correction = state.correction()
        length, target = np.abs(correction).max(), (state.field + correction)[model.free]
        # Rounding, or a solver that prints few digits, ends the progress somewhere below `size`.
        size = max(np.abs(target).max(initial=0), np.abs(model.fixed_values).max())
        spread = np.ptp(target) if len(target) else 0
        if length <= max(precision * spread, 1e-13 * size):
            break
        trial, shrink = None, 1.0
        for damping in 0.5 ** np.arange(12 if fresh else 1):
            field = state.field + damping * correction
            with suppress(SolveError):
                candidate = Nominal(state.global_model, field, solve_patches(field, state), state.states)
                shrink = np.abs(candidate.correction()).max() / length
                if shrink < 1 - damping / 4:
                    trial = candidate
                    break
            if length < 1e-5 * size:
                break
        if trial is None and fresh:
            if length < 1e-5 * size:
                break
            raise SolveError("the coupled problem does not converge with every variable at its median")
        state, fresh = trial or state, False
        if trial is None or shrink > 0.2:
            state, anchor, fresh = (
                linearised(state.field, state.outputs, state.global_model),
                state.field,
                True,
            )
    else:
        raise SolveError("the coupled problem does not converge with every variable at its median")
    if np.abs(state.field - anchor).max() > 1e-2 * spread:
        state = linearised(state.field, state.outputs, state.global_model)
    rounding = state.global_model.system.rounding
    if rounding > _PESSIMISM * scheduler.strategy.tolerance:
        model.notes.append(
            f"the global model is so badly conditioned that rounding may change u by up to {rounding:.0e} "
            "of its size, which no check sees. Lessen the contrast of its coefficients or cells, if you can"
        )
    return state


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
