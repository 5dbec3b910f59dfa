"""A circuit board and the thermal block, against heat balances and finite differences."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from support import DATA

SURFACE = """
[[quantity]]
name = "surface"
average = "u"
on = ["zmin", "zmax"]
"""


def test_a_board_with_an_uncertain_ambient_and_film(bench):
    result = bench.run((DATA / "answers/board_ambient.toml").read_text() + SURFACE)
    # All the power leaves through the two faces, so their average is Tamb + P1 / (h * area).
    xi, spread = result.sample(50), 1 + (4 / 25) ** 2
    power, ambient, film = xi.T
    np.testing.assert_allclose(
        result.quantities["surface"].evaluate(xi), ambient + power / film / 0.012, rtol=3e-4
    )
    rise = 1.5 / 0.012 / 25 * spread
    exact = 308 + rise, np.sqrt(4**2 + rise**2 * (1.01 * spread - 1))
    assert (result.quantities["surface"].mean, result.quantities["surface"].std) == pytest.approx(
        exact, abs=0.01
    )
    assert "Tmax occurs at (0.02, 0.03, " in bench.printed and "warning" not in bench.printed


def block_average(conductivities):
    """Solve on 20 × 20 cells with five points, which is what linear triangles come to."""
    cells = np.kron(np.reshape(conductivities, (2, 2)), np.ones((10, 10)))
    steps, same = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(20, 19)), sparse.eye_array(19)
    slopes = sparse.vstack([sparse.kron(steps, same), sparse.kron(same, steps)])
    edges = np.r_[(cells[:, 1:] + cells[:, :-1]).ravel(), (cells[1:] + cells[:-1]).ravel()] / 2
    return spsolve((slopes.T @ sparse.diags_array(edges) @ slopes).tocsc(), np.ones(19**2)).sum() / 400**2


def test_patches_that_cover_the_thermal_block(bench):
    average = bench.run(DATA / "answers/thermal_block.toml", "--tolerance", 1e-2).quantities["mean u"]
    nodes, weights = np.polynomial.legendre.leggauss(4)
    values = 10 ** ((nodes - 1) / 2)  # Gauss's rule in the logarithm, which is good to six digits
    weights = np.prod(list(product(weights * values, repeat=4)), axis=1)
    averages = [block_average(each) for each in product(values, repeat=4)]
    assert average.mean == pytest.approx(np.average(averages, weights=weights), rel=1e-3)
    assert average.mean == pytest.approx(0.07478, rel=1e-3)
    assert average.std == pytest.approx(np.cov(averages, aweights=weights, ddof=0) ** 0.5, rel=5e-3)
