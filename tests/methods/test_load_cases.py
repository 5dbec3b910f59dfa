"""Load cases, against closed forms and against a run of each case by itself."""

import json
import re

import meshio
import numpy as np
import pytest
from scipy import stats

import glpatch
from glpatch.linalg.system import FixedSystem
from support import edited, process

BAR = """
physics = "elasticity"
section = "plane stress"
[variables]
E = { law = "uniform", lower = 100, upper = 300 }
a = { law = "normal", mean = 2, std = 0.2 }
b = { law = "normal", mean = 1.5, std = 0.3 }
[domain]
mesh = { box = [[0, 0], [1, 3]], cells = [2, 6] }
young = "E"
poisson = 0
boundary = [{ on = "ymin", value = [0, 0] }, { on = "ymax", force = [0, 1] }]
[[patch]]
name = "end"
mesh = { box = [[0, 2], [1, 3]], cells = [4, 3] }
[[load_case]]
name = "pull"
boundary = [{ on = "ymax", force = [0, "a"] }]
[[load_case]]
name = "suck"
factor = "b"
boundary = [{ on = "ymax", pressure = -1 }]
[[load_case]]
name = "warm"
thermal_strain = "b / 100"
boundary = [{ on = "ymin", traction = [0, 5] }]
[[quantity]]
name = "envelope"
maximum = "stress[1][1] * (y > 2)"
limit = 3.7
[[quantity]]
name = "range"
maximum = "pull.stress[1][1] - suck.von_mises"
[[quantity]]
name = "reaction"
force = "ymin"
component = "y"
case = "suck"
[[quantity]]
name = "stretch"
point = [0.5, 3]
of = "pull.u[1]"
[[quantity]]
name = "mean"
average = "suck.stress[1][1]"
[[quantity]]
name = "ratio"
formula = "stretch * E / 3 + reaction"
tolerance = 1e-3
"""
XI = np.array([[110, 2.3, 1.2], [200, 1.8, 2.0], [290, 2.0, 1.5]])
E, A, B = XI.T
EXACT = {
    "envelope": 1 + np.maximum(A, B),
    "range": A - B,
    "reaction": -1 - B,
    "stretch": 3 * (1 + A) / E,
    "mean": 1 + B,
    "ratio": A - B,
}


@pytest.mark.parametrize("method", ["global-local", "monolithic"])
def test_three_cases_on_one_factorisation(bench, monkeypatch, method):
    set_ups = []
    update = FixedSystem.update
    monkeypatch.setattr(FixedSystem, "update", lambda *given: set_ups.append(update(*given)))
    result = bench.run(BAR, "--method", method)
    assert len(set_ups) == 1 and result.load_cases == ("pull", "suck", "warm")
    for name, exact in EXACT.items():
        assert result.quantities[name].evaluate(XI) == pytest.approx(exact, abs=2e-3 * np.abs(exact).max()), (
            name
        )
        assert result.quantities[name].error <= 1e-3 * np.abs(exact).max()

    envelope = result.quantities["envelope"]
    passes = 1 - stats.norm(2, 0.2).cdf(2.7) * stats.norm(1.5, 0.3).cdf(2.7)
    assert envelope.exceedance(3.7) == pytest.approx(passes, rel=0.08)
    share = stats.norm.cdf(0.5 / np.hypot(0.2, 0.3))
    assert envelope.governing == pytest.approx({"pull": share, "suck": 1 - share}, abs=5e-3)
    assert "envelope is governed by load case 'pull' (92%), 'suck' (8%)" in bench.printed

    point = [[0.4, 2.5]]
    assert result.evaluate(XI, point, case="suck")[:, 0, 1] == pytest.approx(2.5 * (1 + B) / E, rel=1e-3)
    assert result.evaluate(XI, point, of="strain[0][0]", case="warm")[:, 0] == pytest.approx(
        B / 100, rel=0.05
    )
    assert result.evaluate(XI, point, of="pull.von_mises - von_mises", case="suck")[:, 0] == pytest.approx(
        A - B, abs=3e-3
    )
    with pytest.raises(glpatch.InputError, match="say which load case"):
        result.mean(point)


def test_the_commands_that_read_a_result(bench):
    bench.run(BAR)
    assert "the tolerance holds" in bench.command("verify", bench.output, "--samples", 8)
    assert "stretch" in bench.command("verify", bench.output, "--mesh", "--samples", 1)
    checked = bench.command("check", bench.case, "--solve")
    assert re.search(r"reaction .* in 'suck' .* -2.5\n", checked) and re.search(
        r"\nratio +0.5 +0.5 ", checked
    )
    bench.command("export", bench.output, "--at", "a=1.7", "b=2")
    fields = meshio.read(bench.output.with_suffix(".vtu")).point_data
    assert fields["pull: stress realisation"][:, 1] == pytest.approx(2.7, rel=5e-3)
    assert fields["suck: von_mises mean"] == pytest.approx(2.5, rel=5e-3)
    assert fields["von_mises realisation"].min() == pytest.approx(3, rel=5e-3)
    bench.command("export", bench.output, "-o", table := bench.folder / "out.json")
    assert list(json.loads(table.read_text())["quantities"]["envelope"]["governing"]) == ["pull", "suck"]
    bench.command("report", bench.output)
    assert "governed by load case" in bench.output.with_suffix(".html").read_text("utf-8")


def test_monte_carlo_solves_every_case_at_the_same_samples(bench):
    result = bench.run(edited(BAR, "tolerance = 1e-3", ""), "--method", "monte-carlo", "--tolerance", 2e-2)
    assert result.quantities["range"].std == pytest.approx(np.hypot(0.2, 0.3), rel=0.03)
    assert result.quantities["envelope"].governing["pull"] == pytest.approx(0.917, abs=0.02)
    assert result.mean([[0.5, 3]], case="pull")[0, 1] == pytest.approx(9 * np.log(3) / 200, rel=0.01)


def test_a_run_that_is_cut_short_resumes_on_two_ranks(bench):
    whole = bench.run(BAR)
    bench.output.unlink()
    bench.run(BAR, "--max-solves", whole.local_solves // 2, status=3)
    assert "in load case" in bench.printed
    ended = process("-m", "glpatch", "run", bench.case, "-o", bench.output, "--resume", ranks=2)
    assert ended.returncode == 0 and "Resuming" in ended.stdout, ended.stderr
    resumed = glpatch.load(bench.output)
    for name, quantity in whole.quantities.items():
        assert resumed.quantities[name].mean == pytest.approx(quantity.mean, rel=1e-6)
    other_laws = bench.run(edited(BAR, "std = 0.2", "std = 0.15"), "--resume")
    assert "reused" in bench.printed
    assert other_laws.quantities["range"].std == pytest.approx(np.hypot(0.15, 0.3), rel=2e-3)


def test_a_patch_that_yields_in_one_case_only(bench):
    case = edited(
        BAR[: BAR.index('[[load_case]]\nname = "warm"')],
        *("cells = [4, 3] }", "cells = [4, 3] }\nyield_stress = 2\nhardening = 20"),
        *('{ law = "normal", mean = 2, std = 0.2 }', '{ law = "uniform", lower = 2, upper = 3 }'),
        *('{ law = "normal", mean = 1.5, std = 0.3 }', '{ law = "uniform", lower = -2, upper = 0 }'),
    )
    for name in ("pull", "suck"):
        case += f'[[quantity]]\nname = "{name}"\nmaximum = "plastic_strain"\ncase = "{name}"\n'
    result = bench.run(case)
    assert "the plastic zone reaches the interface" in bench.printed
    alone = case[: case.index("[[load_case]]")].replace("force = [0, 1]", 'force = [0, "1 + a"]')
    xi, points = [[120, 2.8, -1.5], [280, 2.1, -0.2]], [[0.2, 3], [0.9, 2.4], [0.5, 1]]
    reference = bench.run(alone, "--method", "monolithic").evaluate(xi, points)
    np.testing.assert_allclose(
        result.evaluate(xi, points, case="pull"), reference, atol=1e-3 * reference.max()
    )
    assert result.quantities["suck"].mean == 0 < result.quantities["pull"].mean


def test_heat_loads_add_to_the_domain_and_leave_its_film(bench):
    case = """
    [variables]
    h = { law = "uniform", lower = 1, upper = 2 }
    [domain]
    mesh = { box = [[0, 0], [2, 1]], cells = [4, 2] }
    diffusion = 1
    boundary = [{ on = "xmax", transfer = "h", ambient = 10 }]
    [[load_case]]
    name = "idle"
    [[load_case]]
    name = "Step 2"
    factor = 2
    power = 3
    source = 1
    boundary = [{ on = "xmax", flux = 1 }, { on = "xmin", power = 4 }]
    [[quantity]]
    name = "coolest"
    minimum = "u"
    """
    result = bench.run(case)
    assert result.evaluate([[1.25]], [[2, 0.5]], case="Step 2")[0, 0] == pytest.approx(
        10 + 20 / 1.25, rel=1e-3
    )
    assert result.quantities["coolest"].governing == {"idle": 1}
    assert "changes no support" in bench.fails(edited(case, "flux = 1", "transfer = 1, ambient = 0"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("pressure = -1", "value = [0, 1]", "changes no support"),
        ("pressure = -1", 'pressure = "u[1]"', "cannot depend on u"),
        ('factor = "b"', 'factor = "y"', "must be one number"),
        ('factor = "b"', "young = 1", "unknown key 'young'"),
        ('name = "suck"', 'name = "pull"', "used twice"),
        ('case = "suck"', "", "say which load case"),
        ('case = "suck"', 'case = "suk"', "Did you mean 'suck'"),
        ('"pull.u[1]"', '"pul.u[1]"', "Did you mean 'pull'"),
        ('"suck.stress[1][1]"', '"suck.u[1] - pull.u[1]"', "Combine several in a formula"),
        ("poisson = 0", 'poisson = 0\nbody_force = [0, "pull.u[1]"]', "only a quantity can name"),
    ],
)
def test_a_wrong_load_case(bench, old, new, words):
    assert words in bench.fails(edited(BAR, old, new))


def test_the_fatigue_example_follows_from_its_stresses(bench):
    bench.command("example", "lug", bench.folder)
    result = bench.run(bench.folder / "lug.toml", "--tolerance", 1e-3)
    xi = [[22e3, 14e3, 10, 0.1]]
    angles = np.linspace(0, 2 * np.pi, 721)
    bore = 10.001 * np.column_stack([np.cos(angles), np.sin(angles)])
    pull, push = (result.evaluate(xi, bore, of="hoop", case=case) for case in ("pull", "push"))
    amplitude = np.max(np.abs(pull - push) / 2 / (1 - np.maximum(pull + push, 0) / 2 / 570))
    life = 6.1 - 6 * np.log10(amplitude / 130)
    assert result.quantities["log life"].evaluate(xi) == pytest.approx(life, abs=0.02)


def test_loads_on_a_rim_that_only_a_moving_patch_has(bench):
    bench.command("example", "plate", bench.folder)
    case = (bench.folder / "plate.toml").read_text("utf-8").split("[[quantity]]")[0]
    case = edited(case, 'boundary = [{ on = "rim", transfer = "film", ambient = "coolant" }]', "")
    case = edited(case, '{ on = "hot", flux = 5e4 }, ', "")
    for name, load in [("power", "power = 700"), ("flux", "flux = 1e4")]:
        case += f'[[load_case]]\nname = "{name}"\nboundary = [{{ on = "rim", {load} }}]\n'
        case += f'[[quantity]]\nname = "{name}"\nflux = "cold"\ncase = "{name}"\n'
    found = [quantity.evaluate([[0.014, 2000, 20]])[0] for quantity in bench.run(case).quantities.values()]
    assert found == pytest.approx([-700, -1e4 * 2 * np.pi * 0.014], rel=5e-3)


def test_a_case_with_no_load_at_all(bench):
    case = edited(BAR, ', { on = "ymax", force = [0, 1] }', "", 'young = "E"', "young = 200")
    case = case[: case.index('[[load_case]]\nname = "suck"')] + '[[load_case]]\nname = "rest"\n'
    result = bench.run(case + '[[quantity]]\nname = "range"\nmaximum = "pull.u[1] - rest.u[1]"\n')
    assert result.quantities["range"].mean == pytest.approx(0.03, rel=1e-3)
    assert not result.std([[0.5, 1], [0.5, 3]], case="rest").any()
