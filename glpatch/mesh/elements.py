"""Reference cells and Lagrange elements, in Basix's numbering."""

from functools import cache
from typing import Any

import basix
import numpy as np

SIMPLICES = {2: "triangle", 3: "tetrahedron"}
FACET_SHAPES = {
    "triangle": "interval",
    "quadrilateral": "interval",
    "tetrahedron": "triangle",
    "hexahedron": "quadrilateral",
}

VTK_NAMES = {
    ("triangle", 1): "triangle",
    ("triangle", 2): "triangle6",
    ("quadrilateral", 1): "quad",
    ("quadrilateral", 2): "quad9",
    ("tetrahedron", 1): "tetra",
    ("tetrahedron", 2): "tetra10",
    ("hexahedron", 1): "hexahedron",
    ("hexahedron", 2): "hexahedron27",
}
"""meshio's name for each shape and degree."""

# VTK's nodes in order, each as the Basix vertices whose centre it is.
_VTK_NODES = {
    "triangle": "0 1 2 01 12 02",
    "quadrilateral": "0 1 3 2 01 13 23 02 0123",
    "tetrahedron": "0 1 2 3 01 12 02 03 13 23",
    "hexahedron": "0 1 3 2 4 5 7 6 01 13 23 02 45 57 67 46 04 15 37 26 "
    "0246 1357 0145 2367 0123 4567 01234567",
}


@cache
def lagrange(shape: str, degree: int) -> Any:
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[shape], degree, basix.LagrangeVariant.gll_warped
    )


@cache
def entity_nodes(shape: str, degree: int, dimension: int) -> np.ndarray:
    """Return the nodes on each vertex, edge or face of a cell, vertices first, as (entities, nodes)."""
    return np.array(lagrange(shape, degree).entity_closure_dofs[dimension])


def facet_nodes(shape: str, degree: int) -> np.ndarray:
    return entity_nodes(shape, degree, -2)


@cache
def quadrature(shape: str, degree: int) -> tuple[np.ndarray, np.ndarray]:
    return basix.make_quadrature(basix.CellType[shape], degree)


def reduced_degree(shape: str) -> int:
    """Return the degree of the reduced rule of a second-order cell, which has one point for each vertex."""
    return 2 if shape in SIMPLICES.values() else 3


@cache
def reduced_points(shape: str) -> np.ndarray:
    """Return that rule's points, as (vertices, dimension)."""
    return quadrature(shape, reduced_degree(shape))[0]


@cache
def vtk_order(shape: str, degree: int) -> np.ndarray:
    """Return the Basix number of each VTK node."""
    nodes = lagrange(shape, degree).points
    centres = [nodes[list(map(int, word))].mean(axis=0) for word in _VTK_NODES[shape].split()[: len(nodes)]]
    return np.array([np.linalg.norm(nodes - centre, axis=1).argmin() for centre in centres])


def mirrored(shape: str, degree: int) -> np.ndarray:
    """Return the order of the nodes that turns a cell inside out, by swapping its first two axes."""
    points = lagrange(shape, degree).points
    swapped = points[:, [1, 0, *range(2, points.shape[1])]]
    return np.abs(swapped[:, None] - points).sum(axis=2).argmin(axis=1)


def tabulate(shape: str, degree: int, reference: np.ndarray, derivatives: int = 0) -> np.ndarray:
    """Evaluate the shape functions, as (1 + derivatives * dimension, points, nodes)."""
    return lagrange(shape, degree).tabulate(derivatives, np.ascontiguousarray(reference))[..., 0]
