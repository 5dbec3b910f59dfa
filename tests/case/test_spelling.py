"""A slip of the hand is corrected, and a different thing is never offered."""

import pytest

from glpatch.common.spelling import respelled
from support import SMALL, edited

KNOWN = [
    "source",
    "spearman",
    "title",
    "max_principal",
    "von_mises",
    "xmin",
    "ymin",
    "xmax",
    "maximum",
    "lower",
    "stress_intensity",
    "lognormal",
    "elasticity",
    "tolerance",
    "k1",
    "k2",
    "ux",
    "uy",
    "stress",
    "traction",
] + ["plane stress", "plane strain"]


@pytest.mark.parametrize(
    "pair",
    [
        "sorce:source",
        "suorce:source",
        "Title:title",
        "vonMises:von_mises",
        "xmim:xmin",
        "maximun:maximum",
        "elastic:elasticity",
        "tollerence:tolerance",
        "log-normal:lognormal",
        "k11:k1",
    ],
)
def test_a_slip_is_corrected(pair):
    word, meant = pair.split(":")
    assert respelled(word, KNOWN) == meant


@pytest.mark.parametrize(
    "word",
    [
        "solver",
        "pearson",
        "time",
        "min_principal",
        "tresca",
        "zmin",
        "ymax",
        "minimum",
        "power",
        "normal",
        "k3",
        "uz",
        "strain",
        "reaction",
    ],
)
def test_a_different_thing_is_not_offered(word):
    assert respelled(word, KNOWN) is None


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[domain]", "[time]\nend = 1\n[domain]", "'time' is not supported"),
        (
            "[domain]",
            '[[correlation]]\nbetween = ["k", "r"]\npearson = 0.5\n[domain]',
            "'pearson' is not supp",
        ),
        ("source = 2", 'source = "asinh(x)"', "'asinh' is not supported"),
        ("source = 2", 'source = "sin(t)"', "Time is not supported"),
        ("[[quantity]]", "[quantity]", "Write [[quantity]]"),
        ("[domain]", "[[domain]]", "Write [domain]"),
    ],
)
def test_what_is_not_supported_is_called_so(bench, old, new, words):
    message = bench.fails(edited(SMALL, old, new))
    assert words in message and "Did you mean" not in message


def test_a_deck_is_no_case(bench):
    (bench.folder / "part.inp").write_text("*NODE\n1, 0, 0\n")
    message = bench.command("run", bench.folder / "part.inp", "-o", bench.output, status=2)
    assert "not supported" in message and 'mesh = { file = "part.inp" }' in message
