"""Stresses from another run's temperature, against Timoshenko's solution for a long pipe."""

import re

import numpy as np
import pytest

from support import ROOT, edited, process

HEAT, STRESS = re.findall(
    "```toml\n(.*?)```", (ROOT / "docs/thermal-stress.md").read_text("utf-8"), re.DOTALL
)
PATCH = '[[patch]]\nname = "bore"\nmesh = { box = [[40, 0], [45, 10]], refine = 1 }\n'
XI = np.array([[11.2e-6, 2.5e-3, 320], [12.9e-6, 5.7e-3, 285]])


def hoop_stress(alpha, film, fluid, radius):
    inner, outer = 40, 60
    slope = (fluid - 20) / (np.log(outer / inner) + 0.04 / (film * inner))

    def moment(r):
        """Integrate (T - 20) r from the bore."""
        return slope * np.diff([s**2 * (2 * np.log(outer / s) + 1) / 4 for s in (inner, r)], axis=0)[0]

    whole = (radius**2 + inner**2) / (outer**2 - inner**2) * moment(outer)
    return alpha * 200e3 / 0.7 * ((whole + moment(radius)) / radius**2 - slope * np.log(outer / radius))


@pytest.fixture
def heated(bench):
    bench.run(HEAT, "--tolerance", 1e-5)
    bench.output.rename(bench.folder / "heat.h5")
    return bench


def test_a_pipe_with_a_hot_fluid(heated):
    result = heated.run(STRESS + PATCH)
    assert result.variables == ("alpha", "film", "fluid")
    (heated.folder / "heat.h5").rename(heated.folder / "moved.h5")
    assert result.quantities["hoop stress"].evaluate(XI) == pytest.approx(hoop_stress(*XI.T, 60), rel=2e-3)
    inside = result.evaluate(XI, [[41, 3]], of="stress[2][2]")[:, 0]
    assert inside == pytest.approx(hoop_stress(*XI.T, 41), rel=2e-3)
    assert "the tolerance holds" in heated.command("verify", heated.output)

    (heated.folder / "moved.h5").rename(heated.folder / "heat.h5")
    arguments = "-m", "glpatch", "run", heated.case, "-o", heated.output, "--resume", "--tolerance", 5e-5
    ended = process(*arguments, ranks=2)
    assert ended.returncode == 0 and "Resuming" in ended.stdout, ended.stderr


def test_a_shared_variable_may_be_fixed_and_the_modulus_may_follow_the_temperature(heated):
    case = edited(STRESS, "[variables]", "[variables]\nfilm = 2.5e-3", "200e3", '"200e3 * exp(0 * T)"')
    result = heated.run(case)
    exact = hoop_stress(*XI[0], 60)
    assert result.quantities["hoop stress"].evaluate([XI[0, ::2]]) == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[variables]", '[variables]\nfluid = { law = "normal", mean = 300, std = 30 }', "has another law"),
        ("[variables]", "[variables]\nT = 3", "it defines T"),
        ("[60, 10]]", "[70, 10]]", "has no temperature at"),
        ("value = 0", 'value = "T"', "support's value"),
        ("heat.h5", "none.h5", "there is no file"),
        ('"heat.h5"', '"heat.h5", case = "a"', "no load case 'a'"),
    ],
)
def test_a_temperature_that_does_not_fit(heated, old, new, words):
    assert words in heated.fails(edited(STRESS, old, new))
