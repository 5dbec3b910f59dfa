"""Rare probabilities and far quantiles, against closed forms. scripts/bench has the long trials."""

import re
import shutil
import warnings

import numpy as np
import pytest
from scipy.special import ndtr

import glpatch
from bench import limits, tails
from glpatch.chaos.rare import sample_tail, tail_level
from glpatch.methods import coupled
from support import DATA, SMALL, edited, process, solved

NORMAL = (DATA / "answers/normal.toml").read_text()


SLOW = ("sum of 100 exponentials", "length of 100 normals", "length of 20 normals, from below", "thin band")


@pytest.mark.parametrize("name", [name for name in tails.FORMS if name not in SLOW])
def test_closed_forms_are_met(name):
    # Rounding sways the samples, so each processor draws its own. Sound intervals fail this once in 2,000.
    trials = [tails.trial(tails.FORMS[name], *each) for each in tails.seeded(7)]
    errors, covered, _ = zip(*trials, strict=True)
    assert max(errors) < 0.1 and sum(covered) >= 5


def test_a_small_ball_is_not_taken_for_an_empty_event():
    error, covered, _ = tails.trial(tails.FORMS["length of 20 normals, from below"], 1e-6, 0)
    assert error < 0.1 and covered


def test_intervals_cover_the_truth():
    form = tails.FORMS["absolute value"]
    assert sum(tails.trial(form, *each)[1] for each in tails.seeded(100)) >= 90


def test_each_failure_region_is_named_with_its_share():
    rare = sample_tail(lambda z: np.maximum(z[:, 0], -z[:, 1] - 0.2), 3, 5, 0, tails.BUDGET)
    np.testing.assert_allclose(rare.centres, [[5, 0, 0], [0, -5.2, 0]], atol=0.02)
    assert rare.shares[1] == pytest.approx(ndtr(-5.2) / (ndtr(-5) + ndtr(-5.2)), abs=0.04)


@pytest.mark.parametrize("name", ["product of two normals", "flat until failure", "corner of 5 uniforms"])
def test_far_quantiles(name):
    form = tails.FORMS[name]
    found = tail_level(form.function, form.dimension, 1e-8, 0, tails.BUDGET)
    assert form.level(1.1e-8) < found < form.level(0.9e-8)


@pytest.fixture(scope="module")
def normal(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("normal"), NORMAL).quantities["u"]


def test_a_checked_tail_has_no_warning(normal):
    with warnings.catch_warnings(action="error"):
        assert normal.exceedance(4.265) == pytest.approx(1e-5, rel=0.06)
        assert 1 - normal.below(4.265) == pytest.approx(1e-5, rel=0.06)
        assert normal.exceedance(4.5) == pytest.approx(ndtr(-4.5), rel=0.06)
        assert normal.quantile(1 - 1e-5) == pytest.approx(4.265, abs=0.02)
        assert normal.below(-3) == pytest.approx(ndtr(-3), rel=0.06)
        assert (normal.exceedance(np.inf), normal.below(np.inf)) == (0, 1)
    assert normal.tail(4.265).inputs[0]["values"] == {"s": pytest.approx(4.265, abs=0.01)}


def test_an_event_is_sampled_once(normal, monkeypatch):
    first = normal.tail(4.4)
    monkeypatch.setattr("glpatch.results.tails.sample_strata", lambda *_: pytest.fail("it is sampled again"))
    assert normal.tail(4.4).interval == first.interval


def test_an_unchecked_tail_says_so(normal):
    with pytest.warns(UserWarning, match="never checked; give the quantity limit = 5.[12]"):
        assert normal.quantile(1 - 1e-7) == pytest.approx(5.199, abs=0.02)
    with pytest.warns(UserWarning, match="never checked; give the quantity lower_limit = -6 "):
        assert normal.below(-6) == pytest.approx(ndtr(-6), rel=0.06)
    assert not normal.tail(6).checked
    with pytest.raises(glpatch.InputError, match="not a number"):
        normal.below(np.nan)


@pytest.mark.parametrize("name", [name for name in limits.BARS if "100" not in name])
def test_a_coarse_surrogate_is_corrected_near_its_limit(tmp_path, name):
    trial = limits.trial(limits.BARS[name], 1e-9, 0, tmp_path, "--tolerance", "1e-2")
    assert trial.error < 0.1 and trial.covered and not trial.doubted and 0 < trial.solves <= 100


@pytest.mark.parametrize("method", ["monolithic", "global-local"])
def test_every_way_to_the_truth_keeps_the_budget(tmp_path, monkeypatch, method):
    monkeypatch.setattr(coupled, "_SMALL", 0)
    flags = ["--tolerance", "1e-2", "--method", method]
    trial = limits.trial(limits.BARS["normal load, lognormal conductivity"], 1e-6, 1, tmp_path, *flags)
    assert trial.error < 0.1 and trial.covered and 0 < trial.solves <= 100


def test_two_ranks_check_a_limit_as_one_does(tmp_path):
    bar = limits.BARS["Gumbel load"]
    limit = bar.limit(1e-7)
    alone = solved(tmp_path, bar.case(limit), "--tolerance", 1e-2).quantities["hot"].tail(limit)
    arguments = "run", tmp_path / "case.toml", "-o", tmp_path / "two.h5", "--tolerance", 1e-2
    assert process("-m", "glpatch", *arguments, ranks=2).returncode == 0
    shared = glpatch.load(tmp_path / "two.h5").quantities["hot"].tail(limit)
    assert shared == alone and shared.checked and shared.probability == pytest.approx(1e-7, rel=0.1)


def test_samples_with_no_solution_do_not_lose_the_run(bench):
    case = edited(NORMAL, '"s / 2"', '"s / 2 + 1e-9 * sqrt(s + 6.1)"', "4.265", "4.265\nlower_limit = -6.3")
    tail = bench.run(case).quantities["u"].tail(-6.3, below=True)
    assert not tail.checked and "have no solution" in tail.doubt and "have no solution" in bench.printed


def test_a_failure_region_that_the_surrogate_misses_is_found(bench):
    case = edited(NORMAL, '"s / 2"', '"s / 2 + 100 * max(-s - 5.7, 0)"', "4.265", "5.9")
    tail = bench.run(case, "--tolerance", 1e-2).quantities["u"].tail(5.9)
    assert tail.probability == pytest.approx(ndtr(-5.9) + ndtr(-(1140 + 5.9) / 199), rel=0.1)
    assert tail.inputs[0]["values"]["s"] < 0 and not tail.doubt


def test_monte_carlo_counts_and_knows_where_it_stops(bench):
    u = bench.run(NORMAL, "--method", "monte-carlo", "--tolerance", 3e-2).quantities["u"]
    low, high = u.tail(-1, below=True).interval
    assert low < ndtr(-1) < high < 0.25
    with pytest.warns(UserWarning, match="too small to resolve"):
        assert u.exceedance(4.265) < 1e-2


def test_the_advice_for_a_quantity_works(bench):
    case = edited(SMALL, "value = 0", "value = 293", "u**3", "(u - 293)**3", "limit = 0.74", 'of = "ux"')
    bench.run(case, "--tolerance", 1e-2)
    advice = re.search(r"Give the quantity (tolerance = \S+)", bench.printed)[1]
    probe = bench.run(f"{case}{advice}\n", "--tolerance", 1e-2).quantities["probe"]
    assert "warning: the error of quantity" not in bench.printed and probe.error < 0.1 * probe.std


def test_the_advice_for_an_unchecked_tail_works(bench):
    advice = re.search(
        r"give the quantity (.*) and resume", bench.run(NORMAL).quantities["u"].tail(-6, True).doubt
    )
    tail = bench.run(f"{NORMAL}{advice[1]}\n", "--resume").quantities["u"].tail(-6, below=True)
    assert tail.checked and not tail.doubt and tail.probability == pytest.approx(ndtr(-6), rel=0.1)


def test_format_1_keeps_its_quantiles(bench):
    probe = glpatch.load(shutil.copy(DATA / "format1/out.h5", bench.folder)).quantities["probe"]
    np.testing.assert_allclose(
        probe.quantile([0.05, 0.5, 0.95]), [0.71249588298, 0.725044060183, 0.739485336645], rtol=1e-10
    )


def test_a_case_without_variables_has_certain_answers(bench):
    case = edited(NORMAL, '{ law = "normal", mean = 0, std = 1 }', "5", "point = [2, 0.5]", 'maximum = "u"')
    u = bench.run(case).quantities["u"]
    with warnings.catch_warnings(action="error"):
        assert (u.exceedance(4.265), u.exceedance(6), u.below(6), u.std) == (1, 0, 1, 0)
        assert u.quantile(1e-9) == pytest.approx(5) and u.sobol().shape == (0,)


def test_quantities_that_are_mostly_or_wholly_flat(bench):
    flat = '[[quantity]]\nname = "{}"\nmaximum = "max(u - {}, 0)"\nlimit = 0\n'
    result = bench.run(NORMAL + flat.format("seldom", 5) + flat.format("never", 50))
    assert result.quantities["seldom"].tail(0).probability == pytest.approx(ndtr(-5), rel=0.1)
    never = result.quantities["never"].tail(0)
    assert never.probability == 0 and never.interval[1] < 1e-4 and "flat" in never.doubt


def test_correlated_variables_fail_together(bench):
    second = (
        't = { law = "normal", mean = 0, std = 1 }\n[[correlation]]\nbetween = ["s", "t"]\nspearman = 0.5\n'
    )
    case = edited(NORMAL, "[domain]", second + "[domain]", '"s / 2"', '"(s + t) / 2"', "4.265", "10")
    tail = bench.run(edited(case, "point = [2, 0.5]", 'maximum = "u + 0 * t"')).quantities["u"].tail(10)
    assert tail.probability == pytest.approx(ndtr(-10 / np.sqrt(2 + 4 * np.sin(np.pi / 12))), rel=0.1)
    assert (
        tail.inputs[0]["values"] == pytest.approx({"s": 5, "t": 5}, abs=0.05) and "s+t 1.00" in bench.printed
    )
