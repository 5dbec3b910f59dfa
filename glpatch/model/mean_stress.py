"""Recovering the mean stress of a nearly incompressible solid.

It is the bulk modulus times a dilatation that is only right at the points of the reduced rule. A
quadrilateral or a hexahedron extrapolates from those. In a simplex only their mean is free of spurious
pressure modes, so its gradient is fitted to the means of the cells around it that are of its material.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from glpatch.mesh.elements import SIMPLICES, reduced_points, tabulate
from glpatch.mesh.grid import Grid
from glpatch.model.pointwise import PointwiseExpression

if TYPE_CHECKING:
    from glpatch.case.expressions import Node

_FLAT = 1e-10
"""No gradient is fitted along a direction in which the neighbours' second moment is under this share."""


def recovery(
    pointwise: PointwiseExpression, cells: np.ndarray, reference: np.ndarray
) -> tuple[np.ndarray, list[sparse.csr_array]]:
    """Say how the mean stress at some places follows from that at the points of the reduced rule.

    Args:
        pointwise: The expression whose mean stresses are wanted.
        cells: The cell of each place.
        reference: Its coordinates there, as (places, dimension).

    Returns:
        The numbers of the cells that are needed, which include `cells`, and for each point of the rule a
        matrix (places, those cells).
    """
    grid = pointwise.space.grid
    points = reduced_points(grid.shape)
    if grid.shape not in SIMPLICES.values():
        needed, columns = np.unique(cells, return_inverse=True)
        shapes = [tabulate(grid.shape, 1, where)[0].T for where in (points, reference)]
        entries = np.arange(len(cells)), columns
        return needed, [sparse.csr_array((weights, entries)) for weights in np.linalg.solve(*shapes)]
    needed = grid.cells_at(grid.vertices[cells])
    centres = tabulate(grid.shape, grid.degree, points)[0].mean(axis=0) @ grid.points[grid.cells[needed]]
    materials = _materials(pointwise.mean_stresses, pointwise, needed, centres)
    own = np.searchsorted(needed, cells)
    arms = grid.push_forward(cells, reference)[0] - centres[own]
    matrix = sparse.eye_array(len(needed), format="csr")[own]
    for arm, slope in zip(arms.T, _slopes(grid, needed, centres, materials), strict=True):
        matrix += sparse.diags_array(arm) @ slope[own]
    return needed, [matrix / len(points)] * len(points)


def _materials(
    stresses: Sequence["Node"], pointwise: PointwiseExpression, cells: np.ndarray, centres: np.ndarray
) -> np.ndarray:
    """Give equal labels to cells between which no group or comparison makes the `stresses` jump."""
    axes = dict(zip("xyz", centres.T, strict=False))
    columns = [np.zeros(len(cells))]
    for part in (part for stress in stresses for part in stress.walk()):
        if part.op == "group":
            columns.append(pointwise.groups[part.value][cells])
        elif part.op in ("<", "<=", ">", ">=", "sign") and part.names <= axes.keys() and not part.groups:
            columns.append(np.broadcast_to(part.evaluate(axes), len(cells)))
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1]


def _slopes(
    grid: Grid, cells: np.ndarray, centres: np.ndarray, materials: np.ndarray
) -> list[sparse.csr_array]:
    """Return, for each axis, the matrix (cells, cells) that maps values to their least-squares gradient."""
    vertices = grid.vertices[cells]
    rows = np.repeat(np.arange(len(cells)), vertices.shape[1])
    incidence = sparse.csr_array((np.ones(len(rows)), (rows, vertices.ravel())))
    first, second = (incidence @ incidence.T).nonzero()
    alike = materials[first] == materials[second]
    first = first[alike]
    second = second[alike]
    offsets = centres[second] - centres[first]
    moments = np.zeros((len(cells), grid.dimension, grid.dimension))
    np.add.at(moments, first, offsets[:, :, None] * offsets[:, None, :])
    weights = np.einsum("pij,pj->ip", np.linalg.pinv(moments, _FLAT, hermitian=True)[first], offsets)
    sums = [sparse.csr_array((row, (first, second)), (len(cells),) * 2) for row in weights]
    return [sparse.csr_array(matrix - sparse.diags_array(matrix.sum(axis=1))) for matrix in sums]
