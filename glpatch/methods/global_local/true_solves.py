"""The true solution at chosen samples, by the global-local iteration on each of them."""

from dataclasses import dataclass

import numpy as np

from glpatch.chaos.expansion import tamed
from glpatch.methods.global_local.anderson import Anderson
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_local.local_step import LocalStep

CHECK_SHARE = 0.25
"""A check needs each error only to about this share of itself."""
_MOST_STEPS = 30
_MEMORY = 6
_ROUNDING = 1e-11
"""A relative move of the traces that no solve resolves."""


@dataclass(frozen=True)
class TrueSolves:
    """Every array has a row for each sample.

    Attributes:
        fields: The global ones.
        outputs: Of each patch.
        incoming: The traces that each patch was last solved at.
        remainders: Of those solves.
        left: How far from the true traces the iteration may have stopped, if it ran out of steps.
    """

    fields: np.ndarray
    outputs: list[np.ndarray]
    incoming: list[np.ndarray]
    remainders: list[np.ndarray]
    left: np.ndarray


def solve_samples(
    local: LocalStep, iterate: Iterate, germs: np.ndarray, share: float, negligible: np.ndarray | float = 0.0
) -> TrueSolves:
    """Solve every patch at the surrogate's traces, and take global steps with the true fluxes.

    Each sample goes on until its next step is under a `share` of the way that it has come, or under
    its `negligible` relative distance.
    """
    model, problems, scheduler = local.model, local.problems, local.scheduler
    values, spans = model.basis.values(germs), local.global_model.spans
    lengths = [len(patch.dofs) for patch in model.patches]
    scale = np.repeat(local.measure.sizes[1:] * np.sqrt(lengths), lengths)

    def stacked(parts: list[np.ndarray], samples: int) -> np.ndarray:
        return np.hstack([np.empty((samples, 0)), *parts]) / scale

    with scheduler.timing("fitting"):
        traces, fluxes = iterate.traces_at(germs), iterate.fluxes_at(germs)
        remainders = [tamed(remainder, model.basis, germs) for remainder in local.remainders]
    start = stacked(traces, len(germs))
    at = stacked([p.incoming(*pair) for p, *pair in zip(problems, traces, fluxes, strict=False)], len(germs))
    fields, left = np.empty((len(germs), model.space.size)), np.zeros(len(germs))
    own = fluxes[-1] if local.domain else None
    floors = np.maximum(
        np.broadcast_to(negligible, len(germs)), max([_ROUNDING, *(p.precision for p in problems)])
    )
    active, anderson = np.arange(len(germs)), Anderson(_MEMORY)
    for step in range(_MOST_STEPS):
        some, incoming = germs[active], at[active] * scale
        solved = scheduler.run(
            problem.solve(some, incoming[:, span], known[active])
            for problem, span, known in zip(problems, spans, remainders, strict=True)
        )
        for known, rows in zip(remainders, solved, strict=True):
            known[active] = rows
        fluxes = [rows[:, patch.flux] for rows, patch in zip(solved, model.patches, strict=True)]
        with scheduler.timing("global solves"):
            loads = local.global_model.scattered(fluxes, len(active))
            if local.domain and own is not None:
                fields[active], own[active] = local.domain.problem.solve(values[active], loads, own[active])
            else:
                fields[active] = local.global_model.solve(loads)
        on_interfaces = fields[np.ix_(active, local.global_model.interfaces)]
        reached = [
            p.incoming(on_interfaces[:, s], f) for p, s, f in zip(problems, spans, fluxes, strict=True)
        ]
        moves = stacked(reached, len(active)) - at[active]
        steps = anderson.step(at[active], moves)
        left[active] = np.maximum(np.linalg.norm(moves, axis=1), np.linalg.norm(steps, axis=1))
        travelled = np.linalg.norm(on_interfaces / scale - start[active], axis=1)
        # A first move shows the distance left only if the patches are known to feel their traces weakly.
        enough = np.inf if local.weak() and share >= CHECK_SHARE else share * travelled * (step > 0)
        going = left[active] > np.maximum(enough, floors[active])
        left[active[~going]] = 0
        if not going.any() or step + 1 == _MOST_STEPS:
            break
        active = active[going]
        at[active] += steps[going]
        anderson.keep(going)
    outputs = [
        r + p.tangent.apply(fields[:, p.patch.dofs]) for p, r in zip(problems, remainders, strict=True)
    ]
    at *= scale
    return TrueSolves(fields, outputs, [at[:, span] for span in spans], remainders, left)
