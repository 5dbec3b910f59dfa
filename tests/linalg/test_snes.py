"""SNES under the user's options, in any units, and when it fails."""

import gc
import os
import weakref

import numpy as np
import pytest
from scipy import sparse

import glpatch
from glpatch.case.reading import read_case
from glpatch.common.errors import InputError, SolveError
from glpatch.fem.from_case.model import build_model
from glpatch.linalg.factor import Factor
from glpatch.linalg.newton import Newton, check_petsc_options
from glpatch.linalg.options import using_snes_options
from glpatch.model.whole import MonolithicSolver
from support import POINTS, SMALL, process

SIZE = 60
STIFFNESS = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(SIZE, SIZE), format="csr")
EXACT = 2 + np.sin(np.linspace(0, 5, SIZE))


class Cubic:
    """force * (K u + cubic * u³ - load) = 0 for u = x / length, with the load that makes u = EXACT."""

    def __init__(self, cubic=1.0, length=1.0, force=1.0):
        self.cubic, self.length, self.force, self.jacobians = cubic, length, force, 0

    def prepare(self, fraction):
        pass

    def residual(self, x):
        self.u = x / self.length
        return self.force * (STIFFNESS @ (self.u - EXACT) + self.cubic * (self.u**3 - EXACT**3))

    def jacobian(self):
        self.jacobians += 1
        matrix = STIFFNESS.copy()
        matrix.setdiag(2 + 3 * self.cubic * self.u**2)
        return self.force / self.length * matrix.data

    def cold_start(self):
        return np.zeros(SIZE)


def newton(**options):
    with using_snes_options(options):
        return Newton(STIFFNESS)


@pytest.mark.parametrize(("length", "force"), [(1e-9, 1e12), (1e9, 1e-12), (1e-90, 1e-90), (1e60, 1e60)])
def test_the_units_change_nothing(length, force):
    plain, scaled = Cubic(), Cubic(1.0, length, force)
    newton().solve(plain, None, 0.0)
    np.testing.assert_allclose(newton().solve(scaled, None, 0.0) / length, EXACT, rtol=1e-11)
    assert scaled.jacobians == plain.jacobians


@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"snes_linesearch_type": kind} for kind in ("bt", "nleqerr", "secant", "cp", "basic")),
        {"snes_type": "newtontr"},
        {"snes_lag_jacobian": 2},
        {"snes_rtol": 0.5, "snes_atol": 10.0},
        {"pc_type": "lu", "ksp_type": "preonly"},
        {"pc_type": "gamg", "ksp_type": "cg", "ksp_rtol": 1e-8, "mg_levels_ksp_max_it": 2},
        {"pc_type": "jacobi"},
    ],
    ids=str,
)
def test_every_choice_gives_the_solution(options):
    check_petsc_options(options)
    solver = newton(**options)
    for guess in (None, 1.2 * EXACT, EXACT * (1 + 1e-15)):
        equations = Cubic()
        found = solver.solve(equations, guess, 0.0)
        np.testing.assert_allclose(found, EXACT, rtol=1e-10)
        np.testing.assert_array_equal(equations.u, found)


def test_a_tolerance_of_the_user_tightens_a_solve():
    def error(**options):
        return np.abs(newton(**options).solve(Cubic(), None, 0.0, precision=0.1) - EXACT).max()

    assert error(snes_rtol=1e-14) < 1e-10 < error() < 0.1 * EXACT.std()


@pytest.mark.parametrize("options", [{}, {"snes_linesearch_type": "bt"}, {"snes_max_it": 5}], ids=str)
@pytest.mark.parametrize("precision", [0, 1e-7])
def test_a_linear_problem_is_factored_once(options, precision):
    equations = Cubic(0.0)
    newton(**options).solve(equations, None, 0.0, precision)
    assert equations.jacobians == 1


def test_a_step_is_shortened_into_the_domain_of_a_law():
    class Logarithm(Cubic):
        def residual(self, x):
            self.u = x.copy()
            return np.log(x / EXACT)

        def jacobian(self):
            matrix = 0 * STIFFNESS
            matrix.setdiag(1 / self.u)
            return matrix.data

    nominal = Factor.of(sparse.eye_array(SIZE) / 1000)
    nominal.factorise()
    for factors in (None, nominal):
        found = newton().solve(Logarithm(), np.full(SIZE, 1000.0), 0.0, nominal=factors)
        np.testing.assert_allclose(found, EXACT, rtol=1e-11)


def test_a_failure_gives_the_reason():
    with pytest.raises(SolveError, match="DIVERGED_MAX_IT"):
        newton(snes_max_it=0).solve(Cubic(), None, 0.0)
    with pytest.raises(SolveError, match="DIVERGED_FUNCTION_NANORINF"):
        newton().solve(Cubic(np.nan), None, 0.0)


@pytest.mark.parametrize("error", [InputError, SolveError, KeyboardInterrupt])
@pytest.mark.parametrize("with_nominal", [False, True])
def test_an_exception_passes_through_and_spoils_nothing(error, with_nominal):
    class Failing(Cubic):
        calls = 0

        def residual(self, x):
            self.calls += 1
            if self.calls == 3:
                raise error("from the law")
            return super().residual(x)

    nominal = Factor.of(STIFFNESS + 12 * sparse.eye_array(SIZE))
    nominal.factorise()
    solver, arguments = newton(), (1.2 * EXACT, 0.0, 0.0, nominal if with_nominal else None)
    with pytest.raises(error, match="from the law"):
        solver.solve(Failing(), *arguments)
    np.testing.assert_allclose(solver.solve(Cubic(), *arguments), EXACT, rtol=1e-10)


def test_the_factors_are_freed_without_the_collector():
    solver = newton()
    solver.solve(Cubic(), None, 0.0)
    factor = weakref.ref(solver._newton.factor)
    gc.disable()
    try:
        del solver
        assert factor() is None
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("snes_linesearch_typ = 'bt'", "no use for 'snes_linesearch_typ'"),
        ("ksp_gmres_restart = 5", "no use for 'ksp_gmres_restart'"),
        ("snes_linesearch_type = 'quick'", "quick"),
        ("snes_max_it = 'many'", "many"),
        ("snes_type = 'ngmres'", "'newtonls' or 'newtontr'"),
        ("pc_type = 'jacobi', ksp_type = 'preonly'", "no direct solver"),
        ("snes_rtol = [1]", "must be a number"),
        ("'snes rtol' = 1", "not the name"),
    ],
)
def test_a_bad_option_is_refused(bench, table, message):
    for printed in (
        bench.fails(f"{SMALL}[solver]\npetsc_options = {{ {table} }}"),
        bench.command("check", bench.case, status=2),
    ):
        assert "petsc_options" in printed and message in printed


def test_options_reach_the_workers_from_the_case_and_the_environment(bench):
    plain = bench.run(SMALL, "--tolerance", 1e-3)
    bench.case.write_text(
        SMALL + "[solver]\npetsc_options = { snes_view = true, snes_linesearch_type = 'cp' }"
    )
    command = "-m", "glpatch", "run", bench.case, "-o", bench.output, "--tolerance", 1e-3
    ended = process(*command, ranks=2, env=os.environ | {"PETSC_OPTIONS": "-snes_monitor"})
    assert ended.returncode == 0, ended.stderr
    solves = ended.stdout.count("  0 SNES Function norm")
    assert ended.stdout.count("SNES Object:") >= solves > 10
    assert "type: cp" in ended.stdout and "type: bt" not in ended.stdout
    np.testing.assert_allclose(glpatch.load(bench.output).mean(POINTS), plain.mean(POINTS), rtol=1e-5)


@pytest.mark.parametrize(
    ("diffusion", "loss", "rise"),
    [("15", "2.5 * (u - 293)^1.25", 200**0.8), ("148 * (300 / u)^1.3", "10 * (u - 293)", 50)],
)
def test_the_whole_problem_is_solved_from_a_guess_outside_its_laws(tmp_path, diffusion, loss, rise):
    (tmp_path / "case.toml").write_text(f"""
        [domain]
        mesh = {{ box = [[0, 0], [0.1, 0.01]], cells = [10, 1], shape = "quadrilateral" }}
        diffusion = 15
        boundary = [{{ on = "xmin", flux = 500 }}]
        [[patch]]
        name = "face"
        mesh = {{ box = [[0.08, 0], [0.1, 0.01]] }}
        diffusion = "{diffusion}"
        boundary = [{{ on = "xmax", flux = "-{loss}" }}]
        [[quantity]]
        name = "T"
        point = [0.1, 0.005]
    """)
    model, _ = build_model(read_case(tmp_path / "case.toml"), fictitious=False)
    patch = model.patches[0].build()
    whole = MonolithicSolver(model, lambda _: patch)
    solution = whole.solve(np.empty(0), np.full(whole.layout.size, -1.0))
    assert solution[-1] == pytest.approx(293 + rise, rel=1e-9)
