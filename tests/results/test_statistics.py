"""Statistics of the known solution u = x (a + 2 b + a c), with a, b, c uniform on (-1, 1)."""

import numpy as np
import pytest

from glpatch import InputError
from glpatch.report import summary
from support import SMALL, edited, process, solved

CASE = """
variables.a = { law = "uniform", lower = -1, upper = 1 }
variables.b = { law = "uniform", lower = -1, upper = 1 }
variables.c = { law = "uniform", lower = -1, upper = 1 }
quantity = [{ name = "tip", point = [2, 0.5] }, { name = "b", integral = "b", region = "end", limit = 0.5 }]
solver.tolerance = 1e-8
[domain]
mesh = { box = [[0, 0], [2, 1]], cells = [4, 2] }
diffusion = 1
boundary = [{ on = "xmin", value = 0 }]
[[patch]]
name = "end"
mesh = { box = [[1, 0], [2, 1]], cells = [3, 3] }
boundary = [{ on = "xmax", flux = "a + 2 * b + a * c" }]
"""
POINTS = np.array([[0, 0.5], [0.7, 0.2], [1.6, 0.9]])
VARIES, VARIANCE = np.array([0, 1, 1]), 16 / 9


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("polynomial"), CASE)


def test_moments_and_indices(result):
    def close(found, shares, profile=VARIES):
        np.testing.assert_allclose(found, np.outer(shares, profile) / 16, atol=1e-8)

    np.testing.assert_allclose(result.std(POINTS), POINTS[:, 0] * np.sqrt(VARIANCE), atol=1e-8)
    close(result.sobol(POINTS), [3, 12, 0])
    close(result.sobol(POINTS, total=True), [4, 12, 1])
    close(result.sobol(POINTS, groups=[["a", "c"], "end"]), [4, 16])
    close(result.sensitivity(POINTS), [3, 12, 0], (POINTS[:, 0] / 2) ** 2)
    close(result.quantities["tip"].sobol(total=True)[:, None], [4, 12, 1], [1])
    assert result.sobol(np.empty((0, 2))).shape == (3, 0)


def test_quantiles_and_probabilities(result):
    uniform = result.quantities["b"]
    np.testing.assert_allclose(uniform.quantile([0.05, 0.5, 0.9]), [-0.9, 0, 0.8], atol=5e-3)
    assert uniform.exceedance(0.5) == pytest.approx(0.25, abs=3e-3)
    with pytest.warns(UserWarning, match="too small"):
        result.quantities["tip"].exceedance(7.99)


def test_a_tail_needs_an_accurate_surrogate(bench):
    probe = bench.run(SMALL, "--tolerance", 3e-2).quantities["probe"]
    with pytest.warns(UserWarning, match="accuracy"):
        probe.exceedance(float(probe.quantile(0.9995)))


def test_nothing_is_extrapolated(result):
    with pytest.raises(InputError, match=r"point 1, \(2.001, 0.5\), is outside"):
        result.mean([[1, 0.5], [2.001, 0.5]])
    with pytest.raises(InputError, match=r"b = 1.1 \(sample 0\) is outside the support"):
        result.evaluate([[0, 1.1, 0]], POINTS)
    with pytest.raises(InputError, match="shape"):
        result.evaluate([[0, 0]], POINTS)


def test_a_large_offset_gets_a_warning_whose_advice_works(bench):
    case = edited(SMALL, "value = 0", "value = 293", "u**3", "(u - 293)**3")
    bench.run(case, "--tolerance", 1e-3)
    assert "warning: in region" in bench.printed
    bench.run(case, "--tolerance", bench.printed.split("Use --tolerance ")[1].split()[0])
    assert "warning: in region" not in bench.printed


def test_a_long_summary_keeps_the_worst_regions_and_the_limits(bench, monkeypatch):
    monkeypatch.setattr(summary, "_ROWS", 2)
    others = "".join(f'[[quantity]]\nname = "q{i}"\npoint = [1, {i}]\n' for i in (1, 2, 3))
    result = bench.run(edited(SMALL, "[[quantity]]", others + "[[quantity]]"))
    worst = max(result.errors, key=result.errors.get)
    assert bench.printed.split("solves\n")[-1].startswith(worst) and "2 more regions" in bench.printed
    assert "P(probe > 0.74)" in bench.printed and "2 more quantities" in bench.printed


def test_help_and_loading_import_no_solver(bench):
    bench.run(CASE)
    script = f"""
import contextlib, sys, glpatch.cli
with contextlib.suppress(SystemExit):
    glpatch.cli.main(["--help"])
assert "numpy" not in sys.modules
glpatch.load({str(bench.output)!r}).mean([[1, 1]])
assert not {{"dolfinx", "mpi4py", "petsc4py", "chaospy"}} & set(sys.modules)
"""
    bench.case.unlink()
    assert process("-c", script).returncode == 0
