"""The meshes' error in each quantity: its change when every cell's degree is raised by one.

This is a hierarchical estimate. It is solved with the nominal factors, and on the same cells.
"""

from dataclasses import replace

import numpy as np

from glpatch.checks.corners import is_singular, jump_in_values
from glpatch.checks.state import State
from glpatch.checks.two_level import TwoLevelResult
from glpatch.fem.specification import component_read
from glpatch.results.review import Estimate, Review

_WORK = 3_000_000
"""The steps of the iteration times the quadrature points. A sound mesh needs 2 to 4 steps."""
_FEWEST_STEPS, _MOST_STEPS = 8, 60
"""Bounds on the steps that are allowed. Long cells that lock in bending take about 20."""
_ROUNDING = 1e-9
"""A change under this share of a value comes from the solver."""
_SINGULAR = 0.01
"""At a singular point, one degree more changes a gradient by more than this share."""
_FLOOR = 0.1
"""A quantity's size is at least this share of the largest thing of its kind in the model."""
_LOCKED = 0.15
"""Cells are taken to lock if one degree more changes u by this share of its range."""


def estimate_mesh_errors(state: State, review: Review) -> None:
    """Fill in the `estimates` of a review, and what goes with them."""
    points = sum(block.points.measure.size for region in state.regions for block in region.cells)
    solution = state.problem.solve(state.residuals, int(np.clip(_WORK // points, _FEWEST_STEPS, _MOST_STEPS)))
    changes = state.changes(solution.correction)
    sizes = np.array([_size(state, review, column) for column in range(len(changes))])
    changes[np.abs(changes) <= _ROUNDING * np.maximum(sizes, np.abs(state.values))] = 0
    culprits = _culprits(state, solution, changes)
    for column, part in enumerate(state.model.quantities):
        value = float(state.values[column])
        change = float(changes[column])
        spot = state.effects.spots.get(column)
        corner = None
        if spot and abs(change) > _SINGULAR * sizes[column] and part.extreme:
            has_gradient = any(postprocessor.has_gradient for postprocessor in part.extreme.postprocessors)
            corner = spot.point.tolist() if has_gradient and is_singular(state, spot) else None
        elif change and (jump := jump_in_values(state, column)) is not None:
            corner = jump.tolist()
        if np.isfinite(change):
            review.estimates[part.name] = Estimate(
                value, change, float(sizes[column]), state.names[culprits[column]], corner
            )
    for part in state.model.quantities:  # a formula is as singular as what it is made from
        if part.formula and part.name in review.estimates:
            inputs = (
                review.estimates.get(state.model.quantities[i].name) for i in part.formula.inputs.values()
            )
            corner = next((each.corner for each in inputs if each and each.corner), None)
            review.estimates[part.name] = replace(review.estimates[part.name], corner=corner)
    review.locking = _locks(state, solution)
    review.settled = solution.settled


def _culprits(state: State, solution: TwoLevelResult, changes: np.ndarray) -> np.ndarray:
    """Return the number of the region whose mesh causes most of each quantity's change.

    One more coarse solve tells the domain from the patches. Among those, it is the one in which the quantity
    is read, or else the one with the largest error in energy.
    """
    if len(state.regions) == 1 or not changes.any():
        return np.zeros(len(changes), dtype=int)
    problem = state.problem
    local = problem.split(solution.local)
    by_domain = state.changes(problem.deflated(problem.correction(problem.of_domain(solution.local))))
    energies = [abs(np.vdot(*pair)) for pair in zip(local[1:], state.residuals[1:], strict=True)]
    patches = np.full(len(changes), 1 + np.argmax(energies))
    for number, region in enumerate(state.regions[1:], 1):
        patches[
            [column for column, share in region.body.region.shares.items() if share.on_field is not None]
        ] = number
    for column, spot in state.effects.spots.items():
        patches[column] = spot.region or patches[column]
    return np.where(np.abs(by_domain) > np.abs(changes - by_domain), 0, patches)


def _size(state: State, review: Review, column: int) -> float:
    """Return the size of a quantity: its value, unless that is near 0 or holds a large offset of u."""
    value = abs(float(state.values[column]))
    extreme = state.model.quantities[column].extreme
    shares = [r.body.region.shares[column] for r in state.regions if column in r.body.region.shares]
    if any(share.on_field is not None for share in shares) or (
        extreme and component_read(extreme.postprocessors[0]) is not None
    ):
        return float(np.clip(value, _FLOOR * state.span, state.span))
    if any(share.component is not None for share in shares):
        return max(value, _FLOOR * float(np.abs([each.values for each in review.resultants]).max(initial=0)))
    return max(value, _FLOOR * state.effects.magnitude(column))


def _locks(state: State, solution: TwoLevelResult) -> bool:
    if state.model.space.components == 1:
        return False
    return bool(np.abs(solution.correction.change).max() > _LOCKED * state.span > 0)
