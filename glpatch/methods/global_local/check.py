"""Measuring a solution's error at parameters that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glpatch.chaos.learner import upper_estimate
from glpatch.methods.global_local.local import LocalProblem
from glpatch.methods.global_model import GlobalModel, Iterate
from glpatch.methods.outcome import Solution, region_sizes
from glpatch.parallel.scheduler import Scheduler

_MAX_STEPS = 12


@dataclass(frozen=True)
class Check:
    """What a check found.

    Attributes:
        errors: An upper estimate of the relative error in each region, the outside first.
        quantity_errors: The same for each quantity, but absolute.
        germs: The fresh parameters. They favour the ends of each law, where errors gather.
        weights: Make up for that.
        incoming: For each patch, the last incoming traces that it was solved at.
        remainders: For each patch, the remainders of those solves.
    """

    errors: np.ndarray
    quantity_errors: np.ndarray
    germs: np.ndarray
    weights: np.ndarray
    incoming: list[np.ndarray]
    remainders: list[np.ndarray]


def check(
    global_model: GlobalModel,
    problems: Sequence[LocalProblem],
    scheduler: Scheduler,
    solution: Solution,
    iterate: Iterate,
    germs: np.ndarray,
    weights: np.ndarray,
    weak: bool,
) -> Check:
    """Solve every patch at the surrogate's traces, and take global steps with the true fluxes.

    If the remainders are known to depend only weakly on the traces (`weak`), one step lands on the
    true solution. Otherwise each sample is iterated, with its own secant steps, until it has.
    """
    model, patches = global_model.model, global_model.model.patches
    values, sizes = model.basis.values(germs), region_sizes(model, solution, iterate.traces)
    with scheduler.timing("fitting"):
        predicted = [region.realise(model.basis, germs) for region in solution.regions]
        first = [trace.evaluate(model.basis, germs) for trace in iterate.traces]
        fluxes = [flux.evaluate(model.basis, germs) for flux in iterate.fluxes]
    at = [problem.incoming(*pair) for problem, *pair in zip(problems, first, fluxes, strict=True)]
    remainders = [-trace @ problem.tangent for problem, trace in zip(problems, first, strict=True)]
    for patch, rows, flux, field in zip(patches, remainders, fluxes, predicted[1:], strict=True):
        rows[:, patch.flux] = flux
        rows[:, patch.field] += field

    def stacked(moves: Sequence[np.ndarray]) -> np.ndarray:
        parts = [move / (size * np.sqrt(move.shape[1])) for move, size in zip(moves, sizes[1:], strict=True)]
        return np.hstack([np.empty((len(germs), 0)), *parts])

    factors, previous = np.ones((len(germs), 1)), None
    for step in range(_MAX_STEPS):
        remainders = scheduler.run(
            p.solve(values, *pair) for p, *pair in zip(problems, at, remainders, strict=True)
        )
        fluxes = [rows[:, patch.flux] for rows, patch in zip(remainders, patches, strict=True)]
        with scheduler.timing("global solves"):
            fields = global_model.balance(fluxes, len(germs))
        moves = [
            p.incoming(fields[:, p.patch.dofs], flux) - g
            for p, flux, g in zip(problems, fluxes, at, strict=True)
        ]
        delta = stacked(moves)
        if previous is not None:
            change = delta - previous
            factors *= -np.sum(change * previous, axis=1, keepdims=True) / (
                np.sum(change**2, axis=1, keepdims=True) + 1e-300
            )
            factors = np.clip(factors, 0.01, 30)
        travelled = stacked(
            [fields[:, patch.dofs] - start for patch, start in zip(patches, first, strict=True)]
        )
        left = np.linalg.norm(np.maximum(factors, 1) * delta)
        if weak or left <= max(0.25 * np.linalg.norm(travelled), 1e-11) or step + 1 == _MAX_STEPS:
            break
        previous, at = delta, [g + factors * move for g, move in zip(at, moves, strict=True)]

    outputs = [
        rows + fields[:, p.patch.dofs] @ p.tangent for rows, p in zip(remainders, problems, strict=True)
    ]
    squares = [(fields - predicted[0]) ** 2 @ model.space.weights]
    for patch, rows, field, start in zip(patches, outputs, predicted[1:], first, strict=True):
        misfit = rows.copy()
        misfit[:, patch.field] -= field
        squares.append(np.sum(patch.weighted(misfit, fields[:, patch.dofs] - start) ** 2, axis=1))
    misfits = model.quantity_values(fields, outputs)
    for column, quantity in zip(misfits.T, solution.quantities, strict=True):
        column -= quantity.evaluate(model.basis, germs)[:, 0]
    errors, quantity_errors = (
        upper_estimate(weights[:, None] * s) for s in (np.array(squares).T, misfits**2)
    )
    return Check(errors / sizes, quantity_errors, germs, weights, at, remainders)
