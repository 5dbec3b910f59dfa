"""Expressions read from a field's unknowns, against fields whose gradients are known."""

import pickle

import numpy as np
import pytest

from glpatch.case.expressions import Node, Parser
from glpatch.mesh.elements import lagrange
from glpatch.mesh.grid import box_grid
from glpatch.mesh.space import Space
from glpatch.model.pointwise import NodalField
from glpatch.model.postprocessor import Extreme, Postprocessor

SHAPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def space_of(shape, degree=1, components=1):
    dimension = 2 + (SHAPES.index(shape) > 1)
    grid = box_grid([0] * dimension, [1, 2, 1][:dimension], [2, 3, 2][:dimension], shape)
    places = (
        lagrange(shape, 1).tabulate(0, lagrange(shape, degree).points)[0, ..., 0] @ grid.points[grid.cells]
    )
    nodes, dofmap = np.unique(places.reshape(-1, dimension).round(9), axis=0, return_inverse=True)
    return Space(grid, degree, components, dofmap.reshape(len(grid.cells), -1), len(nodes))


def postprocessor(space, text, **more):
    parser = Parser(space.grid.dimension, ["a", "g"], {})
    parsed = {key: parser.parse(more[key]) for key in ["hole"] if key in more}
    parsed["displacement"] = [parser.parse(part) for part in more.get("displacement", ())]
    node = text if isinstance(text, Node) else parser.parse(text)
    return Postprocessor(0, space, node, **{"cells": np.arange(len(space.dofmap))} | more | parsed)


def both(made, fields, a=(0.0,)):
    made, named = pickle.loads(pickle.dumps(made)), {"a": np.array(a)}
    return [Extreme((made,), sign).of([np.atleast_2d(fields)], named) for sign in (-1, 1)]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_gradient_of_a_quadratic_field(shape):
    space = space_of(shape, 2)
    x, y = space.coordinates.T[:2]
    found = both(postprocessor(space, "ux + 10 * uy - a * u"), [x * y + y**2] * 2, [0, 1])
    exact = np.array([y + 10 * (x + 2 * y) - a * (x * y + y**2) for a in (0, 1)])
    np.testing.assert_allclose(found, [exact.min(axis=1), exact.max(axis=1)], atol=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
def test_gradients_are_taken_on_the_moved_mesh(shape):
    dimension = 2 + (SHAPES.index(shape) > 1)
    space, slopes = space_of(shape, 1, dimension), np.random.default_rng(1).normal(size=(dimension,) * 2)
    shifts = ["0.2 * a * x * y", "0.1 * a * x**2", "0.1 * a * (x + y * z)"][:dimension]
    parser, named = Parser(dimension, ["a"], {}), dict(zip("xyz", space.coordinates.T, strict=False), a=0.7)
    moved = space.coordinates + np.array([parser.parse(shift).evaluate(named) for shift in shifts]).T
    for i, j in np.ndindex(slopes.shape):
        made = postprocessor(space, Node("name", value=f"grad(u)[{i}][{j}]"), displacement=shifts)
        np.testing.assert_allclose(both(made, (moved @ slopes.T).ravel(), [0.7]), slopes[i, j], atol=1e-11)


def test_a_hole_hides_the_nodes_that_it_covers_at_each_sample():
    space = space_of("quadrilateral")
    lowest, _ = both(postprocessor(space, "u", hole="y - a"), [space.coordinates[:, 1]] * 3, [-1, 0.1, 1])
    np.testing.assert_allclose(lowest, [0, 2 / 3, 4 / 3])


def test_groups_random_fields_and_points_between_nodes():
    space = space_of("quadrilateral")
    x, y = space.coordinates.T
    groups, fields = {"low": space.grid.centroids[:, 1] < 0.5}, {"g": NodalField(["a"], 1.0, x[None])}
    made = postprocessor(space, {"low": "g * u", "default": 0}, groups=groups, fields=fields)
    assert both(made, y, [2])[1] == pytest.approx(2)
    made = postprocessor(space, "nodal(x**2) + u", cells=np.array([0]), reference=np.array([[0.5, 0.75]]))
    assert both(made, y)[1] == pytest.approx(0.125 + 0.5)
