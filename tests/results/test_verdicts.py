"""Reliability indices, importance factors, verdicts, and laws from few measurements, against closed forms."""

import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from glpatch.results.predictive import predictive
from glpatch.results.supplement import Tail
from support import DATA, edited

SUM = (DATA / "format2/case.toml").read_text()


@pytest.mark.parametrize(
    ("allowed", "call"), [(1e-4, "passes"), (1e-5, "fails"), (ndtr(-4), "is too close to call")]
)
def test_the_verdict_is_in_the_summary_and_leads_the_report(bench, allowed, call):
    tail = bench.run(f"{SUM}allowed = {allowed}").quantities["g"].tail(20)
    assert f"The design {call}: P(g > 20) = " in bench.printed
    assert tail.beta == pytest.approx(4, abs=0.02)
    assert tail.importance == pytest.approx({"b": 0.64, "a": 0.36}, abs=0.01)
    if call == "fails":
        bench.command("report", bench.output)
        assert '</h1>\n<p class="bad">The design fails' in bench.output.with_suffix(".html").read_text(
            "utf-8"
        )
        bench.command("export", bench.output, "-o", path := bench.folder / "out.json")
        (entry,) = json.loads(path.read_text())["quantities"]["g"]["exceedance"]
        assert (entry["verdict"], entry["beta"]) == (call, tail.beta)


def test_the_importance_of_correlated_variables_does_not_depend_on_their_order(bench):
    quantity = bench.run(f'{SUM}[[correlation]]\nbetween = ["a", "b"]\nspearman = 0.6').quantities["g"]
    assert quantity.tail(20).importance == pytest.approx({"b": 0.64, "a": 0.36}, abs=0.02)
    assert quantity.tail(-20).importance == pytest.approx({"b": 0.64, "a": 0.36}, abs=0.02)


def test_allowed_needs_a_limit_and_is_a_probability(bench):
    assert "give a limit" in bench.fails(edited(SUM, "limit = 20", "allowed = 1e-3"))
    assert "less than 1" in bench.fails(f"{SUM}allowed = 5")


def _tail(beta, importance):
    probability = float(ndtr(-beta))
    return Tail(0, probability, (probability, probability), True, importance=importance)


@pytest.mark.parametrize(("count", "beta"), [(5, 4.2), (12, 3), (200, 2)])
def test_one_measured_variable_gives_students_laws(count, beta):
    tail = predictive(_tail(beta, {"S": 1}), {"S": [0] * count})
    assert tail.probability == pytest.approx(stats.t(count - 1).sf(beta / np.sqrt(1 + 1 / count)), rel=0.02)
    ends = stats.nct(count - 1, stats.norm.isf(tail.interval) * count**0.5).cdf(beta * count**0.5)
    assert ends == pytest.approx([0.025, 0.975], abs=0.003)


def test_intervals_from_few_measurements_hold_the_truth():
    rng, held = np.random.default_rng(0), 0
    for strengths in rng.normal(5, 1, (200, 8)):  # against a standard normal load
        variance = strengths.var(ddof=1)
        importance = {"S": variance / (1 + variance), "load": 1 / (1 + variance)}
        low, high = predictive(
            _tail(strengths.mean() / np.sqrt(1 + variance), importance), {"S": strengths}
        ).interval
        held += low <= ndtr(-5 / 2**0.5) <= high
    assert held >= 180


def test_five_measurements_give_a_wide_interval_and_a_warning(bench):
    (bench.folder / "five.csv").write_text("a\n412\n431\n398\n440\n422\n")
    case = edited(
        SUM,
        '"normal", mean = 0, std = 3',
        '"data", file = "five.csv"',
        "a + b",
        "a",
        "limit = 20",
        "lower_limit = 350",
    )
    tail = bench.run(case).quantities["g"].tail(350, below=True)
    assert tail.probability == pytest.approx(8.5e-3, rel=0.25)
    assert tail.interval[0] < 1e-5 and tail.interval[1] > 0.05
    assert "warning: P(g < 350) is uncertain, since it extrapolates 5 measurements of a" in bench.printed
