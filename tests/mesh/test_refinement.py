"""Refining and cutting keep curves and groups."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from glpatch.case.mesh_table import MeshTable
from glpatch.fem.meshes import cut_patch, make_function_space, refine, space_of
from glpatch.mesh.elements import entity_nodes, lagrange, tabulate
from glpatch.mesh.footprint import cell_owners, find_footprint
from glpatch.mesh.grid import Grid, box_grid
from glpatch.mesh.mortar import mortar
from glpatch.mesh.refinement import second_order_cells
from glpatch.results.storage.grids import get_grid, put_grid

SHAPES = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def grouped_box(shape, count=2):
    """A unit box with a half, the side x = 0, the line x = y = 0 and the origin as groups."""
    n = SHAPES[shape]
    grid = box_grid([0] * n, [1] * n, [count] * n, shape)

    def entities(dimension):
        local = entity_nodes(shape, 1, dimension)
        rows = grid.cells[:, local].reshape(-1, local.shape[1])
        return rows[(grid.points[rows, : n - dimension] == 0).all(axis=(1, 2))]

    return replace(
        grid,
        cell_groups={"half": np.flatnonzero(grid.centroids[:, 0] < 0.5)},
        facet_groups={"left": entities(n - 1)},
        edge_groups={"line": entities(1)} if n == 3 else {},
        point_groups={"origin": entities(0)},
    )


def mapped(grid, function):
    """Raise a grid to the second order, and move its nodes."""
    cells = second_order_cells(grid.shape, grid.cells, len(grid.points))
    points = np.zeros((cells.max() + 1, grid.dimension))
    points[cells] = tabulate(grid.shape, 1, lagrange(grid.shape, 2).points)[0] @ grid.points[grid.cells]
    return replace(grid, points=function(points), cells=cells)


def sheared(points):
    return points + 0.3 * points[:, :1] ** 2 * np.eye(points.shape[1])[1]


def space(grid, degree=2):
    return space_of(make_function_space(grid, degree), grid)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("levels", [0, 2])
def test_refinement_keeps_curves_and_groups(tmp_path, shape, levels):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        put_grid(file, mapped(grouped_box(shape), sheared))
        fine = space(refine(get_grid(file), levels))
    grid, (x, y) = fine.grid, fine.coordinates.T[:2]
    lattice = (y - 0.3 * x**2) * 4 * 2**levels
    np.testing.assert_allclose(lattice, lattice.round(), atol=1e-9)
    assert grid.volumes.sum() == pytest.approx(1)
    assert (grid.named_cells("half") == (grid.centroids[:, 0] < 0.5)).all()
    assert (grid.named_facets("left", grid.boundary) == grid.named_facets("xmin", grid.boundary)).all()
    assert np.abs(fine.coordinates[fine.named_nodes("origin")]).round(12).tolist() == [[0] * grid.dimension]
    if grid.dimension == 3:
        assert fine.named_nodes("line").tolist() == np.flatnonzero(np.hypot(x, y) < 1e-9).tolist()
    assert fine.named_nodes("other") is None


@pytest.mark.parametrize("shape", ["quadrilateral", "hexahedron"])
@pytest.mark.parametrize(("margin", "layers"), [(0, 1), (0.25, 2), (0.26, 3)])
def test_around_takes_the_cells_within_the_margin(shape, margin, layers):
    grid = grouped_box(shape, 8)
    for name, start in [("left", 0), ("xmin", 0), ("half", 0.5)]:
        cells, _ = cut_patch(MeshTable(around=name, margin=margin), grid)
        assert cells.tolist() == np.flatnonzero(grid.centroids[:, 0] < start + layers / 8).tolist()
    cells, _ = cut_patch(MeshTable(around="origin", margin=0.3), grid)
    assert cells.tolist() == np.flatnonzero(np.linalg.norm(grid.boxes[0], axis=1) < 0.3).tolist()


@pytest.mark.parametrize("shape", SHAPES)
def test_one_patch_may_cover_the_domain(shape):
    coarse, n = space(grouped_box(shape)), SHAPES[shape]
    fine = space(grouped_box(shape, 3))
    footprint = find_footprint(coarse.grid, fine.grid)
    owners = cell_owners(coarse.grid, {"all": footprint})
    assert (owners == 0).all() and (footprint.parents >= 0).all()
    assert mortar(coarse, fine, footprint.interface, np.zeros(coarse.size, bool)).projection.shape == (0, 0)
    outside = coarse.subset(owners < 0)
    assert not outside.weights.any() and len(outside.weights) == coarse.size
    assert outside.grid.locate(np.zeros((1, n)))[0].tolist() == [-1] and not len(outside.grid.boundary)


@pytest.mark.parametrize("shape", SHAPES)
def test_points_are_found_in_a_graded_mesh(shape):
    box, n = grouped_box(shape, 7), SHAPES[shape]
    grid = Grid(shape, box.points**4 * [1e3, 1, 1e-2][:n], box.cells)
    unit = np.random.default_rng(0).uniform(-0.1, 1.1, (500, n))
    points = unit**3 * [1e3, 1, 1e-2][:n]
    cells, reference = grid.locate(points)
    inside = ((unit > 0) & (unit < 1)).all(axis=1)
    assert (cells[inside] >= 0).all() and (cells[(unit > 1.001).any(axis=1)] < 0).all()
    np.testing.assert_allclose(
        grid.push_forward(cells[inside], reference[inside])[0], points[inside], atol=1e-9
    )


def wavy(points):
    return points + 0.04 * np.sin(4 * np.roll(points, 1, axis=1) + 3 * points)


@pytest.mark.parametrize(("shape", "order"), [*((shape, 2) for shape in SHAPES), ("hexahedron", 1)])
@pytest.mark.parametrize("start", [0, 0.25])
def test_a_cut_patch_meets_a_curved_interface_exactly(shape, order, start):
    """The fine trace space holds the coarse one, and so the coordinates themselves."""
    box, n = grouped_box(shape, 4), SHAPES[shape]
    coarse = space(mapped(box, wavy) if order == 2 else replace(box, points=wavy(box.points)))
    cells, grid = cut_patch(MeshTable(box=([start] * n, [0.75] * n), refine=1), coarse.grid)
    fine = space(grid)
    footprint = find_footprint(coarse.grid, fine.grid, cells)
    assert footprint.interface.curved.any() and (footprint.parents >= 0).all()
    outer = coarse.grid.twins[coarse.grid.facets_of(cells)] < 0
    assert len(footprint.exposed) == outer.sum() * 2 ** (n - 1)
    coupling = mortar(coarse, fine, footprint.interface, np.zeros(coarse.size, bool))
    np.testing.assert_allclose(
        coupling.projection @ coarse.coordinates[coupling.coarse], fine.coordinates[coupling.fine], atol=1e-10
    )
    assert np.diff(coupling.projection.indptr).max() <= 3 ** (n - 1)


@pytest.mark.parametrize(("outer", "inner"), [("triangle", "quadrilateral"), ("hexahedron", "tetrahedron")])
def test_two_meshes_of_a_curved_interface_converge(outer, inner):
    n, errors = SHAPES[outer], []
    for level in (1, 2):
        coarse = space(mapped(box_grid([0] * n, [1] * n, [4 * level] * n, outer), wavy))
        fine = space(mapped(box_grid([0] + [0.25] * (n - 1), [0.75] * n, [5 * level] * n, inner), wavy))
        footprint = find_footprint(coarse.grid, fine.grid)
        assert coarse.grid.volumes[footprint.cells].sum() == pytest.approx(fine.grid.volumes.sum(), rel=1e-3)
        coupling = mortar(coarse, fine, footprint.interface, np.zeros(coarse.size, bool))
        trace = coupling.projection @ np.exp(coarse.coordinates[coupling.coarse].sum(axis=1))
        errors.append(np.abs(trace - np.exp(fine.coordinates[coupling.fine].sum(axis=1))).max())
    assert errors[1] < errors[0] / 6  # the third order would give 8


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_circles_stay_circles_except_on_an_interface(shape):
    def polar(points):
        return (1 + points[:, :1]) * np.c_[np.cos(2 * points[:, 1]), np.sin(2 * points[:, 1])]

    ring = mapped(grouped_box(shape, 4), polar)
    cells, grid = cut_patch(MeshTable(group="half", refine=2), ring)
    fine, coarse = space(grid), space(ring)
    radii = np.linalg.norm(fine.coordinates, axis=1)
    np.testing.assert_allclose(radii[radii < 1.005], [1] * 33, atol=1e-12)
    footprint = find_footprint(coarse.grid, fine.grid, coarse.grid.cell_group("half"))
    coupling = mortar(coarse, fine, footprint.interface, np.zeros(coarse.size, bool))
    np.testing.assert_allclose(
        coupling.projection @ coarse.coordinates[coupling.coarse], fine.coordinates[coupling.fine], atol=1e-12
    )
    assert len(cells) == len(ring.cells) / 2 and (footprint.parents >= 0).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_points_are_found_in_curved_cells(shape):
    grid, random = mapped(grouped_box(shape), lambda points: wavy(sheared(points))), np.random.default_rng(0)
    corners = lagrange(shape, 1).points
    reference = random.dirichlet([0.2] * len(corners), 2000) @ corners  # most are near the sides
    points = grid.push_forward(random.integers(len(grid.cells), size=2000), reference)[0]
    cells, found = grid.locate(points)
    assert (cells >= 0).all()
    np.testing.assert_allclose(grid.push_forward(cells, found)[0], points, atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_refined_tetrahedra_keep_the_planes_that_halve_a_box(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([-1, 1], 3) * 10 ** rng.uniform(-1, 1, 3)
    unit = box_grid([0, 0, 0], [1, 1, 1], [2, 1, 1], "tetrahedron")
    fine = refine(replace(unit, points=unit.points * sizes, cells=rng.permuted(unit.cells, axis=1)), 3)
    np.testing.assert_allclose(np.ptp(fine.points[fine.cells], axis=1) / np.abs(sizes) * [16, 8, 8], 1)
    np.testing.assert_allclose(fine.volumes, np.abs(sizes).prod() / len(fine.cells))
    assert len(fine.boundary) == 20 * 4**3
