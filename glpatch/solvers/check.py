"""Measuring a solution's error at parameters that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.learner import upper_estimate
from glpatch.solvers.farm import Farm, ask
from glpatch.solvers.global_model import GlobalModel
from glpatch.solvers.outcome import Solution, region_sizes
from glpatch.solvers.workshop import Request

_MAX_STEPS = 12


@dataclass(frozen=True)
class Check:
    """What a check found.

    Attributes:
        errors: An upper estimate of the relative error in each region, the outside first.
        quantity_errors: The same for each quantity, but absolute.
        germs: The fresh parameters.
        traces: For each patch, the last traces that it was solved at.
        remainders: For each patch, the remainders of those solves.
    """

    errors: np.ndarray
    quantity_errors: np.ndarray
    germs: np.ndarray
    traces: list[np.ndarray]
    remainders: list[np.ndarray]


def check(
    global_model: GlobalModel,
    farm: Farm,
    solution: Solution,
    traces: Sequence[Expansion],
    germs: np.ndarray,
    weak: bool,
) -> Check:
    """Solve every patch at the surrogate's traces, and take global steps with the true fluxes.

    If the remainders are known to depend only weakly on the traces (`weak`), one step lands on the
    true solution. Otherwise each sample is iterated, with its own secant steps, until it has.
    """
    model, patches = global_model.model, global_model.model.patches
    values, sizes = model.basis.values(germs), region_sizes(model, solution, traces)
    with farm.timing("fitting"):
        predicted = [region.realise(model.basis, germs) for region in solution.regions]
        first = at = [trace.evaluate(model.basis, germs) for trace in traces]
    guesses = predicted[1:]

    def stacked(moves: Sequence[np.ndarray]) -> np.ndarray:
        parts = [move / (size * np.sqrt(move.shape[1])) for move, size in zip(moves, sizes[1:], strict=True)]
        return np.hstack([np.empty((len(germs), 0)), *parts])

    factors, previous = np.ones((len(germs), 1)), None
    for step in range(_MAX_STEPS):
        requests = [
            Request(i, values[:, patch.variables], at[i], guesses[i]) for i, patch in enumerate(patches)
        ]
        remainders = [
            rows - g @ t
            for rows, g, t in zip(farm.run(map(ask, requests)), at, global_model.tangents, strict=True)
        ]
        with farm.timing("global solves"):
            fields = global_model.balance(
                [r[:, p.flux] for r, p in zip(remainders, patches, strict=True)], len(germs)
            )
        moves = [fields[:, patch.dofs] - g for patch, g in zip(patches, at, strict=True)]
        outputs = [
            r + fields[:, p.dofs] @ t
            for r, p, t in zip(remainders, patches, global_model.tangents, strict=True)
        ]
        delta = stacked(moves)
        if previous is not None:
            change = delta - previous
            factors *= -np.sum(change * previous, axis=1, keepdims=True) / (
                np.sum(change**2, axis=1, keepdims=True) + 1e-300
            )
            factors = np.clip(factors, 0.01, 30)
        travelled = stacked([g - start for g, start in zip(at, first, strict=True)])
        left = np.linalg.norm(np.maximum(factors, 1) * delta)
        if weak or left <= max(0.25 * np.linalg.norm(travelled), 1e-11) or step + 1 == _MAX_STEPS:
            break
        previous, at = delta, [g + factors * move for g, move in zip(at, moves, strict=True)]
        guesses = [rows[:, patch.field] for rows, patch in zip(outputs, patches, strict=True)]

    squares = [(fields - predicted[0]) ** 2 @ model.space.weights]
    for patch, rows, field, start in zip(patches, outputs, predicted[1:], first, strict=True):
        misfit = rows.copy()
        misfit[:, patch.field] -= field
        squares.append(np.sum(patch.weighted(misfit, fields[:, patch.dofs] - start) ** 2, axis=1))
    misfits = model.quantity_values(fields, outputs)
    for column, quantity in zip(misfits.T, solution.quantities, strict=True):
        column -= quantity.evaluate(model.basis, germs)[:, 0]
    return Check(
        upper_estimate(np.array(squares).T) / sizes, upper_estimate(misfits**2), germs, at, remainders
    )
