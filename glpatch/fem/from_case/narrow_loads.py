"""Loads that the quadrature rule misses, such as a strip of pressure that is narrower than a cell.

Each is integrated again with many points. What the rule left out is added as a load on the nodes.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

import basix
import numpy as np
from scipy.stats import qmc

from glpatch.case.expressions import AXES, UNKNOWN, Node
from glpatch.case.region import CaseRegion, NodalLoad
from glpatch.case.separable import products, summands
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
    """Add to the region's `loads`. A mesh that moves or has a level set's hole is left as it is."""
    equation = region.equation
    if equation.displacement or equation.hole:
        return
    sides = region.space.grid.facets_per_cell
    supplies = {component: -node for component, node in enumerate(equation.sink)}
    found = list(_missed(region, supplies, None, "what the quadrature misses of a narrow load"))
    for condition, facets, _ in region.conditions:
        if any(map(_is_sharp, condition.inflow.values())):
            found += _missed(
                region, condition.inflow, facets[np.isin(facets // sides, region.cells)], condition.caption
            )
    if found:
        region.loads += found
        region.remarks.notes.append(
            "a load is too narrow for the quadrature rule, and is integrated with more points. Its resultant "
            "is then right, but the solution near it needs smaller cells"
        )


def _is_sharp(node: Node) -> bool:
    return any(part.op in _SHARP and not part.names.isdisjoint(AXES) for part in node.walk())


def _missed(
    region: CaseRegion, load: Mapping[int, Node], facets: np.ndarray | None, caption: str
) -> Iterator[NodalLoad]:
    """Yield what the rule misses of a load, by component, on some `facets` or else in the cells."""
    terms = [(i, term) for i, node in load.items() for term in summands(node) if _is_sharp(term)]
    # A narrow film has a term in u as well. Mending only the other would change its ambient.
    if region.space.components == 1 and any(term.names & UNKNOWN for _, term in terms):
        return
    weight = region.equation.weight
    for component, term in terms:
        if any(part.op == "nodal" for part in term.walk()):
            continue
        for factor, shape in products(term * weight if weight else term, region.nominal) or []:
            for chosen, sites, amounts in _mended(region, shape, facets) if _is_sharp(shape) else ():
                forces = amounts[..., None] * np.eye(region.space.components)[component]
                loaded = None if facets is None else facets[chosen]
                vector = sites.on_nodes(forces)
                yield NodalLoad(factor, vector, loaded, None, forces.sum(axis=1), caption, sites, forces)


def _mended(
    region: CaseRegion, shape: Node, facets: np.ndarray | None
) -> list[tuple[np.ndarray, Sites, np.ndarray]]:
    """Return a load at many points, and its negative at the rule's, if the two differ by enough to matter.

    Each comes as positions among the facets or cells, the points in those, and amounts (those, points).
    """
    every = np.arange(len(region.cells if facets is None else facets))
    screening = min(_SCREENING["cells" if facets is None else "facets"], _affordable(len(every)))
    ruled = _sites(region, facets, every, None)
    if screening <= len(ruled.weights) or not len(every):
        return []
    coarse = _forces(ruled, shape)
    screened = _forces(_sites(region, facets, every, screening), shape)
    gaps = np.abs(screened).sum(axis=1) - np.abs(coarse).sum(axis=1)
    size = np.abs(screened).sum()
    if not abs(gaps.sum()) > _MISSED * size:
        return []
    # The screening may itself have missed a part of the load, which would lie beside what it found.
    nodes = region.space.dofmap[ruled.cells]
    chosen = np.flatnonzero(np.isin(nodes, nodes[np.abs(gaps) > _MISSED * np.abs(gaps).max()]).any(axis=1))
    fine = _sites(region, facets, chosen, _affordable(len(chosen)))
    exact = _forces(fine, shape)
    if not abs(np.abs(exact).sum() - np.abs(coarse[chosen]).sum()) > _MISSED * size:
        return []
    return [(chosen, fine, exact), (chosen, _sites(region, facets, chosen, None), -coarse[chosen])]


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
