"""Loads that fall between the quadrature points."""

import numpy as np
import pytest

from support import edited

BAR = """
[variables]
q = { law = "uniform", lower = 1, upper = 3 }
[domain]
mesh = { box = [[0, 0], [10, 1]], cells = [5, 1], shape = "triangle" }
diffusion = 1
source = 0
boundary = [{ on = "xmin", value = 0 }]
[[quantity]]
name = "out"
flux = "xmin"
[[quantity]]
name = "end"
average = "u"
on = "xmax"
"""
PATCH = '[[patch]]\nname = "p"\nmesh = { box = [[4, 0], [8, 1]] }\n'
STRIP = 'value = 0 }, { on = "ymax", flux = "q * (abs(x - 5.3) < 0.02)" }'


@pytest.mark.parametrize(
    ("case", "size"),
    [
        (edited(BAR, "value = 0 }", STRIP), 0.04),
        (edited(BAR, "value = 0 }", STRIP) + PATCH, 0.04),
        (edited(BAR, "source = 0", 'source = "where(hypot(x - 5.3, y - 0.4) < 0.2, q, 0)"'), 0.04 * np.pi),
        (
            edited(BAR, "triangle", "quadrilateral", "source = 0", 'source = "q * exp(-(x - 5.3)^2 / 0.01)"'),
            0.1 * np.sqrt(np.pi),
        ),
    ],
)
def test_a_narrow_load_has_its_resultant_and_its_place(bench, case, size):
    out, end = bench.run(case).quantities.values()
    assert out.evaluate([[3]]) == pytest.approx(-3 * size, rel=0.02)
    assert end.mean / out.mean == pytest.approx(-5.3, rel=2e-3)
    printed = bench.command("check", bench.case, "--solve")
    assert "too narrow" in printed and "no effect" not in printed and "nothing loads" not in printed


def test_a_strip_of_pressure_on_a_ring(bench):
    case = """
    physics = "elasticity"
    section = "axisymmetric"
    degree = 2
    [domain]
    mesh = { box = [[0, 0], [100, 20]], cells = [16, 2], shape = "quadrilateral" }
    young = 200e3
    poisson = 0.3
    boundary = [{ on = "ymin", component = "y", value = 0 }, { on = "ymax", pressure = "strip" }]
    define = { strip = "abs(x - 51.5) < 0.4" }
    """
    force = '[[quantity]]\nname = "{0}"\nforce = "{0}"\ncomponent = "y"\n'
    result = bench.run(case + force.format("ymin") + force.format("ymax"))
    found = [quantity.mean for quantity in result.quantities.values()]
    np.testing.assert_allclose(found, np.array([1, -1]) * 2 * np.pi * 51.5 * 0.8, rtol=0.005)
    assert f"{found[0]:.5g}"[:5] in bench.command("check", bench.case, "--solve")


@pytest.mark.parametrize(
    "source", ["q * (abs(x - 5) < 1)", "exp(-x / 5)", "(abs(x - 5.3) < 0.1) * (300 - u)"]
)
def test_other_loads_are_left_alone(bench, source):
    bench.case.write_text(edited(BAR, "source = 0", f'source = "{source}"'))
    assert "too narrow" not in bench.command("check", bench.case)
