"""Each kind of term and condition, against a closed form."""

import numpy as np
import pytest

from support import POINTS, SMALL, XI, edited, write_gmsh

BAR = """
degree = 2
[variables]
k = {{ law = "uniform", lower = 1, upper = 2 }}
[domain]
mesh = {{ box = [[0, 0], [3, 1]], cells = [24, 2] }}
{domain}
[[patch]]
name = "end"
mesh = {{ box = [[2, 0], [3, 1]], cells = [20, 3] }}
{patch}
"""
K, X = np.array([[1.1], [1.5], [1.9]]), np.linspace(0.05, 2.95, 14)
ALONG = np.c_[X, np.full(len(X), 0.4)]
T = np.maximum(X - 2, 0)
HELD = 'diffusion = 1\nboundary = [{ on = "xmin", value = 1 }, { on = "xmax", flux = 1 }]'


@pytest.mark.parametrize(
    ("domain", "patch", "exact"),
    [
        (HELD, 'diffusion = "k * u"', np.where(X < 2, 1 + X, np.sqrt(9 + 2 * T / K))),
        (HELD, 'diffusion = "k * sqrt(1e-12 + dot(grad(u), grad(u)))"', 1 + X + T * (K**-0.5 - 1)),
        (HELD, 'source = "k"', 1 + X * (1 + K) - K * T**2 / 2),
        (HELD, 'boundary = [{ on = "xmax", value = "k" }]', 1 + X * (K - 1) / 3),
        (HELD, 'boundary = [{ on = "xmax", flux = "k" }]', 1 + X * K),
        (HELD, 'boundary = [{ on = "xmax", transfer = "k", ambient = 5 }]', 1 + X * 4 * K / (1 + 3 * K)),
        (
            'diffusion = 1\nboundary = [{ on = "xmin", transfer = 2, ambient = 3 }]',
            'boundary = [{ on = "xmax", value = "k" }]',
            K + (3 - X) * (3 - K) / 3.5,
        ),
        (
            'diffusion = 1\nadvection = [1, 0]\nboundary = [{ on = "xmin", value = 0 }]',
            'boundary = [{ on = "xmax", value = "k" }]',
            K * np.expm1(X) / np.expm1(3),
        ),
        (
            'diffusion = 1\nreaction = "u"',
            'boundary = [{ on = "xmax", flux = "k" }]',
            K * np.cosh(X) / np.sinh(3),
        ),
    ],
    ids=[
        "in u",
        "in grad u",
        "source",
        "value",
        "flux",
        "transfer",
        "outer transfer",
        "advection",
        "reaction",
    ],
)
def test_a_bar(bench, domain, patch, exact):
    result = bench.run(BAR.format(domain=domain, patch=patch), "--tolerance", 1e-6)
    np.testing.assert_allclose(result.evaluate(K, ALONG), exact, atol=1e-4)


def test_matrix_diffusion(bench):
    """With u = x y, only the off-diagonal entries make a source."""
    domain = 'diffusion = [[2, 0.5], [0.5, 1]]\nsource = -1\nboundary = [{ on = "all", value = "x * y" }]'
    result = bench.run(edited(BAR, "[20, 3]", "[20, 4]").format(domain=domain, patch=""))
    np.testing.assert_allclose(result.mean(ALONG), 0.4 * X, atol=1e-9)


def test_groups_and_quantities(bench):
    write_gmsh(
        bench.folder / "bar.msh",
        """SetFactory("OpenCASCADE"); For i In {0:2}
Rectangle(i + 1) = {i, 0, 0, 1, 1};
EndFor
BooleanFragments{ Surface{:}; Delete; }{} MeshSize{:} = 0.4;
Physical Surface("copper") = {1}; Physical Surface("weld") = {2}; Physical Surface("iron") = {3};
Physical Curve("cold") = Curve In BoundingBox {-0.1, -1, -1, 0.1, 2, 1};
""",
    )
    result = bench.run("""
variables.k = { law = "uniform", lower = 1, upper = 2 }
quantity = [
    { name = "point", point = [1.5, 0.3] },
    { name = "integral", integral = "u" },
    { name = "square", integral = "u**2", region = "seam" },
    { name = "average", average = "u", region = "iron" },
    { name = "maximum", maximum = "k * ux + u", region = "seam" },
    { name = "cold", flux = "cold" },
    { name = "hot", flux = "xmax" },
]
solver.tolerance = 1e-8
[domain]
mesh = { file = "bar.msh" }
diffusion = { copper = 4, default = 2 }
boundary = [{ on = "cold", value = 0 }, { on = "xmax", transfer = 1, ambient = 1 }]
[[patch]]
name = "seam"
mesh = { group = "weld", refine = 1 }
diffusion = "k"
""")
    q = 1 / (1.75 + 1 / K[:, 0])
    left, right = q / 4, q / 4 + q / K[:, 0]
    exact = {
        "point": (left + right) / 2,
        "integral": left / 2 + (left + right) / 2 + right + q / 4,
        "square": (left**2 + left * right + right**2) / 3,
        "average": right + q / 4,
        "maximum": q + right,
        "cold": -q,
        "hot": q,
    }
    for name, values in exact.items():
        np.testing.assert_allclose(result.quantities[name].evaluate(K), values, rtol=1e-6, err_msg=name)
        assert name in bench.printed


def test_fluxes_balance_where_patches_touch_the_boundary(bench):
    case = edited(
        SMALL, "[[0.5, 0.5], [1.5, 1.5]]", "[[0, 0.5], [1.5, 1.5]]", 'reaction = "r * chi * u**3"', ""
    )
    result = bench.run(case + '[[quantity]]\nname = "out"\nflux = "all"')
    np.testing.assert_allclose(result.quantities["out"].evaluate(XI), -2 * 8, rtol=1e-4)


UNITS = """
[variables]
k = {{ law = "uniform", lower = {stiff}, upper = {stiffer} }}
r = {{ law = "lognormal", mean = 1, std = 0.2 }}
[domain]
mesh = {{ box = [[0, 0], [{0[2]}, {0[4]}]], cells = [8, 16] }}
diffusion = {stiff}
source = "2 * {stiff} * {unit} / {0[1]}**2"
boundary = [{{ on = "all", value = 0 }}]
[[patch]]
name = "a"
mesh = {{ box = [[{half}, {half}], [{0[1]}, {0[2]}]], cells = [7, 11] }}
diffusion = "k"
reaction = "r * {stiff} * {unit} * (u / {unit})**3 / {0[1]}**2"
"""


@pytest.mark.parametrize("method", ["global-local", "monolithic"])
def test_any_units(bench, method):
    found = []
    for length, stiff, unit in [(1, 1, 1), (1e-6, 1, 1), (1, 2e11, 1e-9), (1e6, 1e-12, 1e8)]:
        lengths = [i * length for i in range(5)]
        case = UNITS.format(lengths, half=length / 2, stiff=stiff, stiffer=2 * stiff, unit=unit)
        result = bench.run(case, "--tolerance", 1e-5, "--method", method)
        found.append((result.evaluate([[1.3 * stiff, 0.9]], POINTS * length) / unit, result.local_solves))
    for values, solves in found[1:]:
        np.testing.assert_allclose(values, found[0][0], rtol=2e-5)
        assert solves == pytest.approx(found[0][1], rel=0.2)
