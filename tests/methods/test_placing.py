"""Patches that a run places itself, against exact solutions and against the true law solved everywhere."""

import re

import numpy as np
import pytest
from scipy.special import ndtr

import glpatch
from glpatch.methods import placing
from support import edited, process

AUTO = '[solver]\npatches = "auto"\ntolerance = 1e-3\n'
DIE = """
degree = 2
[variables]
P = { law = "normal", mean = 40, std = 4 }
[domain]
mesh = { box = [[0, 0], [20, 20]], cells = [20, 20], shape = "quadrilateral" }
diffusion = "0.148 * (300 / u)**1.3"
source = "(abs(x - 10) < 1 and abs(y - 10) < 1) * P / 4"
boundary = [{ on = "all", value = 300 }]
[[quantity]]
name = "T"
point = [10, 10]
limit = 500
"""
SPOTS = """
[variables]
P = { law = "uniform", lower = 20, upper = 40 }
Q = { law = "lognormal", mean = 30, std = 3 }
[domain]
mesh = { box = [[0, 0], [60, 20]], cells = [60, 20], shape = "quadrilateral" }
diffusion = "0.148 * (300 / u)**1.3"
reaction = "0.03 * (u - 300)"
source = "(abs(y - 10) < 1) * ((abs(x - 12) < 1) * P + (abs(x - 45) < 1) * Q) / 4"
boundary = [{ on = "all", value = 300 }]
[[quantity]]
name = "T"
maximum = "u"
limit = 380
"""
CHANNEL = """
degree = 2
[variables]
k = { law = "uniform", lower = 4, upper = 6 }
[domain]
mesh = { box = [[0, 0], [20, 0.2]], cells = [200, 1], shape = "quadrilateral" }
diffusion = 0.05
advection = [1, 0]
reaction = "k * u**2 * exp(-(x - 3)**2) + 0.5 * u / (1 + u) * (x > 3)"
boundary = [{ on = "xmin", value = 1 }]
[[quantity]]
name = "outlet"
average = "u"
on = "xmax"
"""
PLATE = """
physics = "elasticity"
section = "plane stress"
degree = 2
[variables]
load = { law = "normal", mean = 100, std = 5 }
weak = { law = "uniform", lower = 80, upper = 90 }
[domain]
mesh = { box = [[0, 0], [24, 8]], cells = [24, 8] }
young = 200e3
poisson = 0.3
yield_stress = "where(abs(x - 8) < 1 and y < 1, weak, 200)"
hardening = 10e3
boundary = [
    { on = "xmin", component = "x", value = 0 },
    { on = "ymin", component = "y", value = 0 },
    { on = "xmax", traction = ["load", 0] },
]
[[quantity]]
name = "strain"
maximum = "plastic_strain"
"""


def share_of_cells(printed):
    return float(re.search(r"placed \d+ patch(?:es)? on ([\d.]+)%", printed)[1]) / 100


def compared(bench, case, points, xi, tolerance=2e-4):
    """Run a case, and check it against the true law everywhere. Return its result and what it printed."""
    result, printed = bench.run(case + AUTO), bench.printed
    whole = bench.run(case + AUTO, "--method", "monolithic", "--tolerance", tolerance)
    assert "solves the true law everywhere" in bench.printed
    found, true = result.evaluate(xi, points), whole.evaluate(xi, points)
    assert np.linalg.norm(found - true) < 1e-3 * np.linalg.norm(true)
    for name, quantity in whole.quantities.items():
        assert result.quantities[name].mean == pytest.approx(quantity.mean, rel=3e-3)
    return result, whole, printed


def test_a_law_that_matters_everywhere_against_kirchhoffs_transform(bench):
    points = np.random.default_rng(0).random((200, 2)) * 20
    result, whole, printed = compared(bench, DIE, points, [[33], [49]])
    assert "matters almost everywhere" in printed and "larger" not in printed
    assert result.quantities["T"].exceedance(500) == pytest.approx(
        whole.quantities["T"].exceedance(500), rel=0.08
    )
    linear = bench.run(edited(DIE, '"0.148 * (300 / u)**1.3"', "0.148"))
    rise = (linear.quantities["T"].mean - 300) / 40
    power = 1000 * (1 - (500 / 300) ** -0.3) / rise
    assert result.quantities["T"].exceedance(500) == pytest.approx(ndtr((40 - power) / 4), rel=0.08)


def test_two_hot_spots_get_a_patch_each(bench):
    points = np.random.default_rng(0).random((200, 2)) * [60, 20]
    result, whole, printed = compared(bench, SPOTS, points, [[22, 27], [39, 35]])
    assert "placed 2 patches" in printed and share_of_cells(printed) < 0.5
    assert result.quantities["T"].exceedance(380) == pytest.approx(
        whole.quantities["T"].exceedance(380), rel=0.1
    )


def test_a_reaction_that_is_carried_downstream(bench):
    points = np.c_[np.linspace(0, 20, 50), np.full(50, 0.1)]
    result, _, _ = compared(bench, CHANNEL, points, [[4.2], [5.9]])
    assert result.quantities["outlet"].mean < 1e-3


def test_only_the_cells_that_may_yield_get_a_patch(bench):
    points = np.random.default_rng(0).random((200, 2)) * [24, 8]
    # At a looser tolerance the reference's own plastic strain is off by as much as is allowed.
    _, _, printed = compared(bench, PLATE, points, [[95, 88], [108, 81]], tolerance=5e-5)
    assert share_of_cells(printed) < 1 / 3


def test_radiation_against_its_balance(bench, monkeypatch):
    """Only the boundary is nonlinear, and nothing holds u."""
    monkeypatch.setattr("glpatch.methods.table.solve_nominal", lambda *_: pytest.fail("it is factored again"))
    case = """
    [variables]
    q = { law = "uniform", lower = 2e4, upper = 4e4 }
    [domain]
    mesh = { box = [[0, 0], [0.1, 0.01]], cells = [20, 1] }
    diffusion = 20
    boundary = [{ on = "xmin", flux = "q" }, { on = "xmax", flux = "5.67e-8 * (300**4 - u**4)" }]
    [[quantity]]
    name = "hot"
    point = [0, 0]
    """
    result = bench.run(case + AUTO)
    assert share_of_cells(bench.printed) <= 0.15
    exact = (3.7e4 / 5.67e-8 + 300**4) ** 0.25 + 3.7e4 * 0.1 / 20
    assert result.quantities["hot"].evaluate([[3.7e4]]) == pytest.approx(exact, rel=1e-3)


def test_a_drawn_patch_that_is_too_small_is_surrounded(bench):
    drawn = SPOTS + '[[patch]]\nname = "fine"\nmesh = { box = [[10, 8], [14, 12]], refine = 1 }\n'
    points = np.random.default_rng(0).random((200, 2)) * [60, 20]
    result, _, _ = compared(bench, drawn, points, [[22, 27], [39, 35]])
    assert list(result.errors) == ["outside", "fine", "auto 1", "auto 2"]


def test_the_check_after_a_study_finds_what_the_first_points_missed(bench, monkeypatch):
    """The second spot is hot only beyond them, where its limit is."""
    monkeypatch.setattr(placing, "_FAR", 1.0)
    case = edited(
        SPOTS, "* Q) / 4", "* 30 / (1 + (42 / Q)**16)) / 4", 'maximum = "u"', "point = [45, 10]", "380", "340"
    )
    result = bench.run(case + AUTO)
    assert "the study is repeated" in bench.printed and "placed 2 patches" in bench.printed
    assert "keeps the solves of 1 patch" in bench.printed
    whole = bench.run(case + AUTO, "--method", "monolithic")
    assert result.quantities["T"].exceedance(340) == pytest.approx(
        whole.quantities["T"].exceedance(340), rel=0.1
    )


def test_a_result_keeps_its_patches_for_resuming_on_two_ranks_and_for_verify(bench):
    first = bench.run(SPOTS + AUTO)
    ended = process("-m", "glpatch", "run", bench.case, "-o", bench.output, "--resume", ranks=2)
    assert ended.returncode == 0 and "placing patches" not in ended.stdout, ended.stderr
    assert glpatch.load(bench.output).quantities["T"].mean == pytest.approx(
        first.quantities["T"].mean, rel=1e-6
    )
    assert "the tolerance holds" in bench.command("verify", bench.output, "--samples", 4)
    bench.command("report", bench.output)
    assert "placed 2 patches" in bench.output.with_suffix(".html").read_text("utf-8")


def test_a_nonlinear_domain_is_refused_without_it(bench):
    assert 'patches = "auto"' in bench.fails(DIE)
