"""Switches, samples with no solution, the reliability method and design, against closed forms."""

import re

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import glpatch
from glpatch.case.rewriting import with_variable
from glpatch.common.errors import InputError
from glpatch.results.storage import load_journal
from support import DATA, EXAMPLES, edited

# The quantity g equals the flux, a + b, whose variables are normal with the deviations 3 and 4.
BAR = (DATA / "format2/case.toml").read_text()
_B = 'b = { law = "normal", mean = 0, std = 4 }'


def _holds(tail, exact, margin=0.1):
    return tail.probability == pytest.approx(exact, rel=margin) and tail.checked and not tail.doubt


def test_a_threshold_gives_exact_moments_indices_and_a_rare_tail(bench):
    """The flux is b, and a + b once a passes 4 deviations, so that case is also smooth in the switch."""
    result = bench.run(edited(BAR, "a + b", "b + where(a > 12, a, 0)", "limit = 20", "limit = 22"))
    g = result.quantities["g"]
    mean = 3 * stats.norm.pdf(4)
    variance = 9 * (4 * stats.norm.pdf(4) + ndtr(-4)) - mean**2
    assert g.mean == pytest.approx(mean, rel=1e-3) and result.mean([[0.5, 0]]) == pytest.approx(
        mean / 2, rel=1e-3
    )
    assert g.sobol()[0] == pytest.approx(variance / (16 + variance), rel=1e-3)
    assert result.sobol([[0.3, 0]])[0] == pytest.approx(g.sobol()[0], rel=1e-3)
    np.testing.assert_allclose(
        result.evaluate([[11.99, 1], [12.01, 1]], [[1, 0]])[:, 0], [1, 13.01], rtol=1e-4
    )
    a = np.linspace(12, 27, 3001)
    exact = np.trapezoid(stats.norm(0, 3).pdf(a) * ndtr((a - 22) / 4), a) + ndtr(4) * ndtr(-5.5)
    assert _holds(g.tail(22), exact)
    assert "the tolerance holds" in bench.command("verify", bench.output)
    bench.command("report", bench.output)


def test_two_discrete_variables(bench):
    laws = f'{_B}\nc = {{ law = "discrete", values = [3, 1, 2] }}'
    case = edited(
        BAR, '"normal", mean = 0, std = 3', '"discrete", values = [0, 30], weights = [9999, 1]', _B, laws
    )
    result = bench.run(edited(case, "a + b", "a + b / c", "limit = 20", "limit = 31"))
    g = result.quantities["g"]
    assert g.mean == pytest.approx(3e-3, rel=1e-3)
    assert g.std**2 == pytest.approx(900 * 1e-4 * 0.9999 + 16 * (1 + 1 / 4 + 1 / 9) / 3, rel=1e-6)
    assert _holds(g.tail(31), 1e-4 * ndtr(-np.array([1, 2, 3]) / 4).mean(), 0.05)
    assert g.evaluate([[30, 6, 3]]) == pytest.approx(32) and set(result.sample(99)[:, 2]) == {1, 2, 3}
    with pytest.raises(InputError, match="not among the values"):
        g.evaluate([[30, 6, 2.5]])


@pytest.mark.parametrize("method", ["global-local", "reliability"])
def test_a_switch_with_load_cases(bench, method):
    case = edited(BAR, '"normal", mean = 0, std = 3', '"discrete", values = [1, 3], weights = [0.99, 0.01]')
    case = edited(
        case, 'boundary = [{ on = "xmax", flux = "a + b" }]', "", "point = [1, 0.25]", 'maximum = "u"'
    )
    for name, flux in [("up", "a * b"), ("down", "-b")]:
        case += f'[[load_case]]\nname = "{name}"\nboundary = [{{ on = "xmax", flux = "{flux}" }}]\n'
    assert _holds(
        bench.run(case, "--method", method).quantities["g"].tail(20), 0.01 * ndtr(-5 / 3) + 2 * ndtr(-5)
    )


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("values = [1, 2], weights = [1]", "2 values, and 1 weights"),
        ("values = [1, 2], weights = [1, -1]", "weights"),
        ("values = [1, 2], weights = [1, 0]", "hold the variable fixed"),
    ],
)
def test_a_bad_discrete_law_is_refused(bench, law, message):
    assert message in bench.fails(edited(BAR, '"normal", mean = 0, std = 3', f'"discrete", {law}'))


def test_a_rare_comparison_of_two_variables_is_not_missed(bench):
    case = edited(BAR, "a + b", "a + where(b - a > 23, 100, 0)", "limit = 20", "limit = 50")
    assert _holds(bench.run(case, "--method", "reliability").quantities["g"].tail(50), ndtr(-4.6))


def test_the_reliability_method_needs_no_smooth_response(bench):
    result = bench.run(EXAMPLES / "branches.toml")
    assert _holds(result.quantities["margin"].tail(0, below=True), 2.2228e-3) and result.local_solves < 600
    assert "The probabilities come from true solves" in bench.printed and "warning" not in bench.printed
    bench.command("report", bench.output)


def test_an_exact_mesh_leaves_a_probability_from_true_solves_as_it_is(bench):
    bench.run(BAR, "--method", "reliability")
    printed = bench.command("verify", bench.output, "--mesh")
    assert float(re.search(r"would be about (\S+)\.\s", printed)[1]) == pytest.approx(ndtr(-4), rel=0.1)


def test_it_says_when_its_solves_run_out(bench):
    bench.run(EXAMPLES / "branches.toml", "--max-solves", 125, status=3)
    assert "The limits are not all supported" in bench.printed


def test_the_default_goes_on_until_a_limit_is_supported(bench):
    case = edited(BAR, "a + b", "a + 0.3 * abs(b)", "limit = 20", "limit = 14")
    b = np.linspace(-30, 30, 6001)
    exact = np.trapezoid(stats.norm(0, 4).pdf(b) * ndtr((0.3 * np.abs(b) - 14) / 3), b)
    tail = bench.run(case, "--tolerance", 0.3).quantities["g"].tail(14)
    assert _holds(tail, exact) and tail.interval[1] < 1.35 * tail.interval[0]


def test_runaway_counts_as_a_failure(bench):
    """T = P + leak exp(T / 20) has a root while P < 20 (log(20 / leak) - 1)."""
    result = bench.run(EXAMPLES / "runaway.toml")
    scores = np.linspace(-8, 8, 1601)
    spread = np.sqrt(np.log(1.09))
    leak = 0.5 * np.exp(spread * scores - spread**2 / 2)
    lost = 20 * (np.log(20 / leak) - 1)
    passed = np.where(lost + 20 > 50, 50 - leak * np.exp(2.5), lost)
    exact = [np.trapezoid(stats.norm.pdf(scores) * ndtr((30 - load) / 4), scores) for load in (lost, passed)]
    assert _holds(result.unsolvable, exact[0]) and _holds(result.quantities["junction"].tail(350), exact[1])
    assert result.unsolvable.inputs[0]["values"]["leak"] > 0.7
    assert "P(no solution) = " in bench.printed and "moments and quantiles leave it out" in bench.printed
    assert result.quantities["junction"].tail(1e4).probability >= result.unsolvable.probability
    printed = bench.command("verify", bench.output, "--mesh")
    assert "P(no solution) is not measured" in printed and "Without the mesh error" not in printed


def test_by_default_no_solution_ends_the_run_and_names_the_setting(bench):
    case = edited(
        (EXAMPLES / "runaway.toml").read_text(), 'unsolvable = "failure"', "", "std = 4", "std = 12"
    )
    assert 'unsolvable = "failure"' in bench.fails(case, status=1)


def test_a_solver_that_fails_everywhere_is_not_taken_for_no_solution(bench):
    case = (EXAMPLES / "runaway.toml").read_text() + "petsc_options = { snes_max_it = 0 }"
    assert "P(no solution)" not in bench.fails(case, status=1)


def test_design_finds_the_value_with_the_allowed_probability(bench):
    case = edited(
        BAR,
        _B,
        f"{_B}\nt = 1  # the thickness",
        "a + b",
        "(a + b) / t",
        "limit = 20",
        "limit = 20\nallowed = 1e-5",
    )
    bench.case.write_text(case)
    arguments = "design", bench.case, "--vary", "t", "-o", bench.output, "--between"
    printed = bench.command(*arguments, 0.5, 3)
    assert float(printed.splitlines()[-1].removeprefix("t = ")) == pytest.approx(-ndtri(1e-5) / 4, rel=0.005)
    assert int(re.search(r"solved (\d+) samples", printed)[1]) < 200 and "a larger one is safer" in printed
    assert _holds(glpatch.load(bench.output).quantities["g"].tail(20), 1e-5)
    assert "Give --between another range" in bench.command(*arguments, 2, 3, status=2)
    assert "'a' is random" in bench.command(*arguments, 2, 3, "--vary", "a", status=2)


def test_design_keeps_to_its_budget_and_resumes(bench):
    case = edited(BAR, _B, f"{_B}\nt = 1", "a + b", "(a + b) / t", "limit = 20", "limit = 20\nallowed = 1e-5")
    bench.case.write_text(case)
    arguments = "design", bench.case, "--vary", "t", "-o", bench.output, "--between", 0.5, 3
    checkpoint = bench.folder / "out.search.checkpoint.h5"
    assert "max_seconds" in bench.command(*arguments, "--max-seconds", 1e-9, status=3)
    printed = bench.command(*arguments, "--max-solves", 45, "--resume", status=3)
    saved = len(load_journal(checkpoint)[1])
    assert "max_solves = 45" in printed and 30 < saved <= 45 and not bench.output.exists()
    printed = bench.command(*arguments, "--resume")
    assert f"with {saved} solves" in printed and not checkpoint.exists()
    assert float(printed.splitlines()[-1].removeprefix("t = ")) == pytest.approx(-ndtri(1e-5) / 4, rel=0.005)


def test_only_the_variable_itself_is_rewritten():
    text = 'title = "t = 1"\nvariables = { tt = 1, "t" = 1e0 } # t = 1\n[domain]\ndefine.t = 1'
    assert with_variable(text, "t", "2.5") == text.replace("1e0", "2.5")


def test_a_quantity_that_misses_its_own_tolerance_is_not_blamed_on_u(bench):
    case = edited(BAR, "a + b", "a + 0.01 * abs(b)", "limit = 20", "tolerance = 1e-7")
    result = bench.run(f"{case}[solver]\nmax_samples = 64", "--tolerance", 0.05, "--no-checks", status=3)
    assert max(result.errors.values()) < 0.05 and "stopped short of a quantity's own" in bench.printed
    assert "noisy" not in bench.printed
