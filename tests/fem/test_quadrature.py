"""A coefficient that jumps on the mesh's own facets is integrated exactly."""

import basix
import pytest

from glpatch.fem.quadrature import rule

LAYER = """

[domain]
mesh = { box = [[0, 0, 0], [3, 1, 1]], cells = [12, 1, 1] }
diffusion = "where(abs(x - 0.5) < 0.25, 0.1, 1)"
boundary = [{ on = "xmin", value = 0 }, { on = "xmax", flux = 1 }]
[[patch]]
name = "p"
mesh = { box = [[1, 0, 0], [2, 1, 1]], refine = 1 }
diffusion = "where(abs(x - 1.5) < 0.25, 0.01, 1)"
[[quantity]]
name = "end"
point = [3, 0.5, 0.5]
"""


@pytest.mark.parametrize("shape", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_points_are_inside_and_weights_positive(shape):
    for degree in range(20):
        kind = basix.QuadratureType[rule(shape, degree)]
        points, weights = basix.make_quadrature(basix.CellType[shape], degree, kind)
        assert weights.min() > 0 and points.min() > 0 and points.max() < 1
        assert shape not in ("triangle", "tetrahedron") or points.sum(axis=1).max() < 1 - 1e-9


def test_layers_of_tetrahedra_do_not_leak(bench):
    result = bench.run(LAYER)
    assert result.quantities["end"].mean == pytest.approx(2 + 0.5 / 0.1 + 0.5 / 0.01, rel=1e-9)
