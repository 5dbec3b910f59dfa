"""A rank's answers to requests, against plain solves that take no short cut."""

import gc
import weakref
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

from glpatch.case.reading import parse_case
from glpatch.common.options import Options
from glpatch.fem.assembly import Assembly
from glpatch.fem.from_case.model import build_model
from glpatch.fem.varying import varying_cells
from glpatch.model.tangent import choose_directions
from glpatch.model.whole import WholeLayout
from glpatch.parallel.built import Built
from glpatch.parallel.journal import Journal
from glpatch.parallel.pool import SerialPool
from glpatch.parallel.scheduler import Scheduler, ask
from glpatch.parallel.worker import WHOLE, Request, Worker
from support import SMALL, edited

RNG = np.random.default_rng(0)
VALUES = RNG.random((6, 2))


@pytest.fixture(scope="module")
def model():
    """Its first patch is large enough to be solved with the nominal factors."""
    return build_model(parse_case(edited(SMALL, "cells = [8, 8]", "cells = [40, 40]"), None))[0]


@pytest.fixture(scope="module")
def solves(model):
    """A request for the first patch with guesses that are 1% off, and its answer in all digits."""
    patch, worker = model.patches[0], Worker(model)
    trace = 0.5 + 0.1 * np.sin(model.space.coordinates[patch.dofs] @ [2, 1])
    nominal = worker(Request(0, np.full((1, 2), 0.5), trace[None]))[0][0, patch.field]
    request = Request(0, VALUES, trace * RNG.uniform(0.9, 1.1, (6, 1)))
    exact = worker(request)[0]
    return replace(request, guesses=1.01 * exact[:, patch.field], nominal=(trace, nominal)), exact


@pytest.mark.parametrize("precision", [1e-3, 1e-6, 1e-9])
def test_a_solve_is_as_precise_as_asked_whatever_came_before(model, solves, precision):
    (request, exact), patch = solves, model.patches[0]
    request, worker = replace(request, precision=precision), Worker(model)
    found = worker(request)[0]
    errors = np.abs(found - exact)
    assert (errors[:, patch.field].max(axis=1) <= precision * exact[:, patch.field].std(axis=1)).all()
    assert errors[:, patch.flux].max() <= precision * np.abs(exact[:, patch.flux]).max()
    worker(replace(request, nominal=(request.nominal[0], 2 * request.nominal[1])))
    np.testing.assert_array_equal(worker(request.rows(np.array([4, 1])))[0], found[[4, 1]])


def test_an_estimate_removes_most_of_a_guess_s_error(model, solves):
    (request, exact), patch = solves, model.patches[0]
    guesses = exact[:, patch.field].copy()
    guesses += 0.01 * np.prod(np.sin(np.pi * (patch.space.coordinates - 0.5)), axis=1)
    amplitudes = np.eye(len(guesses))
    amplitudes[2, 2] = np.nan
    found = Worker(model)(replace(request, kind="estimate", guesses=amplitudes, shapes=guesses))[0]
    assert np.isnan(found[2]).all()
    errors = np.sqrt((guesses - exact[:, patch.field]) ** 2 @ patch.space.weights)
    np.testing.assert_allclose(np.delete(found[:, -1] / errors, 2), 1, rtol=0.15)
    misfits = np.delete(np.abs(found[:, patch.flux] - exact[:, patch.flux]), 2, axis=0)
    assert misfits.max() < 1e-2 * np.abs(exact[:, patch.flux]).max()


def test_the_tangent_is_the_derivative_of_a_solve(model, solves):
    (trace, field), worker = solves[0].nominal, Worker(model)
    values, move = np.full((2, 2), 0.5), 1e-4 * RNG.standard_normal(len(trace))
    tangent = worker(Request(0, values[:1], trace[None], field[None], kind="linearise"))[0]
    ahead, behind = worker(Request(0, values, np.array([trace + move, trace - move])))[0]
    np.testing.assert_allclose(tangent.apply(move[None])[0], (ahead - behind) / 2, atol=1e-10)


def test_a_large_interface_keeps_the_smooth_directions():
    points, trace = RNG.random((400, 3)), RNG.random(400)
    stiffness = np.diag(np.arange(1.0, 401))
    directions = choose_directions(stiffness, trace, points, np.arange(400) % 2, outputs=10_000)
    np.testing.assert_allclose(directions.T @ directions, np.eye(128), atol=1e-12)
    for kept in (trace, (np.arange(400) % 2) * points[:, 0] ** 2 * points[:, 2]):
        np.testing.assert_allclose(directions @ (directions.T @ kept), kept, atol=1e-8)
    assert np.linalg.norm(directions[0]) > 0.99  # the softest mode


def test_measuring_a_field_gives_back_its_solve(model, solves):
    request, exact = solves
    fields = exact[:, model.patches[0].field]
    found = Worker(model)(Request(0, VALUES, np.empty((6, 0)), fields, kind="measure"))[0]
    np.testing.assert_allclose(found, np.hstack([request.traces, exact]), atol=1e-11)


def test_an_optional_solve_may_fail(model, solves):
    request, exact = solves
    values = np.vstack([[-9, 0.5], VALUES[1:]])
    found = Worker(model)(replace(request, values=values, optional=True))[0]
    assert np.isnan(found[0]).all()
    np.testing.assert_allclose(found[1:], exact[1:], atol=1e-10)


def test_a_whole_solve_is_the_same_with_room_for_one_patch(model):
    guesses = np.zeros((2, WholeLayout(model).size))
    request = Request(WHOLE, RNG.random((2, 3)), np.empty((2, 0)), guesses)
    cramped = Worker(model)
    cramped._built = Built(meshes=1)
    exact = Worker(model)(request)[0]
    np.testing.assert_allclose(cramped(request)[0], exact, atol=1e-13)
    quick = replace(request, nominal=(np.empty(0), exact[0]), precision=1e-6)
    np.testing.assert_allclose(Worker(model)(quick)[0], exact, atol=1e-6)


class Thing:
    bytes = 10


@pytest.mark.parametrize("bounds", [{"meshes": 40}, {"memory": 400}])
def test_sweeps_through_too_many_patches_rebuild_only_the_excess(bounds):
    built, made, alive = Built(**bounds), [], weakref.WeakSet()

    def build():
        made.append(1)
        alive.add(thing := Thing())
        return thing

    for number in [*range(60)] * 5:
        built.get(number, build, meshes=1)
        built.trim()
        assert len(alive) <= 40
    assert len(made) <= 60 + 4 * 27


def test_a_dropped_patch_frees_its_mesh_at_once(model, solves):
    worker = Worker(model)
    worker._built = Built(meshes=1)
    worker(solves[0])
    solver = weakref.ref(worker._patch(0))
    gc.disable()
    try:
        worker._patch(1)
        assert solver() is None
    finally:
        gc.enable()


def test_one_rank_ends_a_job_before_it_starts_the_next():
    order, pool = [], SerialPool()

    def handler(request):
        order.append(request.target)
        return request.values, 1.0

    def job(target):
        for _ in range(2):
            yield Request(target, np.ones((3, 1)), np.ones((3, 1)))

    pool.employ(handler, send=False)
    Scheduler(pool, 3, Journal(), Options(), lambda: None).run(map(job, range(3)))
    assert order == sorted(order) and len(order) == 18


def test_the_journal_recalls_only_what_is_precise_enough():
    """Each answer is the number of its call, as if it depended on its guess."""
    calls, pool = [], SerialPool()
    pool.employ(lambda request: (calls.append(1) or np.full((1, 1), float(len(calls))), 0.0), send=False)

    def run(precisions, earlier=()):
        earlier = list(earlier)
        journal = Journal({key: s for key, s, _ in earlier}, {key: p for key, _, p in earlier})
        scheduler, one = Scheduler(pool, 1, journal, Options(), lambda: None), np.ones((1, 1))
        return [
            scheduler.run([ask(Request(0, one, one, precision=p))])[0].item() for p in precisions
        ], journal

    first, journal = run([1e-3, 1e-6, 1e-3])
    assert first == [1, 2, 3] == run([1e-3, 1e-6, 1e-3], journal)[0]
    assert run([1e-5, 1e-7, 0.0, 1e-2], journal)[0] == [2, 4, 5, 1]


def test_only_the_cells_that_vary_are_assembled_again():
    domain = mesh.create_unit_square(MPI.COMM_SELF, 20, 20)
    space = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    u, v, x, k = (
        fem.Function(space),
        ufl.TestFunction(space),
        ufl.SpatialCoordinate(domain),
        fem.Constant(domain, 0.0),
    )
    dx, strain = ufl.dx(degree=2), ufl.sym(ufl.grad(u))
    left, low = ufl.conditional(x[0] < 0.2, 1.0, 0.0), ufl.conditional(x[1] < 0.1, ufl.dot(u, u), 2 + x[0])
    form = ((1 + k * left) * ufl.inner(strain, ufl.grad(v)) + low * u[0] * v[1] - x[1] * v[0]) * dx
    form += k * ufl.dot(u, v) * ufl.ds(degree=2)
    centres = mesh.compute_midpoints(domain, 2, np.arange(800, dtype=np.int32))
    np.testing.assert_array_equal(varying_cells(form, u, [k]), (centres[:, 0] < 0.2) | (centres[:, 1] < 0.1))
    for hidden in (
        ufl.exp(k + left),
        1 / (1 + k),
        ufl.conditional(x[0] < k, 1.0, 0.0),
        abs(u[0]),
        (k * x[0]).dx(0),
    ):
        assert varying_cells(hidden * u[0] * v[0] * dx, u, [k]) is None
    split, plain = Assembly(form, u, [k]), Assembly(form, u, None)
    assert split._constant is not None
    k.value, state = 3.0, RNG.random(len(u.x.array))
    np.testing.assert_allclose(split.residual(state), plain.residual(state), atol=1e-13)
    np.testing.assert_allclose(split.jacobian(), plain.jacobian(), atol=1e-13)
