"""Resultants, loads with no effect, what a patch covers, its size, and slips in the units."""

import re

import numpy as np
import pytest

from checking import resultants, reviewed, warnings_on
from support import edited

BAR = """
physics = "elasticity"
section = "plane stress"
degree = 2
[variables]
S = { law = "normal", mean = 90, std = 9 }
[domain]
mesh = { box = [[0, 0], [40, 10]], cells = [8, 2], shape = "quadrilateral" }
young = 200e3
poisson = 0.3
boundary = [
    { on = "xmin", component = "x", value = 0 },
    { on = "ymin", component = "y", value = 0 },
    { on = "xmax", traction = ["S", 0] },
]
[[quantity]]
name = "stretch"
point = [40, 0]
of = "u[0]"
"""
CHIP = """
[domain]
mesh = { box = [[0, 0], [20, 20]], cells = [20, 20], shape = "quadrilateral" }
diffusion = 0.148
boundary = [{ on = "all", value = 300 }]
[[patch]]
name = "hot"
mesh = { box = [[8, 8], [12, 12]], refine = 1 }
diffusion = "0.148 * (300 / u)**1.3"
source = "(abs(x - 10) < 1 and abs(y - 10) < 1) * 10"
[[quantity]]
name = "T"
point = [10, 10]
"""
LINEAR = edited(CHIP, 'diffusion = "0.148 * (300 / u)**1.3"\n', "")


def test_reactions_that_cancel_leave_no_rounding_in_the_balance(tmp_path):
    text = edited(BAR, '{ on = "xmax", traction = ["S", 0] }', '{ on = "xmax", moment = "10 * S" }')
    assert not np.any(list(resultants(reviewed(tmp_path, text)).values()))


def test_forces_and_reactions_are_those_of_statics(tmp_path):
    text = edited(BAR, "poisson = 0.3", "poisson = 0.3\nthickness = 2\nbody_force = [0, -0.5]")
    text = edited(text, "\n]", '\n{ on = "ymax", force = [0, -70] },\n]')
    text += '[[patch]]\nname = "p"\nmesh = { box = [[10, 0], [20, 10]], refine = 1 }\n'
    review = reviewed(tmp_path, text)
    assert resultants(review) == {
        "the traction on 'xmax'": pytest.approx([1800, 0]),
        "the force on 'ymax'": pytest.approx([0, -70]),
        "body_force outside the patches": pytest.approx([0, -300]),
        "body_force in 'p'": pytest.approx([0, -100]),
        "the value on 'xmin'": pytest.approx([-1800, 0]),
        "the value on 'ymin'": pytest.approx([0, 470]),
    }
    (cover,) = review.covers
    assert (cover.box, cover.volume, cover.new_area) == ([[10, 0], [20, 10]], pytest.approx(200), 0)
    assert "the value on 'ymin'" in cover.inherited


def test_a_sliding_support_reacts_like_a_roller(tmp_path):
    text = edited(BAR, '"xmin", component = "x"', '"xmin", component = "normal"')
    review = reviewed(tmp_path, text)
    assert resultants(review)["the sliding support on 'xmin'"] == pytest.approx([-900, 0])
    assert review.estimates["stretch"].change == 0


def test_heat_balances_with_a_nonlinear_patch(tmp_path):
    assert resultants(reviewed(tmp_path, CHIP)) == {
        "source in 'hot'": pytest.approx([40]),
        "the value on 'all'": pytest.approx([-40]),
    }


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        (('"xmax", traction', '"xmin", traction'), "the traction on 'xmin' has no effect"),
        (('"xmax", traction = ["S", 0]', '"ymin", force = [0, "S"]'), "the force on 'ymin' has no effect"),
        (('["S", 0]', '["0 * S", 0]'), "nothing loads the model"),
        (("200e3", "200"), "strains reach 45%"),
        (("200e3", "200e9"), "strains are only"),
        (("mean = 90", "mean = 0"), None),
        (
            (
                *('"xmax", traction = ["S", 0]', '["xmax", "ymax"], value = [0, 0]'),
                *("poisson = 0.3", 'poisson = 0.3\nthermal_strain = "1e-5 * S"'),
            ),
            None,
        ),
        (('traction = ["S", 0]', 'component = "x", value = "(S - 90) / 1000"'), None),
        ((), None),
    ],
)
def test_what_is_said_of_a_bar(bench, edits, words):
    warnings = warnings_on(bench, edited(BAR, *edits))
    assert [words in text for text in warnings] == [True] * bool(words), warnings


def test_a_uniform_temperature_is_unloaded_only_if_nothing_can_change_it(bench):
    still = edited(LINEAR, "* 10", "* 0", "value = 300", "transfer = 0.3, ambient = 293.15")
    assert "nothing loads" in warnings_on(bench, still)[0]
    uncertain = (
        edited(still, "293.15", '"air"') + '[variables]\nair = { law = "normal", mean = 293, std = 3 }'
    )
    assert warnings_on(bench, uncertain) == []


@pytest.mark.parametrize(
    ("source", "unit", "words"),
    [("* 1e4", "K", "melted"), ("* -100", "K", "absolute zero"), ("* -30", "°C", None), ("* 1e4", "", None)],
)
def test_temperatures_that_no_solid_has(bench, source, unit, words):
    warnings = warnings_on(bench, edited(LINEAR, "* 10", source) + f'unit = "{unit}"')
    assert [words in text for text in warnings] == [True] * bool(words), warnings


def test_radiation_needs_an_absolute_temperature(bench):
    text = edited(LINEAR, "source =", 'reaction = "1e-12 * (u**4 - 20**4)"\nsource =') + 'unit = "°C"'
    assert any("kelvin" in warning for warning in warnings_on(bench, text))
    assert warnings_on(bench, edited(text, "u**4 - 20**4", "(u + 273.15)**4 - 293.15**4")) == []


def test_a_snapped_box_matters_if_its_source_fills_it(bench):
    snapping = edited(LINEAR, "[[8, 8], [12, 12]]", "[[8.4, 8.4], [11.6, 11.6]]")
    assert warnings_on(bench, snapping) == []
    filled = edited(snapping, '"(abs(x - 10) < 1 and abs(y - 10) < 1) * 10"', "4")
    (warning,) = warnings_on(bench, filled)
    assert "covers (8, 8) to (12, 12), which is 1.56 times" in warning
    assert warnings_on(bench, edited(filled, "[20, 20], shape", "[50, 50], shape")) == []


@pytest.mark.parametrize(
    "text",
    [
        CHIP,
        edited(
            LINEAR, '"(abs(x - 10) < 1 and abs(y - 10) < 1) * 10"', '"4 * exp(-hypot(x - 10, y - 10)**2 / 4)"'
        ),
    ],
)
def test_a_patch_that_cuts_its_law_off_is_grown_as_advised(bench, text):
    small = reviewed(bench.folder, text)
    (warning,) = warnings_on(bench, text)
    box = np.reshape(re.findall(r"[\d.]+", warning.partition("the box from")[2]), (2, 2)).astype(float)
    grown = edited(text, "[[8, 8], [12, 12]]", str(box.tolist()))
    assert warnings_on(bench, grown) == []
    change = reviewed(bench.folder, grown).estimates["T"].nominal - small.estimates["T"].nominal
    assert small.truncation.changes["T"] == pytest.approx(change, rel=0.35)  # it is of first order


def test_a_law_that_is_the_domains_only_at_the_ambient_temperature_is_cut_off(bench):
    (warning,) = warnings_on(bench, edited(CHIP, "value = 300", "transfer = 0.005, ambient = 300"))
    assert "too small" in warning


@pytest.mark.parametrize(
    ("domain", "law"),
    [
        ("0.148", "0.5"),
        ("0.148", "0.5 * (300 / u)**1.3"),
        ("0.148", "where(x < 10, 0.15, 0.5)"),
        ("where(y < 4, 0.5, 0.148)", "0.5"),
        ("where(y < 4 or y > 8, 0.5, 0.148)", "where(y < 11, 0.5, 2)"),
    ],
)
def test_a_second_material_may_reach_the_edge_of_its_patch(tmp_path, domain, law):
    text = edited(CHIP, "0.148 * (300 / u)**1.3", law, "diffusion = 0.148", f'diffusion = "{domain}"')
    assert reviewed(tmp_path, text).truncation is None


def test_a_pressure_on_a_sliding_support_has_no_effect(bench):
    text = edited(BAR, '"xmin", component = "x"', '"xmin", component = "normal"')
    (warning,) = warnings_on(bench, edited(text, "\n]", '\n{ on = "xmin", pressure = 5 },\n]'))
    assert "the pressure on 'xmin' has no effect" in warning


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        (("abs(x - 10)", "abs(x - 15)"), "source in 'hot' has no effect"),
        (("0.148", '0.148\nsource = "3 * (x > 500)"'), "source in the domain has no effect"),
        (("300 }", '300 }, { on = "xmin", flux = "3 * (y > 500)" }'), "the flux on 'xmin' has no effect"),
        # The patch replaces the first source, and inherits the second where that is zero.
        (("0.148", '0.148\nsource = "3 * (hypot(x - 10, y - 10) < 1)"'), None),
        (("source =", "# source =", "0.148", '0.148\nsource = "3 * (x > 15)"'), None),
    ],
)
def test_a_load_that_is_placed_off_its_mesh_is_named(bench, edits, words):
    warnings = [text for text in warnings_on(bench, edited(LINEAR, *edits)) if "no effect" in text]
    assert [words in text for text in warnings] == [True] * bool(words), warnings


@pytest.mark.parametrize(("centre", "cuts"), [(20, True), (18, False)])
def test_a_level_set_that_cuts_a_cooled_surface_is_named(tmp_path, centre, cuts):
    text = edited(
        LINEAR,
        *("[[8, 8], [12, 12]]", "[[7, 15], [13, 20]]", "value = 300", "transfer = 0.3, ambient = 300"),
        *("source =", f'hole = "hypot(x - 10, y - {centre}) - 1.2"\n# source ='),
    )
    warnings = reviewed(tmp_path, text).warnings
    assert any("cuts away a part of the transfer on 'all'" in warning for warning in warnings) == cuts


def test_the_flux_between_unequal_values_is_singular_until_one_is_a_film(tmp_path):
    text = edited(LINEAR, "300 }", '300 }, { on = "xmin", value = 400 }', "point = [10, 10]", 'flux = "xmin"')
    assert reviewed(tmp_path, text).estimates["T"].corner in ([0, 0], [0, 20])
    for sound in (("value = 400", "value = 300"), ("value = 300", "transfer = 0.1, ambient = 300")):
        assert reviewed(tmp_path, edited(text, *sound)).estimates["T"].corner is None
