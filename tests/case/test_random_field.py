import numpy as np
import pytest
from scipy.spatial.distance import cdist

from glpatch.case.random_field import field_modes
from glpatch.case.schema import FieldTable
from glpatch.mesh.grid import box_grid
from glpatch.mesh.space import Space

CORRELATIONS = {
    "exponential": lambda d: np.exp(-d),
    "gaussian": lambda d: np.exp(-(d**2)),
    "matern": lambda d: (1 + np.sqrt(3) * d) * np.exp(-np.sqrt(3) * d),
}


@pytest.mark.parametrize("cells", [12, 45])
@pytest.mark.parametrize("covariance", CORRELATIONS)
def test_the_modes_rebuild_the_covariance(covariance, cells):
    grid = box_grid([0, 0], [1, 1], [cells, cells], "triangle")
    space = Space(grid, 1, 1, grid.cells, len(grid.points))
    modes, share = field_modes(FieldTable(covariance=covariance, length=[1, 2], std=3, share=0.97), space)
    exact = 9 * CORRELATIONS[covariance](cdist(grid.points / [1, 2], grid.points / [1, 2]))
    assert share >= 0.97 > share - modes[-1] ** 2 @ space.weights / 9 - 1e-3
    assert np.sqrt(space.weights @ (modes.T @ modes - exact) ** 2 @ space.weights) < 9 * 0.03
