"""Laws and results in chaospy's own hands."""

import pickle

import chaospy
import numpy as np
import pytest
from scipy import stats

import glpatch
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import NAMED, Variables
from glpatch.chaos.to_chaospy import chaospy_polynomial, joint_distribution
from glpatch.common.errors import InputError
from support import DATA

LAWS = [
    ("uniform", (2, 5), stats.uniform(2, 3)),
    ("normal", (293, 2), stats.norm(293, 2)),
    ("lognormal", (2e11, 3e10), stats.lognorm(np.sqrt(np.log(1.0225)), scale=2e11 / np.sqrt(1.0225))),
    ("beta", (2, 5, 1, 3), stats.beta(2, 5, 1, 2)),
    ("gamma", (3, 2e-9, 0), stats.gamma(3, 0, 2e-9)),
    ("weibull", (2.5, 4, 0), stats.weibull_min(2.5, scale=4)),
    ("truncated_normal", (0, 1, 10, 39), stats.truncnorm(10, 39)),
    ("truncated_normal", (5, 2, -np.inf, -75), stats.truncnorm(-np.inf, -40, 5, 2)),
]
BAR = """
[variables]
{}
[domain]
mesh = {{ box = [[0, 0], [1, 0.5]], cells = [2, 1], shape = "quadrilateral" }}
diffusion = 1
boundary = [{{ on = "xmin", value = 0 }}]
[[patch]]
name = "end"
mesh = {{ box = [[0.5, 0], [1, 0.5]] }}
diffusion = "1 + k"
boundary = [{{ on = "xmax", flux = "q" }}]
[[quantity]]
name = "tip"
point = [1, 0.25]
[[quantity]]
name = "peak"
maximum = "u"
"""
GAMMA = 'k = { law = "gamma", shape = 6, scale = 0.2 }\n'
GUMBEL = 'q = { law = "gumbel", mean = 12, std = 3 }\n'


@pytest.mark.parametrize(("name", "parameters", "exact"), LAWS)
@pytest.mark.parametrize("stored", [False, True])
def test_a_law_is_a_chaospy_distribution(name, parameters, exact, stored):
    law = NAMED[name](*parameters)
    if stored:
        law = joint_distribution(Variables({"v": law}).basis)
    levels, precision = np.linspace(0.001, 0.999, 41), 1e-5 if stored else 1e-7
    values = exact.ppf(levels)
    assert isinstance(law, chaospy.Distribution)
    np.testing.assert_allclose(law.inv(levels), values, atol=precision * exact.std())
    np.testing.assert_allclose(law.cdf(values), levels, atol=precision)
    np.testing.assert_allclose(law.pdf(values), exact.pdf(values), rtol=100 * precision)
    found = np.ravel([chaospy.E(law), chaospy.Std(law)])
    np.testing.assert_allclose(found, [exact.mean(), exact.std()], rtol=1e-5)
    assert exact.support()[0] <= law.lower[0] < law.upper[0] <= exact.support()[1]


def test_chaospy_builds_an_exact_gauss_rule_for_a_weibull_law():
    nodes, weights = chaospy.generate_quadrature(10, NAMED["weibull"](2.5, 1, 0), rule="gaussian")
    exact = [stats.weibull_min(2.5).moment(order) for order in range(22)]
    np.testing.assert_allclose(weights @ nodes.T ** np.arange(22), exact, rtol=1e-6)


@pytest.mark.parametrize(
    ("ours", "exact"),
    [
        (chaospy.TruncNormal(23, 81, 3, 2), stats.truncnorm(10, 39, 3, 2)),
        (1 - 2 * chaospy.TruncNormal(7, 9), stats.truncnorm(-9, -7, 1, 2)),
    ],
)
def test_a_far_normal_tail_from_python(ours, exact):
    variables = Variables.from_chaospy({"v": ours})
    np.testing.assert_allclose(variables.laws[0].moments(), [exact.mean(), exact.std()], rtol=1e-7)
    assert "deviations out" in variables.notes[0]


def test_a_tail_too_far_to_compute_is_refused():
    with pytest.raises(InputError, match="too far"):
        NAMED["truncated_normal"](0, 1e-6, 1, 2)


def require_agreement(result, name):
    quantity = result.quantities[name]
    polynomial, law = quantity.to_chaospy()
    assert chaospy.E(polynomial, law) == pytest.approx(quantity.mean, rel=1e-9)
    assert chaospy.Std(polynomial, law) == pytest.approx(quantity.std, rel=1e-7)
    if result.blocks == result.variables:
        np.testing.assert_allclose(chaospy.Sens_m(polynomial, law), quantity.sobol(), atol=1e-7)
    xi = result.sample(50)
    germs = law.inv(result.distribution.fwd(xi.T))
    np.testing.assert_allclose(polynomial(*germs), quantity.evaluate(xi), atol=1e-4 * quantity.std)


@pytest.mark.parametrize(
    "variables",
    [
        GAMMA + GUMBEL,
        'k = { law = "weibull", shape = 3 }\nq = { law = "beta", alpha = 2, beta = 5 }',
        'k = { law = "lognormal", mean = 2, std = 1 }\nunused = { law = "uniform", lower = 0, upper = 1 }\n'
        'q = { law = "truncated_normal", mean = 0, std = 1, lower = 10, upper = 39 }',
        # The diffusion truncates k, which then leads its block although it is named last.
        GUMBEL + 'k = { law = "normal", mean = 1, std = 0.3 }\n'
        '[[correlation]]\nbetween = ["k", "q"]\nspearman = 0.6',
    ],
)
def test_chaospy_agrees_with_a_result(bench, variables):
    result = bench.run(BAR.format(variables), "--tolerance", 1e-3)
    require_agreement(result, "tip")
    with pytest.raises(InputError, match="no polynomial"):
        result.quantities["peak"].to_chaospy()


def test_chaospy_agrees_with_a_result_of_format_1():
    result = glpatch.load(DATA / "format1/out.h5")
    require_agreement(result, next(iter(result.quantities)))


def test_the_joint_law_has_the_correlation_and_serves_a_new_problem(bench):
    variables = GAMMA + GUMBEL + '[[correlation]]\nbetween = ["k", "q"]\nspearman = -0.6'
    result = bench.run(BAR.format(variables), "--method", "monte-carlo", "--tolerance", 0.1)
    joint = pickle.loads(pickle.dumps(result.distribution))
    k, q = joint.sample(4096, rule="sobol")
    assert stats.spearmanr(k, q).statistic == pytest.approx(-0.6, abs=3e-3)
    assert stats.kstest(k, stats.gamma(6, scale=0.2).cdf).statistic < 2e-3
    fit = glpatch.regress(lambda xi: xi, {result.variables: result.distribution})
    np.testing.assert_allclose([fit.mean(), fit.variance()], [[1.2, 12], [0.24, 9]], rtol=1e-3)
    assert fit.blocks == ("k+q",)
    with pytest.raises(InputError, match="no surrogate"):
        result.quantities["tip"].to_chaospy()


def test_a_dozen_variables_keep_their_order():
    basis = Variables({f"v{i}": NAMED["uniform"](0, 1) for i in range(12)}).basis
    expansion = Expansion([(), (2,), (10, 10), (2, 11)], np.array([[1.0], [2], [3], [4]]))
    polynomial, law = chaospy_polynomial(basis, expansion)
    expected = np.zeros(12)
    expected[[2, 10]] = 4 / 29, 9 / 29
    np.testing.assert_allclose(chaospy.Sens_m(polynomial, law), expected, atol=1e-12)


def test_a_degree_that_chaospy_cannot_sum_is_warned_of():
    basis = Variables({"v": NAMED["uniform"](0, 1)}).basis
    with pytest.warns(UserWarning, match="degree 40"):
        chaospy_polynomial(basis, Expansion([(), (0,) * 40], np.ones((2, 1))))
