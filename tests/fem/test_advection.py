"""Streamline stabilisation, against exact solutions."""

import numpy as np
import pytest

from support import edited

STRIP = """
[variables]
v = { law = "uniform", lower = 20, upper = 300 }
[domain]
mesh = { box = [[0, 0], [1, 0.2]], cells = [10, 2], shape = "quadrilateral" }
diffusion = 1
advection = ["v", 0]
source = 0
boundary = [{ on = "xmin", value = 900 }, { on = "xmax", value = 300 }]
"""
PATCH = '[[patch]]\nname = "end"\nmesh = { box = [[0.7, 0], [1, 0.2]], refine = 1 }\n'


@pytest.mark.parametrize("patch", ["", PATCH])
def test_an_outlet_layer_is_exact_at_the_nodes(bench, patch):
    result = bench.run(STRIP + patch, "--tolerance", 1e-6)
    assert "Péclet" in bench.printed and "warning" not in bench.printed
    speeds = np.array([[25.0], [290]])
    x = np.array([0.5, 0.8, 0.9])
    exact = 900 - 600 * np.expm1(speeds * x) / np.expm1(speeds)
    np.testing.assert_allclose(result.evaluate(speeds, np.c_[x, 0 * x]), exact, atol=0.02)


def test_a_solution_that_the_cells_hold_is_kept(bench):
    """u = x² + y in a ring, with an oblique stream: every term of the strong residual counts."""
    case = edited(
        'section = "axisymmetric"\ndegree = 2' + STRIP,
        *('{ law = "uniform", lower = 20, upper = 300 }', "500", ', shape = "quadrilateral"', ""),
        *("diffusion = 1", 'diffusion = [["1 + x", 0], [0, 2]]', '["v", 0]', '["v * x", "v"]'),
        *("source = 0", 'source = "v * (2 * x^2 + 1) - 4 - 6 * x"'),
        *('{ on = "xmin", value = 900 }, { on = "xmax", value = 300 }', '{ on = "all", value = "x^2 + y" }'),
    )
    result = bench.run(case + '[[quantity]]\nname = "error"\nmaximum = "abs(u - x^2 - y)"')
    assert result.quantities["error"].mean < 1e-10
    assert "warning: domain: the advection runs into" in bench.printed


def test_a_stream_with_a_nonlinear_diffusion_does_not_oscillate(bench):
    patch = '[[patch]]\nname = "all"\nmesh = { box = [[0, 0], [1, 0.2]] }\ndiffusion = "1 + u / 1e3"\n'
    case = edited(STRIP, '["v", 0]', "[600, 0]") + patch + '[[quantity]]\nname = "peak"\nmaximum = "u"'
    assert bench.run(case).quantities["peak"].mean == pytest.approx(900, rel=0.01)


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        (("lower = 20, upper = 300", "lower = 1, upper = 19"), "Péclet"),
        ((', shape = "quadrilateral"', "", ', { on = "xmax", value = 300 }', ""), "warning"),
    ],
)
def test_a_sound_stream_gets_no_message(bench, edits, words):
    bench.case.write_text(edited(STRIP, *edits))
    assert words not in bench.command("check", bench.case)


def test_a_resumed_run_drops_the_solves_of_an_older_discretisation(bench, monkeypatch):
    with monkeypatch.context() as older:
        older.setattr("glpatch.methods.carry_over._DISCRETISATION", 0)
        older.setattr("glpatch.fem.from_case.model.stabilise", lambda *_: None)
        plain = bench.run(STRIP + PATCH, "--tolerance", 1e-3).evaluate([[290]], [[0.95, 0]])
    resumed = bench.run(STRIP + PATCH, "--tolerance", 1e-3, "--resume").evaluate([[290]], [[0.95, 0]])
    assert plain > 1000 and resumed == pytest.approx(900, rel=0.01)


@pytest.mark.parametrize("patch", ["", PATCH])
def test_an_inlet_with_no_condition_is_named(bench, patch):
    backward = edited(STRIP, '["v", 0]', '["-v", 0]', "lower = 20, upper = 300", "lower = 60, upper = 70")
    bench.case.write_text(edited(backward, "value = 900", "flux = 0") + patch)
    assert "enters" not in bench.command("check", bench.case)
    open_end = edited(
        backward, ', { on = "xmax", value = 300 }', "", "[0, 0], [1, 0.2]", "[0.6, 0], [1, 0.2]"
    )
    bench.case.write_text(edited(open_end, "[10, 2]", "[4, 2]") + patch)
    assert "the advection enters near (0.9" in bench.command("check", bench.case)
