"""Sound meshes pass, whatever their numbering, and faults are found at their place."""

import re
from dataclasses import replace

import numpy as np
import pytest

from glpatch import InputError
from glpatch.mesh.grid import Grid, box_grid
from glpatch.mesh.validity import inspect

SHAPES = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def box(shape, start, stop, count):
    n = SHAPES[shape]
    return box_grid(np.broadcast_to(start, 3)[:n], np.broadcast_to(stop, 3)[:n], [count] * n, shape)


def together(one, other):
    cells = np.vstack([one.cells, other.cells + len(one.points)])
    return Grid(one.shape, np.vstack([one.points, other.points]), cells)


def place_in(message):
    return np.array(re.search(r"at \((.*?)\)", str(message))[1].split(","), dtype=float)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_a_sound_mesh_passes(shape, seed):
    """It is shaken, stretched, far from the origin, renumbered, holed, and has cells of both orientations."""
    random, grid = np.random.default_rng(seed), box(shape, 0, 1, 5)
    points = (grid.points + random.uniform(-0.03, 0.03, grid.points.shape)) * 10.0 ** random.integers(-4, 2)
    points = (points + 100 * points.max()) * [1, 1e-2, 3][: grid.dimension]
    swap = np.arange(grid.cells.shape[1])
    swap = swap ^ 1 if shape in ("quadrilateral", "hexahedron") else np.r_[1, 0, swap[2:]]
    cells = np.where(random.random((len(grid.cells), 1)) < 0.5, grid.cells, grid.cells[:, swap])
    number = random.permutation(len(points))
    kept = random.random(len(cells)) < 0.9
    assert inspect(Grid(shape, points[np.argsort(number)], number[cells[kept]])) == []


@pytest.mark.parametrize("shape", SHAPES)
def test_a_fold_is_refused_at_its_place(shape):
    grid = box(shape, 0, 1, 8)
    points = grid.points.copy()
    points[points[:, 0] == 0.75, 0] = 0.6
    with pytest.raises(InputError, match="folded cells") as error:
        inspect(replace(grid, points=points))
    assert 0.6 <= place_in(error.value)[0] <= 0.625


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("start", "stop"), [(0.3, 0.35), (0, 1), (0.95, 2)], ids=["inside", "twice", "corner"]
)
def test_an_overlap_is_refused_at_its_place(shape, start, stop):
    with pytest.raises(InputError, match="overlapping cells") as error:
        inspect(together(box(shape, 0, 1, 3), box(shape, start, stop, 3)))
    assert (place_in(error.value) >= start).all() and (place_in(error.value) <= min(stop, 1)).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [3, 4])
def test_parts_that_touch_get_a_warning_and_parts_with_a_gap_none(shape, count):
    (warning,) = inspect(together(box(shape, 0, 1, 3), box(shape, [1, 0, 0], [2, 1, 1], count)))
    assert "share no nodes" in warning and place_in(warning)[0] == 1
    assert inspect(together(box(shape, 0, 1, 3), box(shape, [1.001, 0, 0], [2, 1, 1], count))) == []
