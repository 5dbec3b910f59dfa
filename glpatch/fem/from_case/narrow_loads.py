"""Loads that the quadrature rule misses, such as a strip of pressure that is narrower than a cell.

Each is taken out of the weak form, integrated with many points where it needs them, and put on the nodes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import basix
import numpy as np
from scipy.stats import qmc

from glpatch.case.expressions import AXES, UNKNOWN, Node, number
from glpatch.case.region import CaseRegion, NodalLoad
from glpatch.case.separable import products, summands, without
from glpatch.case.sites import Sites
from glpatch.fem.quadrature import rule
from glpatch.mesh.elements import FACET_SHAPES, SIMPLICES

_SHARP = ("<", "<=", ">", ">=", "sign", "min", "max", "exp", "tanh", "erf")
"""The operations with which a narrow load is written."""
_MISSED = 0.01
"""A load is mended if the rule misses more than this share of it."""
_SCREENING = {"facets": 256, "cells": 32}
"""The points in each facet or cell with which a load is first tested."""
_FINEST = 4096
"""The most points in each, with which it is mended."""
_POINTS = 1 << 19
"""The most points for one load in one region, which bounds the time and the memory."""


def mend_narrow_loads(region: CaseRegion) -> None:
    """Move such terms from the region's equation to its `loads`, unless its mesh moves or has a hole."""
    equation = region.equation
    if equation.displacement or equation.hole:
        return
    before = len(region.loads)
    supplies = dict(equation.supplies)
    if not _has_narrow_film(equation.sink):
        for key, nodes in equation.supplies.items():
            if moved := _move(region, dict(enumerate(nodes)), None, f"the narrow part of {key}"):
                supplies[key] = [without(node, moved) for node in nodes]
                sink = [without(node, moved) for node in region.equation.sink]
                region.equation = replace(region.equation, sink=sink, supplies=supplies)
    for position, placed in enumerate(region.conditions):
        inflow = placed.condition.inflow
        if not any(map(_is_sharp, inflow.values())) or _has_narrow_film(list(inflow.values())):
            continue
        facets = placed.facets[np.isin(placed.facets // region.space.grid.facets_per_cell, region.cells)]
        if moved := _move(region, inflow, facets, placed.condition.caption):
            rest = {component: without(node, moved) for component, node in inflow.items()}
            region.conditions[position] = placed._replace(condition=replace(placed.condition, inflow=rest))
    if len(region.loads) > before:
        region.remarks.notes.append(
            "a load is too narrow for the quadrature rule, and is integrated with more points. Its resultant "
            "is then right, but the solution near it needs smaller cells"
        )


def _is_sharp(node: Node) -> bool:
    return any(part.op in _SHARP and not part.names.isdisjoint(AXES) for part in node.walk())


def _has_narrow_film(terms: Sequence[Node]) -> bool:
    """A film has a term in u and one in its ambient. Mending only the second would change that ambient."""
    return len(terms) == 1 and any(_is_sharp(term) and term.names & UNKNOWN for _, term in summands(terms[0]))


def _move(region: CaseRegion, load: Mapping[int, Node], facets: np.ndarray | None, caption: str) -> set[Node]:
    """Add the narrow terms of a load, by component, to the region's `loads`, and return those terms.

    The load acts on the `facets`, or else in the cells.
    """
    weight = region.equation.weight or number(1)
    terms = [(component, *term) for component, node in load.items() for term in summands(node)]
    separated = {
        term: products(term * weight, region.nominal) or []
        for _, _, term in terms
        if _is_sharp(term) and not any(part.op == "nodal" for part in term.walk())
    }
    missed = {shape: _missed(region, shape, facets) for pairs in separated.values() for _, shape in pairs}
    moved = {term for term, pairs in separated.items() if any(len(missed[shape]) for _, shape in pairs)}
    every = np.arange(len(region.cells if facets is None else facets))
    for component, sign, term in terms:
        direction = sign * np.eye(region.space.components)[component]
        for factor, shape in separated[term] if term in moved else ():
            fine = missed[shape]
            for chosen, count in [(fine, _affordable(len(fine))), (np.setdiff1d(every, fine), None)]:
                if not len(chosen):
                    continue
                sites = _sites(region, facets, chosen, count)
                forces = _forces(sites, shape)[..., None] * direction
                loaded = None if facets is None else facets[chosen]
                vector = sites.on_nodes(forces)
                region.loads.append(
                    NodalLoad(factor, vector, loaded, None, forces.sum(axis=1), caption, sites, forces)
                )
    return moved


def _missed(region: CaseRegion, shape: Node, facets: np.ndarray | None) -> np.ndarray:
    """Return the positions among the facets or cells where a load needs more points, if it matters."""
    every = np.arange(len(region.cells if facets is None else facets))
    screening = min(_SCREENING["cells" if facets is None else "facets"], _affordable(len(every)))
    ruled = _sites(region, facets, every, None)
    if screening <= len(ruled.weights) or not len(every) or not _is_sharp(shape):
        return every[:0]
    coarse = np.abs(_forces(ruled, shape)).sum(axis=1)
    screened = np.abs(_forces(_sites(region, facets, every, screening), shape)).sum(axis=1)
    allowed = _MISSED * screened.sum()
    if not abs(screened.sum() - coarse.sum()) > allowed:
        return every[:0]
    # The screening may itself have missed a part of the load, which would lie beside what it found.
    gaps = np.abs(screened - coarse)
    nodes = region.space.dofmap[ruled.cells]
    chosen = np.flatnonzero(np.isin(nodes, nodes[gaps > _MISSED * gaps.max()]).any(axis=1))
    exact = np.abs(_forces(_sites(region, facets, chosen, _affordable(len(chosen))), shape)).sum()
    return chosen if abs(exact - coarse[chosen].sum()) > allowed else every[:0]


def _affordable(entities: int) -> int:
    """Return the most points for each of so many entities. It is a power of 2, as Sobol's points need."""
    return min(_FINEST, 1 << max(_POINTS // max(entities, 1), 1).bit_length() - 1)


def _forces(sites: Sites, shape: Node) -> np.ndarray:
    return sites.evaluate(shape, {}) * sites.measures


def _sites(region: CaseRegion, facets: np.ndarray | None, chosen: np.ndarray, count: int | None) -> Sites:
    """Put `count` points, or else the form's own rule, in the `chosen` of the facets or of the cells."""
    shape = region.space.grid.shape
    if facets is None:
        sites = Sites.in_cells(region.space, region.groups, region.cells[chosen], 0)
        origins = np.zeros((1, 1, region.space.grid.dimension))
    else:
        shape = FACET_SHAPES[shape]
        sites = Sites.on_facets(region.space, region.groups, facets[chosen], 0)
        origins = sites.reference - _rule(shape, 0)[0] @ sites.tangents
    points, weights = _spread(shape, count) if count else _rule(shape, region.equation.quadrature)
    return replace(sites, reference=origins + points @ sites.tangents, weights=weights)


@cache
def _rule(shape: str, degree: int) -> tuple[np.ndarray, np.ndarray]:
    return basix.make_quadrature(basix.CellType[shape], degree, basix.QuadratureType[rule(shape, degree)])


@cache
def _spread(shape: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Sobol's points in a reference cell, with equal weights."""
    middle, volume = _rule(shape, 0)
    points = qmc.Sobol(middle.shape[1], seed=0).random(count)
    if shape in SIMPLICES.values():  # the gaps between sorted coordinates are uniform in a simplex
        points = np.diff(np.sort(points, axis=1), axis=1, prepend=0)
    return points, np.full(count, volume.sum() / count)
