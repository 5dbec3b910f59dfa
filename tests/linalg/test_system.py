"""The global system, against SciPy's solver, on matrices that scikit-fem assembles."""

import tempfile

import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad
from skfem.models.elasticity import linear_elasticity

from glpatch.common import memory
from glpatch.common.errors import OutOfMemory
from glpatch.linalg import factor, strategy, system
from glpatch.linalg.complements import Complements
from glpatch.linalg.system import FixedSystem, Strategy, Unanchored, rough_solution
from glpatch.parallel.mpi import collectively


def box(*cells, sides=(1, 1, 1)):
    kind = skfem.MeshQuad if len(cells) == 2 else skfem.MeshTet
    return kind.init_tensor(*(np.linspace(0, side, n + 1) for side, n in zip(sides, cells, strict=False)))


def diffusion(mesh, conductivity=lambda x: 1, wind=0.0, reaction=0.0):
    @skfem.BilinearForm
    def form(u, v, w):
        return conductivity(w.x) * dot(grad(u), grad(v)) + wind * grad(u)[0] * v + reaction * u * v

    return sparse.csr_array(form.assemble(skfem.Basis(mesh, mesh.elem())))


def elasticity(mesh):
    return sparse.csr_array(
        linear_elasticity(1.2e11, 8e10).assemble(skfem.Basis(mesh, skfem.ElementVector(mesh.elem())))
    )


def with_stand_in(matrix, rows, weight=0.1):
    """Add a dense block that resists all but a constant on `rows`."""
    block = (np.eye(len(rows)) - 1 / len(rows)) * weight * matrix.diagonal().mean()
    scatter = sparse.eye_array(matrix.shape[0], format="csr")[rows]
    return (matrix + scatter.T @ sparse.csr_array(block) @ scatter).tocsr()


def problem(name):
    """Return a matrix, which unknowns are held, and the nodes."""
    mesh = box(40, 40) if name in ("plate", "barrier", "indefinite") else box(9, 9, 9)
    points = mesh.p.T
    held = points[:, 0] == 0
    if name in ("solid", "plate"):
        return elasticity(mesh), (points == 0).ravel(), points  # rollers, which hold single components
    matrix = {
        "tiny units": lambda: 1e-30 * with_stand_in(diffusion(mesh), np.flatnonzero(points[:, 1] > 0.7)),
        "wind": lambda: diffusion(mesh, wind=8),
        "barrier": lambda: diffusion(mesh, lambda x: np.where(abs(x[0] - 0.5) < 0.1, 1e-6, 1)),
        "indefinite": lambda: diffusion(mesh, reaction=-3000),
    }[name]()
    return matrix, held, points


def hinge():
    """Return the same for two squares that share a corner, of which one is clamped."""
    square = box(8, 8)
    middle = square.p[:, square.t].mean(axis=1)
    mesh = square.remove_elements(np.flatnonzero((middle[0] < 0.5) != (middle[1] < 0.5)))
    return elasticity(mesh), np.repeat(mesh.p[0] == 0, 2), mesh.p.T


def made(matrix, held, points, plan):
    values = np.where(held, np.cos(np.arange(len(held))), 0)
    load = matrix.diagonal() * 1e-3
    arguments = matrix, load, np.flatnonzero(~held), values, plan, points, len(held) // len(points)
    return FixedSystem(*arguments), arguments


def require_right(solver, matrix, load, free, values, *_, error=1e-7):
    fluxes = np.random.default_rng(1).normal(size=(3, len(load))) * np.abs(load).max()
    fluxes[2] = 0
    shares, factors = np.array([1, 0.25, 0]), splu(matrix[free][:, free].tocsc())
    fields, responses = np.outer(shares, values), np.zeros(fluxes.shape)
    fields[:, free] = factors.solve((np.outer(shares, load - matrix @ values) - fluxes)[:, free].T).T
    responses[:, free] = factors.solve(fluxes[:, free].T, "T").T
    for found, exact in [(solver.solve(fluxes, shares), fields), (solver.adjoint(fluxes), responses)]:
        assert (np.abs(found - exact).max(axis=1) <= error * np.abs(exact).max(axis=1)).all()


NAMES = ["tiny units", "wind", "solid", "plate", "barrier", "indefinite"]


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize("name", NAMES)
def test_each_solver_is_right(name, solver):
    found, arguments = made(*problem(name), Strategy(solver))
    require_right(found, *arguments, error=1e-5 if name == "barrier" else 1e-7)
    if name != "barrier":
        assert found.description == f"{'direct' if name == 'indefinite' else solver} on 1 rank"


def test_the_precision_follows_the_tolerance():
    found, arguments = made(*problem("solid"), Strategy("multigrid", tolerance=1e-8))
    require_right(found, *arguments, error=1e-11)
    assert found.description.startswith("multigrid")


def test_multigrid_is_kept_until_the_solves_repay_a_factorisation(monkeypatch):
    monkeypatch.setattr(strategy, "_TRIVIAL_FLOPS", 0)
    monkeypatch.setattr(strategy, "_MULTIGRID_FLOPS", 4)
    matrix, held, points = problem("wind")
    found, arguments = made(matrix, held, points, Strategy())
    levels = found._solver
    changed = with_stand_in(matrix, np.flatnonzero(points[:, 1] == 1), 0.02)
    found.update(changed)
    require_right(found, changed, *arguments[1:])
    assert found._solver is levels and found.description.startswith("multigrid")
    found._expected = 10_000
    with monkeypatch.context() as scarce:
        scarce.setattr(memory, "free_memory", lambda: 0)
        tight, _ = made(matrix, held, points, Strategy())
        tight._expected = 10_000
        require_right(tight, *arguments)
        assert tight.description.startswith("multigrid")
        with pytest.raises(OutOfMemory, match="multigrid does not converge"):
            made(*problem("indefinite"), Strategy("multigrid"))
    require_right(found, changed, *arguments[1:])
    assert found.description.startswith("direct")


def test_a_first_guess_needs_no_factorisation(monkeypatch):
    exact, arguments = made(*problem("solid"), Strategy())
    field = exact.solve(np.zeros((1, len(arguments[1]))), 1.0)[0]
    monkeypatch.setattr(strategy, "_TRIVIAL_FLOPS", 0)
    monkeypatch.setattr(system, "Factor", None)
    np.testing.assert_allclose(rough_solution(*arguments), field, atol=1e-4)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_what_is_not_held_is_named(solver):
    def refused(words, matrix, held, points):
        with pytest.raises(Unanchored, match=f"nothing fixes u.*{words}"):
            made(matrix, held.ravel(), points, Strategy(solver))

    square, cube = box(8, 8), box(4, 4, 4)
    flat, solid = square.p.T, cube.p.T
    twice, apart = sparse.block_diag([diffusion(square)] * 2, format="csr"), np.r_[flat, flat + 5]
    refused(r"the part that holds \(5, 5\)", twice, apart[:, 0] == 0, apart)
    refused("move along y", elasticity(square), (flat == 0) & [True, False], flat)
    pin = np.repeat((flat == [1, 0.25]).all(axis=1), 2)
    refused(r"rotate about \(1, 0.25\)", elasticity(square), pin, flat)
    edge = np.repeat((solid[:, :2] == [1, 0]).all(axis=1), 3)
    refused(r"rotate about the axis along z through \(1, 0, 0.5\)", elasticity(cube), edge, solid)
    refused("a single node", *hinge())


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize(("height", "weak"), [(1e-4, 1), (1, 1e-9), (1, 1e-11)])
def test_a_badly_conditioned_bar_is_solved(solver, height, weak):
    mesh = box(24, 4, sides=(3, height))
    matrix = diffusion(mesh, lambda x: np.where(abs(x[0] - 1.5) < 0.25, weak, 1))
    load = np.where(mesh.p[0] == 3, np.where(mesh.p[1] % height == 0, 0.5, 1) * height / 4, 0)
    found = FixedSystem(matrix, load, np.flatnonzero(mesh.p[0]), 0 * load, Strategy(solver), mesh.p.T)
    end = found.solve(np.zeros((1, len(load))), 1.0)[0, -1]
    rounding = 1e-14 / (weak * height**2)  # of the matrix itself, which no solver can undo
    assert end == pytest.approx(2.5 + 0.5 / weak, rel=rounding)


@pytest.mark.mpi(min_size=2)
def test_ranks_share_the_system():
    def job(pool):
        for name in NAMES[:3]:
            for solver, count in [("direct", pool.size), ("multigrid", pool.size), ("multigrid", 2)]:
                matrix, held, points = problem(name)
                found, arguments = made(matrix, held, points, Strategy(solver, 1e-4, pool, count))
                require_right(found, *arguments)
                found.update(1.1 * matrix)
                require_right(found, 1.1 * matrix, *arguments[1:])
                assert found.description == f"{solver} on {count} ranks"
        with pytest.raises(Unanchored, match="a single node"):
            made(*hinge(), Strategy("direct", 1e-4, pool, 2))
        found, arguments = made(*problem("indefinite"), Strategy("multigrid", 1e-4, pool, 2))
        require_right(found, *arguments)
        return found.description

    assert collectively(job) == "direct on 2 ranks"


def test_large_factors_go_to_disk_and_leave_no_file(monkeypatch, tmp_path):
    monkeypatch.setattr(strategy, "_LARGEST_FACTORS", 0)
    monkeypatch.setattr(factor, "_MUMPS_FROM", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    found, arguments = made(*problem("solid"), Strategy())
    require_right(found, *arguments)
    assert found.description == "direct on 1 rank, with its factors on disk"
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) > 8 * arguments[0].nnz / 2
    del found
    assert not list(tmp_path.iterdir())


def test_large_factors_give_way_to_multigrid_if_the_disk_is_full(monkeypatch):
    monkeypatch.setattr(strategy, "_LARGEST_FACTORS", 0)
    monkeypatch.setattr(strategy, "_DISK_MARGIN", np.inf)
    assert made(*problem("solid"), Strategy())[0].description == "multigrid on 1 rank"


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_dense_blocks_that_overlap_are_added(monkeypatch, solver):
    monkeypatch.setattr(factor, "_MUMPS_FROM", 0)
    matrix, held, points = problem("solid")
    held = held | (np.arange(len(held)) % 31 == 0)  # some nodes are held along one axis only
    rng = np.random.default_rng(2)
    interfaces = [rng.choice(90, count, replace=False) for count in (40, 0, 60)]
    roots = [rng.normal(size=(len(unknowns),) * 2) for unknowns in interfaces]
    blocks = [1e-3 * matrix.diagonal().mean() * root @ root.T for root in roots]
    total = matrix.toarray()
    for unknowns, block in zip(interfaces, blocks, strict=True):
        total[np.ix_(unknowns, unknowns)] += block
    _, arguments = made(matrix, held, points, Strategy(solver))
    found = FixedSystem(*arguments, complements=Complements(len(held), interfaces, blocks))
    require_right(found, sparse.csr_array(total), *arguments[1:])
