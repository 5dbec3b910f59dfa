"""Published problems. docs/benchmarks.md lists what these give, beside the published values."""

import numpy as np
import pytest
from scipy.optimize import brentq

from support import DATA, edited, write_gmsh

CASES = DATA / "published"


def means(bench, name, *edits, dimension=2):
    if (script := CASES / f"{name}.geo").exists():
        write_gmsh(bench.folder / f"{name}.msh", script.read_text(), dimension)
    result = bench.run(edited((CASES / f"{name}.toml").read_text(), *edits))
    assert "warning" not in bench.printed
    return {name: quantity.mean for name, quantity in result.quantities.items()}


def test_nafems_t2(bench):
    assert means(bench, "nafems_t2")["T at B"] == pytest.approx(927.0, abs=0.05)


def test_nafems_t4(bench):
    found = means(bench, "nafems_t4")
    assert found["T at E"] == pytest.approx(18.3, abs=0.05)
    assert found["heat in"] == pytest.approx(-found["heat out"], rel=1e-9)


def test_nafems_le1(bench):
    found = means(bench, "nafems_le1")
    assert found["stress at D"] == pytest.approx(92.7, rel=0.005)
    assert found["reaction"] == pytest.approx(-10 * 3.25, rel=1e-8)


def test_nafems_le10(bench):
    found = means(bench, "nafems_le10", dimension=3)
    assert found["stress at D"] == pytest.approx(-5.38, rel=0.02)
    assert found["reaction"] == pytest.approx(np.pi / 4 * (3.25 * 2.75 - 2), rel=1e-4)


def test_nafems_le11(bench):
    assert means(bench, "nafems_le11")["stress at A"] == pytest.approx(-105, rel=0.01)


def test_kirsch(bench):
    found = means(bench, "kirsch")
    assert found["peak"] == pytest.approx(3, rel=0.01)
    assert found["least"] == pytest.approx(-1, rel=0.01)


def test_lame(bench):
    """A tube of radii 1 and 2, held at its ends, with a pressure of 100 inside."""
    found, mean = (
        means(bench, "cylinder", "yield_stress = 240\n", "", "pressure = 150", "pressure = 100"),
        100 / 3,
    )
    assert found["hoop stress at the bore"] == pytest.approx(5 * mean, rel=0.01)
    assert found["growth of the outer radius"] == pytest.approx(4 * mean * (1 - 0.499**2) / 210e3, rel=1e-3)
    assert found["axial force"] == pytest.approx(2 * 0.499 * mean * 3 * np.pi, rel=1e-3)


def test_a_plastic_cylinder(bench):
    """Hill's solution, in which von Mises' condition is exact if the metal keeps its volume."""
    found, shear = means(bench, "cylinder"), 240 / np.sqrt(3)
    front = brentq(lambda c: shear * (1 - c**2 / 4 + 2 * np.log(c)) - 150, 1, 2)
    growth = shear * front**2 * (1 - 0.499**2) / 210e3
    assert found["growth of the outer radius"] == pytest.approx(growth, rel=0.002)
    assert found["hoop stress at the bore"] == pytest.approx(2 * shear - 150, rel=0.01)
    assert np.sqrt(1 + found["plastic volume"] / (0.05 * np.pi)) == pytest.approx(front, rel=0.005)
    assert "plastic zone" not in bench.printed
