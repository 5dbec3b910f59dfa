"""The terms that Nitsche's method adds on a sliding support, as expressions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glpatch.case.expressions import COMPONENTS, NORMAL, Node, named, number, shared, total
from glpatch.case.sliding import Slide
from glpatch.checks.points import Body, QuadraturePoints
from glpatch.fem.from_case.nitsche import PENALTY
from glpatch.mesh.elements import facet_nodes
from glpatch.model.pointwise import unknown_leaves


class SlidingSupport(NamedTuple):
    """The `points` on its facets, the `reaction` there by component, and its `terms` in the weak form."""

    points: list[QuadraturePoints]
    reaction: list[Node]
    terms: list[list[Node]]


def sliding_supports(body: Body) -> Iterator[SlidingSupport]:
    equation = body.region.equation
    space = body.space
    axes = range(space.grid.dimension)
    for slide in body.region.slides:
        assert equation.modulus is not None
        normal = [named(f"sliding normal {axis}") for axis in axes]
        depth = named("depth of the cell")
        gap = shared(total(normal[i] * named(COMPONENTS[i]) for i in axes) - slide.value)
        stress = shared(total(normal[i] * equation.flux[i][j] * named(NORMAL[j]) for i in axes for j in axes))
        pressure = shared(stress - PENALTY * space.degree**2 * equation.modulus / depth * gap)
        reaction = [pressure * part for part in normal]
        terms = [[-part, *[number(0)] * len(axes)] for part in reaction]
        if stress.order_in_u() <= 1:  # the term that keeps the symmetry
            at_rest = dict.fromkeys(unknown_leaves(space), number(0))
            for name, (component, axis) in unknown_leaves(space).items():
                slope = stress.replaced(at_rest | {name: number(1)}) - stress.replaced(at_rest)
                terms[component][0 if axis is None else 1 + axis] -= gap * shared(slope)
        covering = body.on_facets(slide.facets)
        for points in covering:
            points.define(dict(zip([depth, *normal], _geometry(points, slide), strict=True)))
        yield SlidingSupport(covering, reaction, terms)


def _geometry(points: QuadraturePoints, slide: Slide) -> list[np.ndarray]:
    """Return the cells' depth at some points, and then each component of the support's smoothed normal."""
    space = points.body.space
    order = np.argsort(slide.facets)
    facets = points.cells * space.grid.facets_per_cell + points.side
    rows = order[np.searchsorted(slide.facets, facets, sorter=order)]
    shapes = points.table(space.degree)[0][:, facet_nodes(space.grid.shape, space.degree)[points.side]]
    normals = np.einsum("qn,cnd->dqc", shapes, slide.normals[rows])
    return [slide.depths[rows], *(normals / np.linalg.norm(normals, axis=0))]
