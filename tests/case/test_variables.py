"""Fixed, correlated and measured variables."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import glpatch
from glpatch.chaos.laws import NAMED, Variables
from glpatch.chaos.measured import fitted
from glpatch.common.errors import InputError
from support import edited

# All the heat leaves on the left, so Q is minus the sum of the sources.
PAIR = """
[variables]
a = { law = "normal", mean = 1, std = 2 }
area = 1.0
c = { law = "gumbel", mean = 5, std = 1 }
b = { law = "normal", mean = 2, std = 3 }

[[correlation]]
between = ["a", "b"]
spearman = 0.6

[domain]
mesh = { box = [[0, 0], [5, 1]], cells = [10, 1], shape = "quadrilateral" }
diffusion = 1
boundary = [{ on = "xmin", value = 1 }]

[[patch]]
name = "left"
mesh = { box = [[1, 0], [2, 1]], refine = 1 }
source = "a / area"

[[patch]]
name = "right"
mesh = { box = [[3, 0], [4, 1]], refine = 1 }
source = "b + c"

[[quantity]]
name = "Q"
flux = "xmin"
"""
BLOCK = 4 + 9 + 2 * 6 * 2 * np.sin(np.pi * 0.6 / 6)


@pytest.mark.parametrize("method", ["global-local", "monolithic", "paper"])
def test_a_correlated_pair_has_its_exact_variance(bench, method):
    result = bench.run(PAIR, "--method", method, "--tolerance", 1e-3 if method == "paper" else 1e-6)
    heat, precision = result.quantities["Q"], 2e-3 if method == "paper" else 2e-6
    assert result.variables == ("a", "c", "b") and result.blocks == ("a+b", "c")
    assert heat.std**2 == pytest.approx(BLOCK + 1, rel=precision)
    np.testing.assert_allclose(heat.evaluate([[3, 4, -1]]), -6, rtol=10 * precision)
    np.testing.assert_allclose(heat.sobol(), np.array([BLOCK, 1]) / (BLOCK + 1), atol=precision)
    for group in ("a", "left", ["b", "c"]):
        with pytest.raises(InputError, match="only some of the correlated variables 'a\\+b'"):
            heat.sobol(groups=[group])


def test_monte_carlo_and_the_results_samples_follow_the_joint_law(bench):
    result = bench.run(PAIR, "--method", "monte-carlo", "--tolerance", 0.05)
    assert result.quantities["Q"].std ** 2 == pytest.approx(BLOCK + 1, rel=0.1)
    xi = result.sample(50_000, seed=3)
    np.testing.assert_array_equal(xi, result.sample(50_000, seed=3))
    np.testing.assert_allclose(stats.spearmanr(xi)[0][0], [1, 0, 0.6], atol=0.015)
    scale = np.sqrt(6) / np.pi
    assert stats.kstest(xi[:, 1], stats.gumbel_r(5 - np.euler_gamma * scale, scale).cdf).pvalue > 0.01


@given(st.sampled_from([("uniform", 1, 2), ("gamma", 2, 1, 0), ("lognormal", 1, 2)]), st.floats(-0.95, 0.95))
def test_values_and_germs_are_inverses_under_a_copula(law, correlation):
    laws = {"a": NAMED["weibull"](2, 1, 0), "b": NAMED[law[0]](*law[1:])}
    basis = Variables(laws, {("a", "b"): correlation}).basis
    germs = basis.from_scores(np.random.default_rng(0).uniform(-3, 3, (20, 2)))
    np.testing.assert_allclose(basis.germs(basis.values(germs)), germs, atol=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"a", "b"]', '"a", "area"]', "'area' is held fixed"),
        ('"a", "b"]', '"a", "bb"]', "'bb' is not a variable"),
        ('"a", "b"]', '"a", "a"]', "named twice"),
        ("0.6", "1", "spearman: must be less than 1"),
        ("0.6", '0.6\n[[correlation]]\nbetween = ["b", "a"]\nspearman = 0.5', "already have another"),
        ("0.6", '0.9\n[[correlation]]\nbetween = ["b", "c"]\nspearman = 0.9', "'a', 'c', 'b' are impossible"),
        ('"b"]\nspearman = 0.6', '"b", "c"]\nspearman = -0.49', "beyond what a Gaussian copula can give"),
        ("area = 1.0", 'area = "1,5"', "decimal comma"),
        ('source = "b + c"', "define = { area = 2 }", "define.area: that name is already in use"),
        ('"gumbel", mean = 5, std = 1', '"data", file = "none.csv", column = "c"', "cannot read the file"),
    ],
)
def test_bad_variables_are_named(bench, old, new, words):
    assert words in bench.fails(edited(PAIR, old, new))


def test_a_measured_law_needs_its_file_only_to_run(bench):
    data = np.random.default_rng(0).gamma(9, 0.5, 40).round(3)
    rows = ["Prüfung 7;", "", "Probe;c [W]", *(f"P{i};{x:.3f}".replace(".", ",") for i, x in enumerate(data))]
    (path := bench.folder / "tests.csv").write_text("\r\n".join(rows), encoding="cp1252")
    bench.run(edited(PAIR, '"gumbel", mean = 5, std = 1', '"data", file = "tests.csv", column = "c"'))
    printed = bench.command("check", bench.case)
    assert "its 40 values" in printed and printed.count(f"{data.std(ddof=1):.6g}") == 2
    path.unlink()
    heat = glpatch.load(bench.output).quantities["Q"]
    np.testing.assert_allclose(
        [heat.mean, heat.std**2], [-3 - data.mean(), BLOCK + data.var(ddof=1)], rtol=1e-4
    )
    assert "tolerance holds" in bench.command("verify", bench.output, "--samples", 8)


@pytest.mark.parametrize(
    ("source", "bounds"),
    [
        (stats.norm(0, 3), {}),
        (stats.lognorm(1.2, scale=2e11), {}),
        (stats.beta(2, 5), {"lower": 0, "upper": 1}),
        (stats.weibull_max(3, 10), {"lower": -50, "upper": 10}),
        (stats.dweibull(3), {}),
    ],
)
@pytest.mark.parametrize("count", [12, 1000])
def test_a_fitted_law_has_the_datas_moments_and_shape(source, bounds, count):
    data = source.rvs(count, random_state=1)
    law = fitted(data.tolist(), **bounds)
    np.testing.assert_allclose(law.moments(), [data.mean(), data.std(ddof=1)], rtol=1e-8)
    basis = Variables({"v": law}).basis
    drawn = basis.marginals(stats.norm.ppf(np.linspace(0, 1, 4001)[1::2, None]))[:, 0]
    assert stats.ks_2samp(drawn, data).pvalue > 0.05
    assert law.support[0] <= drawn.min() and drawn.max() <= law.support[1]


def test_check_keeps_to_a_page_for_many_correlated_variables(bench):
    names = [f"v{i}" for i in range(120)]
    laws = "".join(f'{name} = {{ law = "normal", mean = 1, std = 1 }}\n' for name in names)
    text = edited(PAIR, "area = 1.0\n", "area = 1.0\n" + laws, '["a", "b"]', str(names))
    bench.case.write_text(text)
    printed = bench.command("check", bench.case)
    assert len(printed) < 6000 and "and 93 more" in printed and "and 116 more" in printed
