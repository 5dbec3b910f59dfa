"""Loads that come to nothing: those that a support takes, and those that are placed where the mesh is not."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from glpatch.case.boundaries import Placed
from glpatch.case.expressions import AXES, Node
from glpatch.case.region import CaseRegion
from glpatch.checks.linearised import assembled, term_values
from glpatch.checks.points import QuadraturePoints
from glpatch.checks.state import State
from glpatch.common.errors import place
from glpatch.mesh.grid import Grid

_ROUNDING = 1e-9
"""A share of a load that stands for nothing."""


def idle_loads(state: State) -> list[str]:
    """Return a warning for each load that has no effect."""
    return [*_taken_by_supports(state), *_misplaced_conditions(state), *_misplaced_supplies(state)]


def _taken_by_supports(state: State) -> Iterator[str]:
    """Warn of each load that acts only on Dirichlet unknowns, or only across a sliding support."""
    acts: dict[str, bool] = defaultdict(bool)
    for region, field in zip(state.regions, state.fields, strict=True):
        body = region.body
        free = np.ones(body.space.size, dtype=bool)
        free[body.region.supports.unknowns] = False
        for placed, blocks in zip(body.region.conditions, region.facets, strict=True):
            terms = [[node] for node in placed.condition.inflows(len(field))]
            covering = [block.points for block in blocks]
            values = [term_values(points, terms, points.jet(body.space, field)) for points in covering]
            parts = (
                (points, points.tested(body.space, v)) for points, v in zip(covering, values, strict=True)
            )
            load = np.abs(assembled(body.space, parts)).T.ravel() if blocks else np.zeros(1)
            if load.any():
                moves = bool(load[free].sum() > _ROUNDING * load.sum())
                acts[placed.condition.caption] |= moves and not _presses_on_slides(body.region, placed)
        for nodal in body.region.loads:
            load = np.abs(nodal.vector.toarray()[0] * nodal.factor.evaluate(body.named))
            if load.any():
                acts[nodal.caption] |= bool(load[free].sum() > _ROUNDING * load.sum())
    for name, acting in acts.items():
        if not acting:
            yield (
                f"{name} has no effect, since a support holds those nodes in its direction and takes all of "
                "it. Put it on another boundary, or free that component"
            )


def _presses_on_slides(region: CaseRegion, placed: Placed) -> bool:
    """Say whether a condition is a pressure whose facets all lie on sliding supports."""
    if placed.condition.channel != "pressure":
        return False
    sliding = np.concatenate([np.empty(0, dtype=int), *(slide.facets for slide in region.slides)])
    acting = np.intersect1d(placed.facets, region.space.grid.facets_of(region.cells))
    return bool(np.isin(acting, sliding).all())


def _misplaced_conditions(state: State) -> Iterator[str]:
    """Warn of each load on a boundary whose expression of the place is zero on all its facets."""
    narrow = {load.caption for region in state.regions for load in region.body.region.loads}
    acts: dict[str, bool] = defaultdict(bool)
    for region in state.regions:
        for placed, blocks in zip(region.body.region.conditions, region.facets, strict=True):
            nodes = list(placed.condition.inflow.values())
            if blocks and placed.condition.is_load:
                covering = [block.points for block in blocks]
                acts[placed.condition.caption] |= not _is_misplaced(nodes, covering)
    for name, acting in acts.items():
        if not acting and name not in narrow:
            yield _zero_everywhere(name, "the mesh", state.regions[0].body.space.grid)


def _misplaced_supplies(state: State) -> Iterator[str]:
    """Warn of each source, reaction or body force that is zero in all the cells that it was written for."""
    domain = state.regions[0].body
    grid = domain.space.grid
    narrow = " ".join(load.caption for region in state.regions for load in region.body.region.loads)
    for name, region in zip(state.names, state.regions, strict=True):
        for key, nodes in region.body.region.equation.supplies.items():
            if key in narrow or not _is_misplaced(nodes, [block.points for block in region.cells]):
                continue
            if region.body is domain:
                if _is_misplaced(nodes, domain.in_cells(np.arange(len(grid.cells)))):  # beneath patches too
                    yield _zero_everywhere(f"{key} in the domain", "the mesh", grid)
            elif _written_out(nodes) != _written_out(domain.region.equation.supplies.get(key, [])):
                yield _zero_everywhere(f"{key} in '{name}'", "that patch", region.body.space.grid)


def _written_out(nodes: Sequence[Node]) -> list[tuple[str, Any]]:
    """Return a list that is equal for expressions that were parsed from the same text."""
    return [(part.op, part.value) for node in nodes for part in node.walk()]


def _is_misplaced(nodes: Sequence[Node], blocks: Sequence[QuadraturePoints]) -> bool:
    """Say whether expressions depend on the place, and are zero at these points whatever the variables."""
    if all(node.names.isdisjoint(AXES) for node in nodes):
        return False
    products = (part for node in nodes for part in node.walk() if part.op == "*")
    if any(factor.is_zero for product in products for factor in product.args):  # switched off on purpose
        return False
    return all(_vanishes(node, points) for points in blocks for node in nodes)


def _vanishes(node: Node, points: QuadraturePoints) -> bool:
    """Say whether a factor of the place alone makes an expression zero at all the points."""
    if node.names.issubset(AXES):
        return not np.any(points.evaluate([node])[0])
    zero = (_vanishes(argument, points) for argument in node.args)
    match node.op:
        case "*" | "and":
            return any(zero)
        case "+" | "neg" | "shared" | "or":
            return all(zero)
        case "/":
            return next(zero)
        case "where":
            test, chosen, otherwise = zero
            return otherwise and (test or chosen)
    return False


def _zero_everywhere(name: str, where: str, grid: Grid) -> str:
    lower, upper = grid.bounds
    return (
        f"{name} has no effect, since it is zero everywhere. Check its coordinates and their unit: "
        f"{where} reaches from {place(lower)} to {place(upper)}"
    )
