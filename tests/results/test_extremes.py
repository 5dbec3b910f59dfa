"""Maxima and minima, which are read from the fields' surrogate at each sample."""

import re
import shlex
import warnings

import numpy as np
import pytest
from scipy.special import ndtr

from glpatch.results.derived import derived_at, derived_fields
from glpatch.results.storage import read_study
from support import DATA, ROOT, edited, solved

SIGNED = (DATA / "answers/signed_maximum.toml").read_text()
# u is f times a shape that is 0 at the ends, 1/2 on the interfaces and 5/8 in the middle.
MORE = """
[[quantity]]
name = "least"
minimum = "u"
region = "domain"
lower_limit = -3
unit = "K"
[[quantity]]
name = "steepest"
maximum = "abs(ux)"
region = ["outside", "p1"]
[[quantity]]
name = "square"
point = [0.25, 0.5]
of = "ux**2"
"""
HALF_NORMAL = 1 / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("method", ["global-local", "monolithic", "monte-carlo"])
def test_extremes_that_change_place(bench, method):
    sampled = method == "monte-carlo"
    result = bench.run(SIGNED + MORE, "--method", method, "--tolerance", 2e-2 if sampled else 1e-5)
    exact = {
        "m": (0.0499, 0.564),
        "least": (-0.625 * HALF_NORMAL, 0.625 * np.sqrt(0.5 - HALF_NORMAL**2)),
        "steepest": (HALF_NORMAL, 0.5 * np.sqrt(1 - 2 / np.pi)),
        "square": (0.25, 0.25 * np.sqrt(2)),
    }
    for name, moments in exact.items():
        quantity = result.quantities[name]
        assert (quantity.mean, quantity.std) == pytest.approx(moments, abs=0.03 if sampled else 1e-3)
    assert "least [K]" in bench.printed and "m occurs at (1" in bench.printed
    if not sampled:
        assert "warning" not in bench.printed and result.quantities["m"].error < 1e-5
        np.testing.assert_allclose(result.quantities["m"].evaluate([[2], [-2]]), [1.25, -1], atol=1e-5)
        assert result.quantities["least"].below(-3) == pytest.approx(ndtr(-3 / 0.625), rel=0.1)


def test_the_hotter_of_two_heaters(tmp_path):
    result = solved(tmp_path, DATA / "answers/two_heaters.toml")
    hottest, spots = result.quantities["Tmax"], [[0.03, 0.03], [0.07, 0.03]]
    assert hottest.std == pytest.approx(2.21, abs=0.01)
    first, second = result.sample(200_000, 1), result.sample(200_000, 2)
    values = result.evaluate(first, spots).max(axis=1)
    np.testing.assert_allclose(hottest.evaluate(first), values, rtol=1e-9)
    mixed = result.evaluate(np.c_[second[:, 0], first[:, 1]], spots).max(axis=1)
    total = np.mean((values - mixed) ** 2) / 2 / values.var()
    np.testing.assert_allclose(hottest.sobol(total=True), total, atol=0.01)
    np.testing.assert_allclose(hottest.sobol(), 1 - total, atol=0.01)

    tail = hottest.tail(350)
    either = 2 * ndtr((result.mean(spots)[0] - 350) / result.std(spots)[0])
    assert tail.interval[0] < either < tail.interval[1] and tail.checked and not tail.doubt
    assert {next(iter(region["values"])) for region in tail.inputs} == {"P1", "P2"}
    places = read_study(tmp_path / "out.h5").answers["Tmax"].places()
    np.testing.assert_allclose(sorted(place["point"] for place in places), spots)


def test_the_manual(bench, monkeypatch):
    def block(page, language):
        return re.search(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)[1]

    monkeypatch.chdir(bench.folder)
    (bench.folder / "heaters.toml").write_text(block("quantities.md", "toml"))
    printed = "".join(
        bench.command(*shlex.split(line)[1:]) for line in block("quantities.md", "sh").splitlines()
    )
    assert "P(hottest > 350 K) = 1." in printed and "Without the mesh error" in printed
    with warnings.catch_warnings(action="error"):
        exec(block("results.md", "python"), made := {})
    assert made["tail"].checked


def test_a_maximum_that_stays_in_place_is_as_exact_as_a_point(bench):
    case = edited(SIGNED, "mean = 0, std = 1", "mean = 100, std = 1")
    largest = bench.run(case, "--tolerance", 1e-9).quantities["m"]
    assert (largest.mean, largest.std) == pytest.approx((62.5, 0.625), rel=1e-7)


def test_samples_in_which_all_places_tie_name_none(bench):
    bench.run(edited(SIGNED, 'maximum = "u"', 'maximum = "max(u - 0.5, 0)"'))
    places = read_study(bench.output).answers["m"].places()
    assert {place["point"][0] for place in places} == {1.5}


def test_a_wandering_hot_spot_matches_brute_force(bench):
    field = 'field.g = { covariance = "gaussian", length = 0.3, modes = 12 }\nsource = "100 * g + 0 * f"'
    result = bench.run(edited(SIGNED, 'source = "f"', field, "refine = 1", "refine = 3"))
    study, xi = read_study(bench.output), result.sample(4000, 3)
    largest = result.evaluate(xi, study.regions[1].space.coordinates).max(axis=1)
    missed = largest - study.answers["m"].response(study.inputs.basis.germs(xi))
    assert np.sqrt(np.mean(missed**2)) < 1e-4 * largest.std()


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ('maximum = "u"\nregion = ["p1", "p2"]', "'p2' is not one that it can use"),
        ('maximum = "u"\nregion = []', "must be a name, or a list"),
        ('integral = "u"\nregion = ["p1"]', "only a maximum or a minimum takes a list"),
        ('maximum = "u"\nof = "u"', "'of' goes with point"),
        ('maximum = "u"\ntolerance = 0', "tolerance: must be greater than 0"),
        ("maximum = \"group('steel')\"", "no cell group 'steel'"),
        ('force = "xmin"', "a force needs its component"),
        ('maximum = "sqrt(u)"\nregion = "p1"', "quantity 'm' is infinite or undefined at f = -"),
    ],
)
def test_bad_quantities_are_named(bench, new, message):
    assert message in bench.fails(edited(SIGNED, 'maximum = "u"\nregion = "p1"', new))


BAR = """
physics = "elasticity"
section = "plane stress"
variables.t = { law = "uniform", lower = 50, upper = 110 }
[domain]
mesh = { box = [[0, 0], [2, 1]], cells = [2, 1], shape = "quadrilateral" }
young = 1000
poisson = 0
boundary = [{ on = "xmin", value = [0, 0] }]
[[patch]]
name = "end"
mesh = { box = [[1, 0], [2, 1]], refine = 0 }
boundary = [{ on = "xmax", traction = ["t", 0] }]
yield_stress = 100
hardening = 100000
"""


@pytest.mark.parametrize("method", ["global-local", "monte-carlo"])
def test_stress_maps_and_yield_on_the_interface(bench, method):
    with warnings.catch_warnings(action="error"):
        bench.run(BAR, "--method", method, "--tolerance", 2e-3)
    said = bench.printed.split("reaches the interface with a probability of ")[1]
    assert float(said.split(". ")[0]) == pytest.approx(1 / 6, abs=0.02) and "patch 'end' larger" in said
    study = read_study(bench.output)
    for region in (0, 1):
        used = np.unique(study.regions[region].space.dofmap)
        mean, std = derived_fields(study, region)["von_mises"]
        np.testing.assert_allclose([mean[used], std[used]], [[80] * 4, [60 / 12**0.5] * 4], rtol=0.02)
    if method == "global-local":
        stress = derived_at(study, 1, study.inputs.basis.germs([[70]]))["von_mises"]
        np.testing.assert_allclose(stress, 70, rtol=5e-3)


BENT = """
physics = "elasticity"
degree = 2
[variables]
a = { law = "normal", mean = 0, std = 30 }
b = { law = "normal", mean = 0, std = 20 }
E = { law = "lognormal", mean = 2e5, std = 2e4 }
[domain]
mesh = { box = [[0, -1, -1], [6, 1, 1]], cells = [3, 1, 1], shape = "hexahedron" }
young = 2e5
poisson = 0
boundary = [{ on = "xmin", value = [0, 0, 0] }, { on = "xmax", traction = ["100 + a * y + b * z", 0, 0] }]
[[patch]]
name = "middle"
mesh = { box = [[2, -1, -1], [4, 1, 1]] }
young = "E"
[[quantity]]
name = "principal"
maximum = "max_principal"
region = "middle"
limit = 300
"""


def test_the_largest_stress_in_a_beam_that_is_bent_either_way(bench):
    # It is 100 + |a| + |b|, at one of four edges.
    largest = bench.run(BENT, "--tolerance", 1e-3).quantities["principal"]
    exact = 100 + 50 * 2 * HALF_NORMAL, np.sqrt(1300 * (1 - 2 / np.pi))
    assert (largest.mean, largest.std) == pytest.approx(exact, rel=2e-3)
    tail = largest.tail(300)
    assert tail.probability == pytest.approx(4 * ndtr(-200 / np.sqrt(1300)), rel=0.1) and not tail.doubt
    assert len(tail.inputs) == 4


def test_the_indices_of_a_maximum_with_long_tails(bench):
    """The maximum is a lognormal load times the largest of six like lognormal factors."""
    names = [f"a{i}" for i in range(6)]
    lines = [f'variables.{name} = {{ law = "lognormal", mean = 1, std = 0.7 }}' for name in ["f", *names]]
    factors = " + ".join(f"(x == {i}) * {name}" for i, name in enumerate(names))
    lines += [
        "[domain]\nmesh = { box = [[0, 0], [5, 1]], cells = [5, 1] }\ndiffusion = 1",
        'boundary = [{ on = "xmin", value = "f" }]',
        f'[[quantity]]\nname = "top"\nmaximum = "u * ({factors})"',
    ]
    top = bench.run("\n".join(lines)).quantities["top"]
    scores, width = np.linspace(-8, 8, 4001), np.sqrt(np.log(1.49))
    masses, values = np.diff(ndtr(scores) ** 6, prepend=0), np.exp(width * scores - width**2 / 2)
    mean, square = masses @ values, masses @ values**2
    variance = 1.49 * square - mean**2
    first, total = top.sobol(), top.sobol(total=True)
    assert first[0] == pytest.approx(0.49 * mean**2 / variance, abs=0.015)
    assert total[0] == pytest.approx(0.49 * square / variance, abs=0.015)
    assert np.ptp(first[1:]) < 0.02 and np.ptp(total[1:]) < 0.03
