"""Variables in the domain, and cases whose patches cover all of it or none."""

import tomllib

import numpy as np
import pytest

from glpatch.case.reading import read_case
from glpatch.fem.from_case.model import build_model
from glpatch.methods.domain import DomainCorrection
from support import SMALL, edited

WALL = """
[variables]
k = { law = "loguniform", lower = 0.3, upper = 3 }
q = { law = "uniform", lower = 1, upper = 2 }
h = { law = "uniform", lower = 2, upper = 4 }
air = { law = "uniform", lower = -1, upper = 1 }
[domain]
mesh = { box = [[0, 0], [3, 1]], cells = [6, 1] }
diffusion = "where(x < 1, k, 2)"
boundary = [{ on = "xmin", flux = "q" }, { on = "xmax", transfer = "h", ambient = "air" }]
[[patch]]
name = "skin"
mesh = { box = [[2.5, 0], [3, 1]], refine = 1 }
[[quantity]]
name = "hot"
point = [0, 0.5]
[[quantity]]
name = "lost"
flux = "xmax"
"""
XI = np.array([[0.35, 1.9, 2.1, 0.5], [1, 1.5, 3, 0], [2.8, 1.1, 3.9, -0.9]])
K, Q, H, AIR = XI.T
PATCH = '[[patch]]\nname = "skin"\nmesh = { box = [[2.5, 0], [3, 1]], refine = 1 }\n'


@pytest.mark.parametrize(
    "edits",
    [
        [],
        [PATCH, ""],
        ["[[2.5, 0]", "[[0, 0]"],
        ["where(x < 1, k, 2)", "where(x < 1, k + x - x * k**(0 * x), 2) + 0 * sin(k * x)"],
    ],
    ids=["a patch", "no patch", "all covered", "inseparable"],
)
def test_a_layered_wall(bench, edits):
    result = bench.run(edited(WALL, *edits), "--tolerance", 1e-6)
    np.testing.assert_allclose(
        result.quantities["hot"].evaluate(XI), AIR + Q * (1 / K + 1 + 1 / H), rtol=2e-5
    )
    np.testing.assert_allclose(result.quantities["lost"].evaluate(XI), -Q, rtol=1e-4)


def test_held_values_and_reactions_follow_the_variables(bench):
    case = edited(
        WALL,
        'flux = "q"',
        'value = "q"',
        'flux = "xmax"',
        'flux = "xmin"',
        "point = [0, 0.5]",
        'integral = "k * ux"\nregion = "outside"',
    )
    result = bench.run(case, "--tolerance", 1e-5)
    flow = (Q - AIR) / (1 / K + 1 + 1 / H)
    np.testing.assert_allclose(result.quantities["lost"].evaluate(XI), flow, rtol=1e-3)
    np.testing.assert_allclose(result.quantities["hot"].evaluate(XI), -flow * (1 + 0.75 * K), rtol=1e-3)


def test_a_sample_at_which_the_domain_is_not_positive_is_named(bench):
    message = bench.fails(edited(WALL, "k, 2)", "k - 0.5, 2)"))
    assert "not positive" in message and "k = 0." in message


def test_a_nonlinear_term_is_refused_with_a_patch_that_holds_it(bench):
    case = edited(SMALL, "source = 2", 'source = 2\nreaction = "3 * (x > 1.5 and y < 1) * u**3"')
    (patch,) = tomllib.loads("[[patch]]" + bench.fails(case).split("[[patch]]")[1])["patch"]
    assert patch["mesh"] == {"box": [[1.5, 0], [2, 1]]} and patch["reaction"].endswith("u**3")


CYLINDER = """
physics = "elasticity"
section = "axisymmetric"
degree = 2
[variables]
p = { law = "gumbel", mean = 50e6, std = 6e6 }
po = { law = "normal", mean = 40e6, std = 8e6 }
a = { law = "uniform", lower = 0.095, upper = 0.105 }
E = { law = "lognormal", mean = 2e11, std = 1e10 }
[domain]
mesh = { box = [[0.1, 0], [0.2, 0.02]], cells = [8, 1], shape = "quadrilateral" }
young = "E"
poisson = 0.3
boundary = [
    { on = "ymin", component = "y", value = 0 },
    { on = "xmin", pressure = "p" },
    { on = "xmax", pressure = "po" },
]
[[patch]]
name = "bore"
mesh = { box = [[0.1, 0], [0.15, 0.02]], refine = 1 }
displacement = ["(a - 0.1) * (0.15 - x) / 0.05", 0]
[[quantity]]
name = "rim"
point = [0.2, 0]
of = "u[0]"
"""


@pytest.mark.parametrize(
    "case", [CYLINDER, edited(CYLINDER, '{ law = "normal", mean = 40e6, std = 8e6 }', "0")]
)
def test_a_random_modulus_meets_a_skewed_load_on_a_patch(bench, case):
    result = bench.run(case, "--relaxation", 1, "--max-solves", 400)
    xi = result.sample(200, seed=1)
    given = {"po": 0} | dict(zip(result.variables, xi.T, strict=True))
    p, po, a, young, b = given["p"], given["po"], given["a"], given["E"], 0.2
    hoop = (2 * p * a**2 - po * (a**2 + b**2)) / (b**2 - a**2)  # Lame's, with open ends
    exact = b * (hoop + 0.3 * po) / young
    assert np.linalg.norm(result.quantities["rim"].evaluate(xi) - exact) < 2e-4 * np.linalg.norm(exact)


def test_corrections_may_be_projected_before_they_are_formed(bench):
    bench.case.write_text("""
    [variables]
    k = { law = "uniform", lower = 1, upper = 2 }
    [domain]
    mesh = { box = [[0, 0], [1, 1]], cells = [3, 3] }
    diffusion = "k"
    advection = ["k * k", 0]
    boundary = [{ on = "xmin", value = "k" }, { on = "xmax", power = "1 / k" }]
    """)
    model, _ = build_model(read_case(bench.case))
    rng = np.random.default_rng(0)
    samples = DomainCorrection(model).at(rng.uniform(1, 2, (5, 1)))
    fields, vectors = rng.normal(size=(5, 16)), rng.normal(size=(2, 16))
    np.testing.assert_allclose(samples.projected(fields, vectors), samples.corrections(fields) @ vectors.T)
