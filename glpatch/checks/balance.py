"""Each load's resultant and each support's reaction, and whether anything loads the model."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from glpatch.case.boundaries import Placed
from glpatch.case.expressions import AXES, GRADIENT, RADIUS, Node
from glpatch.checks.idle_loads import idle_loads
from glpatch.checks.linearised import assembled, term_values, volume_terms
from glpatch.checks.points import Body, QuadraturePoints
from glpatch.checks.state import State
from glpatch.results.review import Resultant, Review

type Kind = Literal["load", "support"]

_ROUNDING = 1e-9
"""A share of a force, or of u, that stands for nothing."""
_CANCELLED = 1e-8
"""Nodal reactions that balance each other, as under a moment or a thermal strain, leave up to this share."""
_AWAY = 1.0
"""A load that vanishes at the medians is tried again with the variables at about this normal score."""


def check_balance(state: State, review: Review) -> None:
    """Fill in the `resultants` of a review, and warn of loads that have no effect."""
    space = state.model.space
    axes = list(range(space.components))
    stated = state.regions[0].body.region
    if space.components > 1 and stated.equation.weight and RADIUS in stated.equation.weight.names:
        axes = [1]  # around an axis, radial forces cancel by themselves
    review.axes = ["inflow"] if space.components == 1 else [f"along {AXES[axis]}" for axis in axes]
    totals: dict[tuple[str, Kind], np.ndarray] = defaultdict(lambda: np.zeros(space.components))
    for name, values in _loads(state):
        totals[name, "load"] += values
    for name, values in _reactions(state):
        totals[name, "support"] += values
    largest = max((np.abs(values).max() for values in totals.values()), default=0)
    noise = max(_ROUNDING * largest, _CANCELLED * np.abs(state.residuals[0]).sum())
    for (name, kind), values in totals.items():
        values[np.abs(values) < noise] = 0
        review.resultants.append(Resultant(name, kind, values[axes].tolist()))
    review.warnings += idle_loads(state)
    if _is_unloaded(state):
        review.warnings.append(
            "nothing loads the model, so u is the same everywhere and no limit can be reached. "
            "Add a load or a source to the case; a mesh's file gives none"
        )


def _resultant(blocks: Sequence[QuadraturePoints], nodes: Sequence[Node], field: np.ndarray) -> np.ndarray:
    """Integrate an expression for each component, for a `field` (components, nodes)."""
    total = np.zeros(len(nodes))
    for points in blocks:
        jet = points.jet(points.body.space, field) if any(node.order_in_u() for node in nodes) else None
        total += [points.integral(values) for values in points.evaluate(nodes, jet)]
    return total


def _loads(state: State) -> Iterator[tuple[str, np.ndarray]]:
    for name, region, field in zip(state.names, state.regions, state.fields, strict=True):
        stated = region.body.region
        for placed, blocks in zip(stated.conditions, region.facets, strict=True):
            inflow = placed.condition.inflows(len(field))
            if blocks and not all(node.is_zero for node in inflow):
                yield placed.condition.caption, _resultant([block.points for block in blocks], inflow, field)
        for load in stated.loads:
            yield load.caption, load.factor.evaluate(region.body.named) * load.resultants.sum(axis=0)
        for key, nodes in stated.equation.supplies.items():
            if all(node.is_zero for node in nodes):
                continue
            values = _resultant([block.points for block in region.cells], nodes, field)
            if any(
                node.names.intersection(GRADIENT) for node in nodes
            ):  # what one region loses, the next gains
                yield key, values
            elif values.any():
                where = "in the domain" if len(state.names) == 1 else "outside the patches"
                yield f"{key} {where if region is state.regions[0] else f'in {name!r}'}", values


def _reactions(state: State) -> Iterator[tuple[str, np.ndarray]]:
    """Sum the residual over each support. The domain's take what the patches put on their interfaces."""
    pairs = zip(state.regions, state.residuals, strict=True)
    residuals = [(region.embedding.T @ residual.T).ravel() for region, residual in pairs]
    for coupling, residual in zip(state.outline.couplings, residuals[1:], strict=True):
        np.add.at(residuals[0], coupling.coarse, coupling.projection.T @ residual[coupling.fine])
        residual[coupling.fine] = 0
    for region, field, residual in zip(state.regions, state.fields, residuals, strict=True):
        yield from _shared_out(region.body, field, residual.reshape(-1, len(field)).T)
        captions = [p.condition.caption for p in region.body.region.conditions if p.condition.sliding]
        for caption, slide in zip(captions, region.slides, strict=False):
            yield caption, _resultant(slide.points, slide.reaction, field)


def _shared_out(body: Body, field: np.ndarray, residual: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Give each support its part of a `residual` (components, nodes).

    At a node that supports share, each takes the flux through its own facets, and an even part of the rest.
    """
    supports = [placed for placed in body.region.conditions if placed.condition.values]
    marks = [_dirichlet_marks(body, placed) for placed in supports]
    counts = np.sum(marks, axis=0)
    fluxes = [np.zeros(residual.shape)] * len(supports)
    if np.max(counts) > 1 and not body.region.reduced:  # whose mean stress on a facet is far off
        fluxes = [
            _facet_flux(body, field, placed) * dirichlet
            for placed, dirichlet in zip(supports, marks, strict=True)
        ]
    rest = (residual - np.sum(fluxes, axis=0)) / np.maximum(counts, 1)
    for placed, dirichlet, flux in zip(supports, marks, fluxes, strict=True):
        yield placed.condition.caption, ((flux + rest) * dirichlet).sum(axis=1)


def _dirichlet_marks(body: Body, placed: Placed) -> np.ndarray:
    """Mark the unknowns (components, nodes) that a condition holds."""
    space = body.space
    dirichlet = np.zeros((space.components, space.nodes), dtype=bool)
    for component in placed.condition.values:
        dirichlet[component, space.facet_nodes(placed.facets)] = True
        dirichlet[component, placed.nodes] = True
    return dirichlet


def _facet_flux(body: Body, field: np.ndarray, placed: Placed) -> np.ndarray:
    """Integrate flux . n against each shape function on a condition's facets, as (components, nodes)."""
    parts = []
    for points in body.on_facets(placed.facets):
        terms = term_values(points, volume_terms(body), points.jet(body.space, field))
        terms[:, 0] = (terms[:, 1:] * points.normal).sum(axis=1)
        terms[:, 1:] = 0
        parts.append((points, points.tested(body.space, terms)))
    return assembled(body.space, parts)


def _away(state: State) -> Iterator[Body]:
    """Yield each region with its variables away from their medians, each by a different amount."""
    basis = state.model.basis
    scores = _AWAY * np.sqrt(np.linspace(0.5, 1, len(basis)))
    named = dict(zip(basis.names, basis.values(basis.from_scores(scores[None]))[0], strict=True))
    for region in state.regions:
        stated = region.body.region
        yield Body(stated, np.array([named.get(name, value) for name, value in stated.nominal.items()]))


def _is_unloaded(state: State) -> bool:
    """Say whether u is uniform, and would stay so at other values of the variables."""
    if not state.is_uniform:
        return False
    level = state.bounds[0][:, None]
    for body in _away(state):
        stated = body.region
        if not stated.names().issuperset(stated.nominal):  # a variable acts where expressions do not show it
            return False
        dirichlet = level[stated.supports.unknowns % len(level), 0]
        if not np.allclose(stated.supports.values(body.named), dirichlet, rtol=_ROUNDING, atol=0):
            return False
        if any(load.factor.evaluate(body.named) for load in stated.loads):
            return False
        if any(np.any(body.at_nodes(slide.value)) for slide in stated.slides):
            return False
        terms = [(body.in_cells(stated.cells), stated.equation.terms())]
        terms += [(body.on_facets(p.facets), p.condition.inflows(len(level))) for p in stated.conditions]
        if any(_is_loaded(points, nodes, level) for blocks, nodes in terms for points in blocks):
            return False
    return True


def _is_loaded(points: QuadraturePoints, nodes: Sequence[Node], level: np.ndarray) -> bool:
    """Say whether any expression keeps one sign for a uniform u just below and just above a `level`."""
    slopes = [0.0] * points.body.space.grid.dimension
    below, above = (
        points.evaluate(nodes, [[value * (1 + side * _ROUNDING), *slopes] for value in level[:, 0]])
        for side in (-1, 1)
    )
    return any(np.any(np.sign(low) * np.sign(high) > 0) for low, high in zip(below, above, strict=True))
