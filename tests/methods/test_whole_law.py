"""The tolerance holds over the whole law, and small regions of it are seen."""

import numpy as np
import pytest
from scipy import stats

from support import DATA, edited

CASES = DATA / "laws"
GAMMA = (CASES / "gamma.toml").read_text()
GAMMA_LAW = '{ law = "gamma", shape = 2, scale = 1, lower = 0 }'


def only(result):
    (quantity,) = result.quantities.values()
    return quantity


@pytest.mark.parametrize(
    ("case", "mean", "std"),
    [("gamma", 0.634636, 0.0767852), ("weibull", 2.611343, 0.266326), ("beta", -0.25, 0.25)],
)
@pytest.mark.parametrize(("method", "seeds"), [("global-local", 3), ("monolithic", 1)])
def test_moments_of_skewed_laws(bench, case, mean, std, method, seeds):
    for seed in range(1 if case == "beta" else seeds):
        quantity = only(bench.run(CASES / f"{case}.toml", "--method", method, "--seed", seed))
        np.testing.assert_allclose([quantity.mean, quantity.std], [mean, std], atol=1e-4 * abs(mean))


def test_the_published_method_follows_a_tail(bench):
    text = edited(GAMMA, "shape = 2, scale = 1", "shape = 6, scale = 0.1")
    quantity = only(bench.run(text, "--method", "paper", "--tolerance", 1e-3))
    exact = stats.gamma(6, scale=0.1).expect(lambda k: ((1 + k) / (1 + 2 * k)) ** 2)
    assert quantity.mean**2 + quantity.std**2 == pytest.approx(exact, rel=1e-3)


def test_a_normal_diffusion_is_cut_short_of_zero(bench):
    law = '{ law = "normal", mean = 30, std = 5 }'
    quantity = only(bench.run(edited(GAMMA, GAMMA_LAW, law), "--tolerance", 1e-6))
    assert "the law of k is cut at 2." in bench.printed
    exact = stats.norm(30, 5).expect(lambda k: (1 + k) / (1 + 2 * k), lb=1, ub=80)
    assert quantity.mean == pytest.approx(exact, rel=1e-6)


def test_a_normal_load_is_not_cut(bench):
    text = edited(
        (CASES / "beta.toml").read_text(), '"beta", alpha = 0.5, beta = 1.5', '"normal", mean = 30, std = 5'
    )
    quantity = only(bench.run(text))
    assert "is cut at" not in bench.printed
    np.testing.assert_allclose([quantity.std, *quantity.evaluate([[-30.0]])], [5, 30], rtol=1e-6)


def test_a_tighter_run_keeps_the_samples_of_a_looser_one(bench):
    flags = "--method", "monolithic", "--tolerance"
    fresh = bench.run(GAMMA, *flags, 1e-6).local_solves
    loose = bench.run(GAMMA, *flags, 1e-3).local_solves
    tight = bench.run(GAMMA, *flags, 1e-6, "--resume")
    assert tight.local_solves - loose < 0.6 * fresh
    assert only(tight).std == pytest.approx(0.0767852, abs=1e-6)


@pytest.mark.parametrize("case", ["band", "step"])
def test_the_monolithic_method_sees_a_jump(bench, case):
    hidden = edited((CASES / f"{case}.toml").read_text(), "where(", "where(0*x + ")  # so it is no switch
    hidden = hidden.replace("limit = 1", "")  # a limit's probability would take the most time
    result = bench.run(hidden, "--method", "monolithic", "--tolerance", 1e-3, status=3)
    assert max(result.errors.values()) > 5e-3


def test_the_monolithic_method_sees_the_corners(bench):
    result = bench.run(CASES / "corners.toml", "--method", "monolithic", "--tolerance", 1e-3, "--seed", 2)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    k1, k3 = (100 ** axis.ravel() for axis in np.meshgrid(nodes, nodes))
    exact, weights = 1 - (1 + 1 / k1) / (3 + 1 / k1 + 1 / k3), np.outer(weights, weights).ravel()
    misfit = result.quantities["u"].evaluate(np.column_stack([k1, k3])) - exact
    assert weights @ misfit**2 < 1e-6 * (weights @ exact**2)


def test_monte_carlo_waits_for_a_rare_source(bench):
    flags = "--method", "monte-carlo", "--tolerance", 5e-2, "--seed", 6
    quantity = only(bench.run(CASES / "rare_source.toml", *flags))
    assert abs(quantity.mean - 0.6777) < 1.5 * quantity.error and quantity.std > 0.3


@pytest.mark.parametrize("method", ["monolithic", "monte-carlo"])
def test_a_budget_of_solves_is_kept(bench, method):
    flags = "--method", method, "--tolerance", 1e-3, "--max-solves", 100
    assert 50 <= bench.run(CASES / "budget.toml", *flags, status=3).local_solves <= 100


def test_the_monolithic_method_meets_a_quantitys_own_tolerance(bench):
    quantity = only(bench.run(GAMMA + "tolerance = 1e-7\n", "--method", "monolithic", "--tolerance", 1e-2))
    k = stats.gamma(2).ppf(np.linspace(0, 1, 2001)[1::2])
    assert np.sqrt(np.mean((quantity.evaluate(k[:, None]) - (1 + k) / (1 + 2 * k)) ** 2)) < 1e-7


@pytest.mark.parametrize(("case", "words"), [("gamma", "does not hold"), ("beta", "moments are wrong")])
def test_verify_catches_the_wrong_results_of_format_1(bench, case, words):
    assert words in bench.command("verify", CASES / f"{case}-format1.h5", status=3)


def test_a_normal_displacement_is_cut_short_of_a_fold(bench):
    moved = 'diffusion = 1\ndisplacement = ["k * min(x - 1, 2 - x)", 0]'
    bench.case.write_text(
        edited(GAMMA, GAMMA_LAW, '{ law = "normal", mean = 0, std = 0.2 }', 'diffusion = "k"', moved)
    )
    printed = bench.command("check", bench.case)
    assert "is cut at -0.9" in printed and "is cut at 0.9" in printed
