"""The factored solution: its algebra against dense coefficients, and a row of very many patches."""

import gc
import importlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import NAMED, Variables
from glpatch.chaos.subspace import GrowingBasis
from glpatch.methods.anderson import Anderson
from glpatch.results.covariance import Covariance
from glpatch.results.field import Amplitudes, Field, FieldBlock

SEEDS = st.integers(0, 10**6)
LAWS = Variables({"a": NAMED["uniform"](0, 1), "b": NAMED["normal"](0, 1)})
TERMS = [(), (0,), (1,), (0, 0), (0, 1), (1, 1), (0, 0, 1)]


@given(SEEDS)
def test_a_field_in_blocks_equals_its_dense_coefficients(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(len(TERMS), 5)) * (rng.random((len(TERMS), 5)) < 0.6)
    matrix[0] = 0
    amplitudes, dense = Amplitudes(TERMS, sparse.csc_array(matrix)), np.zeros((len(TERMS), 12))
    blocks = []
    for unknowns in np.split(rng.permutation(12), [3, 8]):
        sources = np.sort(rng.permutation(5)[:3])
        block = FieldBlock(unknowns, sources, rng.normal(size=(3, 4)), rng.normal(size=(4, len(unknowns))))
        dense[:, unknowns] = matrix[:, sources] @ block.mixing @ block.shapes
        blocks.append(block.compressed(amplitudes, 1e-10))
    dense[0] = rng.normal(size=12)
    field = Field.of(amplitudes, blocks, dense[0], Covariance(amplitudes.matrix, common=seed % 6))
    exact = Expansion(TERMS, dense)
    germs, rows = LAWS.random(6, rng), sparse.random_array((4, 12), density=0.3, rng=rng, format="csr")
    values = exact.evaluate(LAWS.basis, germs)
    np.testing.assert_allclose(field.realise(LAWS.basis, germs), values, atol=1e-7)
    np.testing.assert_allclose(field.observed(rows).evaluate(LAWS.basis, germs), values @ rows.T, atol=1e-7)
    np.testing.assert_allclose(field.variance, exact.variance, atol=1e-7)
    shares = field.at_unknowns(lambda expansion: expansion.partial_variance(2, [[0], [1]], total=False))
    np.testing.assert_allclose(shares, exact.partial_variance(2, [[0], [1]], total=False), atol=1e-7)


def test_a_covariance_of_full_and_thin_rows_equals_the_plain_product():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(300, 130)) * (rng.random((300, 130)) < rng.choice([0.01, 0.5], (300, 1)))
    sources, mixing = rng.permutation(130)[:90], rng.normal(size=(90, 3))
    coefficients = matrix[:, sources] @ mixing
    found = Covariance(sparse.csc_array(matrix), common=120).of(sources, mixing)
    np.testing.assert_allclose(found, coefficients.T @ coefficients)


@given(SEEDS, st.integers(1, 12))
def test_a_growing_basis_keeps_what_it_has_held(seed, digits):
    rng, basis, held = np.random.default_rng(seed), GrowingBasis(20), []
    for _ in range(3):
        rows = (rng.normal(size=(8, 8)) * 0.05 ** np.arange(8)) @ rng.normal(size=(8, 20))
        held.append((rows, basis.absorb(rows, 10.0**-digits)))
    np.testing.assert_allclose(basis.vectors @ basis.vectors.T, np.eye(len(basis)), atol=1e-12)
    for rows, coordinates in held:
        assert np.linalg.norm(coordinates @ basis.vectors[: coordinates.shape[1]] - rows) <= 10.0**-digits


@given(SEEDS)
def test_anderson_solves_iterations_that_diverge_alone(seed):
    rng, anderson = np.random.default_rng(seed), Anderson(8)
    gains, loads, points = rng.uniform(0.3, 4, (3, 4)), rng.normal(size=(3, 4)), np.zeros((3, 4))
    for _ in range(12):
        points = points + anderson.step(points, loads - gains * points)
    np.testing.assert_allclose(points, loads / gains, atol=1e-6)


@pytest.fixture
def small_heap():
    """Hide what is alive now from Python's collector, which runs often while patches are dropped."""
    for module in ("glpatch.cli.run", "glpatch.fem.from_case.model", "chaospy"):
        importlib.import_module(module)
    gc.freeze()
    yield
    gc.unfreeze()


def test_more_patches_than_communicators(bench, small_heap):
    """In a bar with a unit inflow, each layer adds 1 / k to u at the end."""
    count = 260
    factors = 1 + np.arange(count) / count  # so that no two patches can share a solver
    lines = ['variables.k = { law = "uniform", lower = 1, upper = 1.02 }']
    lines += [
        "[domain]",
        f'mesh = {{ box = [[0, 0], [{2 * count}, 1]], cells = [{2 * count}, 1], shape = "quadrilateral" }}',
        'diffusion = 1\nboundary = [{ on = "xmin", value = 0 }, { on = "xmax", flux = 1 }]',
    ]
    for i in range(count):
        box = f"[[{2 * i}, 0], [{2 * i + 1}, 1]]"
        lines += [
            "[[patch]]",
            f'name = "p{i}"',
            f"mesh = {{ box = {box} }}",
            f'diffusion = "{factors[i]} * k"',
        ]
    result = bench.run("\n".join(lines), "--tolerance", 1e-3)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    k = 1.01 + 0.01 * nodes
    exact = count + np.sum(1 / factors) / k
    misfit = result.evaluate(k[:, None], [[2 * count, 0.5]])[:, 0] - exact
    assert weights @ misfit**2 < 1e-3**2 * weights @ exact**2
    assert result.history[-1]["global_solves"] < 3 * count
