"""Formulas, averaged stresses, and expressions read from a result."""

import meshio
import numpy as np
import pytest
from scipy import stats

import glpatch
from support import edited

BAR = """
physics = "elasticity"
section = "plane stress"
[variables]
E = { law = "uniform", lower = 100, upper = 300 }
pull = { law = "lognormal", mean = 1.5, std = 0.15 }
strength = { law = "lognormal", mean = 3, std = 0.45 }
[domain]
mesh = { box = [[0, 0], [1, 3]], cells = [2, 6] }
define = { energy = "stress[1][1] * strain[1][1] / 2" }
young = "E"
poisson = 0.3
boundary = [
    { on = "xmin", component = "x", value = 0 },
    { on = "ymin", component = "y", value = 0 },
    { on = "ymax", traction = [0, "pull"] },
]
[[patch]]
name = "middle"
mesh = { box = [[0, 1], [1, 2]], cells = [4, 3] }
[[quantity]]
name = "margin"
formula = "1 / usage - 1"
lower_limit = 0
[[quantity]]
name = "peak stress"
maximum = "tresca"
[[quantity]]
name = "usage"
formula = "(peak_stress - reaction) / 2 / strength"
[[quantity]]
name = "reaction"
force = "ymin"
component = "y"
[solver]
tolerance = 1e-5
"""
XI = np.array([[110, 1.9, 3], [200, 1.5, 2.5], [290, 1.25, 3.4]])


@pytest.mark.parametrize("method", ["global-local", "monolithic"])
def test_a_formula_has_the_law_of_a_ratio_of_lognormals(bench, method):
    result = bench.run(BAR, "--method", method)
    variances = np.log1p(np.array([0.1, 0.15]) ** 2)
    law = stats.lognorm(np.sqrt(variances.sum()), scale=0.5 * np.exp((variances[1] - variances[0]) / 2))
    usage = result.quantities["usage"]
    assert (usage.mean, usage.std) == pytest.approx((law.mean(), law.std()), rel=1e-3)
    assert usage.error < 1e-3 and "nothing uses" not in bench.printed
    assert usage.evaluate(XI) == pytest.approx(XI[:, 1] / XI[:, 2], rel=1e-3)
    assert usage.sobol() == pytest.approx([0, *np.expm1(variances) / np.expm1(variances.sum())], abs=0.01)
    tail = result.quantities["margin"].tail(0, below=True)
    assert tail.checked and tail.probability == pytest.approx(law.sf(1), rel=0.08)
    assert "the tolerance holds" in bench.command("verify", bench.output)


def test_any_expression_is_read_from_a_result_and_stresses_are_exported(bench):
    result = bench.run(BAR)
    points = [[0.3, 0.2], [0.6, 1.4]]
    young, pull = XI[:, :1], XI[:, 1:2] * np.ones(2)
    assert result.evaluate(XI, points, of="stress[1][1]") == pytest.approx(pull, rel=1e-3)
    assert result.evaluate(XI, points, of="E * energy + y") == pytest.approx(
        pull**2 / 2 + [0.2, 1.4], rel=1e-3
    )
    assert result.evaluate(XI, points, of="strain[2][2]") == pytest.approx(-0.3 * pull / young, rel=1e-3)
    for wrong, words in [({"of": "stres[0][0]"}, "can be indexed"), ({"case": "a"}, "no load case 'a'")]:
        with pytest.raises(glpatch.InputError, match=words):
            result.evaluate(XI, points, **wrong)
    bench.command("export", bench.output, "--at", "pull=1.7")
    fields = meshio.read(bench.output.with_suffix(".vtu")).point_data
    for name, size in [("mean", 1.5), ("std", 0.15), ("realisation", 1.7)]:
        assert np.abs(fields[f"stress {name}"] - [0, size, 0, 0, 0, 0]).max() < 2e-3


def test_averaging_stops_at_a_change_of_material(bench):
    """With cells of length 1/2, each has the stress at its middle: 3 - y for a bar under its own weight."""
    case = """
    physics = "elasticity"
    section = "plane stress"
    [domain]
    mesh = { box = [[0, 0], [1, 3]], cells = [1, 6], shape = "quadrilateral" }
    young = "where(y < 2, 1, 10)"
    poisson = 0
    body_force = [0, 1]
    boundary = [{ on = "ymin", value = [0, 0] }]
    [[quantity]]
    name = "between nodes"
    point = [0.3, 0.9]
    of = "stress[1][1]"
    averaged = true
    """
    for name, mask, flag in [("plain", 1, "false"), ("inner", 1, "true"), ("joint", 2, "true")]:
        case += f'[[quantity]]\nname = "{name}"\nmaximum = "(y == {mask}) * von_mises"\naveraged = {flag}\n'
    found = [quantity.mean for quantity in bench.run(case).quantities.values()]
    assert found == pytest.approx([2.1, 2.25, 2, 1.25])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("peak_stress -", "peak_stres -", "Did you mean 'peak_stress'"),
        ("peak_stress -", "margin -", "defined in terms of itself"),
        ("peak_stress -", "x -", "not u or the place"),
        ('name = "reaction"', 'name = "strength"', "unknown name 'reaction'"),
        (
            'name = "peak stress"',
            'name = "strength"\nmaximum = "1"\n[[quantity]]\nname = "peak stress"',
            "Rename one",
        ),
        ('force = "ymin"', 'force = "ymin"\naveraged = true', "'averaged' goes with"),
        ("1 / usage - 1", "log(usage - 0.5)", "'margin' is infinite or undefined"),
    ],
)
def test_a_wrong_formula(bench, old, new, words):
    assert words in bench.fails(edited(BAR, old, new))
