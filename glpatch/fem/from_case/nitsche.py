"""A sliding support in the weak form, by Nitsche's method."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from glpatch.case.region import CaseRegion
from glpatch.case.sliding import Slide
from glpatch.fem.from_case.symbols import Symbols
from glpatch.mesh.elements import facet_nodes

PENALTY = 10.0
"""Times the degree squared, the modulus, and a facet's area over its cell's volume. That is a few times
the least for which the form is coercive; a far larger one would stiffen a curved surface."""


class SlidingTerm(NamedTuple):
    """The UFL of a sliding support on some facets.

    Attributes:
        reaction: The traction that the support exerts, by component.
        normal_stress: The material's own, whose derivative makes the form symmetric.
        gap: The normal component of u, less its value.
    """

    facets: np.ndarray
    reaction: Any
    normal_stress: Any
    gap: Any


def sliding_terms(region: CaseRegion, symbols: Symbols) -> Iterator[SlidingTerm]:
    equation = region.equation
    if not region.slides:
        return
    assert equation.modulus is not None
    stress = ufl.as_matrix([[symbols(node) for node in row] for row in equation.flux])
    traction = ufl.dot(stress, ufl.FacetNormal(symbols.mesh))
    stiffness = PENALTY * region.space.degree**2 * symbols(equation.modulus)
    for slide in region.slides:
        for layer in _layers(slide, region.space.grid.facets_per_cell):
            normal, depth = _geometry(region, symbols.mesh, layer)
            gap = ufl.dot(normal, symbols.u) - symbols(slide.value)
            normal_stress = ufl.dot(normal, traction)
            reaction = (normal_stress - stiffness / depth * gap) * normal
            yield SlidingTerm(layer.facets, reaction, normal_stress, gap)


def _layers(slide: Slide, facets_per_cell: int) -> Iterator[Slide]:
    """Split a support into parts that have at most one facet of each cell."""
    while len(slide.facets):
        first = np.zeros(len(slide.facets), dtype=bool)
        first[np.unique(slide.facets // facets_per_cell, return_index=True)[1]] = True
        yield slide.subset(first, slide.facets[first])
        slide = slide.subset(~first, slide.facets[~first])


def _geometry(region: CaseRegion, mesh: Any, layer: Slide) -> tuple[Any, Any]:
    """Return the unit normal and the depth of the cells, as functions that hold on the layer's facets."""
    grid = region.space.grid
    cells, sides = np.divmod(layer.facets, grid.facets_per_cell)
    normal = fem.Function(fem.functionspace(mesh, ("DG", region.space.degree, (grid.dimension,))))
    local = facet_nodes(grid.shape, region.space.degree)[sides]
    nodes = normal.function_space.dofmap.list[cells[:, None], local]
    normal.x.array.reshape(-1, grid.dimension)[nodes] = layer.normals
    depth = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    depth.x.array[depth.function_space.dofmap.list[cells, 0]] = layer.depths
    return normal / ufl.sqrt(ufl.dot(normal, normal)), depth
