import chaospy
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from glpatch.chaos.laws import NAMED, Variables
from glpatch.chaos.sampling import SobolSequence
from glpatch.common.errors import InputError

LAWS = [
    ("uniform", (2, 5), stats.uniform(2, 3)),
    ("uniform", (0.01, 100), stats.uniform(0.01, 99.99)),
    ("normal", (293, 2), stats.norm(293, 2)),
    ("lognormal", (2e11, 3e10), stats.lognorm(np.sqrt(np.log(1.0225)), scale=2e11 / np.sqrt(1.0225))),
    ("lognormal", (1, 3), stats.lognorm(np.sqrt(np.log(10)), scale=1 / np.sqrt(10))),
    ("beta", (2, 5, 1, 3), stats.beta(2, 5, 1, 2)),
    ("beta", (0.5, 1.5, 0, 1), stats.beta(0.5, 1.5)),
    ("beta", (60, 40, -1, 1), stats.beta(60, 40, -1, 2)),
    ("loguniform", (0.1, 10), stats.loguniform(0.1, 10)),
    ("triangular", (1, 1.5, 3), stats.triang(0.25, 1, 2)),
    ("triangular", (0, 0, 3), stats.triang(0, 0, 3)),
    ("gamma", (3, 2, 1), stats.gamma(3, 1, 2)),
    ("gamma", (0.4, 1e-9, 0), stats.gamma(0.4, 0, 1e-9)),
    ("gamma", (2, 1, -3), stats.gamma(2, -3, 1)),
    ("weibull", (2.5, 4, 0), stats.weibull_min(2.5, scale=4)),
    ("weibull", (0.5, 1, 1), stats.weibull_min(0.5, 1)),
    ("gumbel", (5 + np.euler_gamma, np.pi / np.sqrt(6)), stats.gumbel_r(5)),
    ("truncated_normal", (1, 2, 0, 4), stats.truncnorm(-0.5, 1.5, 1, 2)),
    ("truncated_normal", (1, 2, 0), stats.truncnorm(-0.5, np.inf, 1, 2)),
]
each_law = pytest.mark.parametrize(("name", "parameters", "exact"), LAWS)


def quantiles(exact, scores):
    return np.where(scores < 0, exact.ppf(ndtr(scores)), exact.isf(ndtr(-scores)))


def require_law(variables, exact, degree, precision):
    """Compare moments with SciPy's, and integrate products of polynomials on its quantiles."""
    np.testing.assert_allclose(variables.laws[0].moments(), [exact.mean(), exact.std()], rtol=precision)
    scores = np.linspace(-11.9, 11.9, 12000)
    weights = stats.norm.pdf(scores) * (scores[1] - scores[0])
    values = np.clip(quantiles(exact, scores), *exact.support())
    germs = variables.basis.germs(values[np.isfinite(values), None])
    design = variables.basis.design([(0,) * n for n in range(degree + 1)], germs)
    gram = design.T * weights[np.isfinite(values)] @ design
    np.testing.assert_allclose(gram, np.eye(degree + 1), atol=2e-3)
    np.testing.assert_allclose(gram[:3, :3], np.eye(3), atol=100 * precision)


def test_every_named_law_is_tried():
    """A discrete law has no polynomials of high degree. tests/methods/test_events.py tries it."""
    assert {name for name, *_ in LAWS} == set(NAMED) - {"discrete"}


@each_law
def test_polynomials_are_orthonormal_over_the_whole_law(name, parameters, exact):
    # SciPy's own truncated normal law rounds its far upper tail.
    degree = 6 if parameters == (1, 2, 0) else 40
    require_law(Variables({"v": NAMED[name](*parameters)}), exact, degree, 1e-8)


@each_law
def test_a_stored_basis_maps_scores_to_quantiles(name, parameters, exact):
    basis = Variables({"v": NAMED[name](*parameters)}).basis
    scores = np.random.default_rng(0).uniform(-8, 6 if name == "truncated_normal" else 8, (200, 1))
    found = basis.values(basis.from_scores(scores))
    np.testing.assert_allclose(found, quantiles(exact, scores), rtol=1e-6, atol=2e-5 * exact.std())


@each_law
@pytest.mark.parametrize("degree", [1, 30])
def test_weighted_samples_keep_the_law_and_resolve_the_degree(name, parameters, exact, degree):
    variables = Variables({"v": NAMED[name](*parameters)})
    sequence = SobolSequence(variables, np.random.default_rng(0), [0])
    sequence.follow([(0,) * degree])
    germs, weights = sequence.draw(4096)
    assert abs(np.mean(weights * variables.basis.values(germs)[:, 0]) - exact.mean()) < 1e-2 * exact.std()
    highest = variables.basis.design([(0,) * degree], germs)[:, 0]
    assert np.mean(weights * highest**2) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("ours", "exact"),
    [
        (chaospy.Normal(3, 2), stats.norm(3, 2)),
        (chaospy.LogNormal(1, 0.3), stats.lognorm(0.3, scale=np.e)),
        (chaospy.LogNormal(0, 0.3, shift=1), stats.lognorm(0.3, 1)),
        (chaospy.LogUniform(0, 2), stats.loguniform(1, np.e**2)),
        (chaospy.Gamma(4, 2), stats.gamma(4, scale=2)),
        (chaospy.Exponential(2), stats.expon(scale=2)),
        (chaospy.Weibull(1.5, 2), stats.weibull_min(1.5, scale=2)),
        (chaospy.Beta(2, 3, 1, 4), stats.beta(2, 3, 1, 3)),
        (chaospy.Beta(0.5, 1.5), stats.beta(0.5, 1.5)),
        (2 * chaospy.Beta(2, 3) + 1, stats.beta(2, 3, 1, 2)),
        (chaospy.Triangle(0, 1, 4), stats.triang(0.25, 0, 4)),
        (chaospy.TruncNormal(0, 4, 1, 2), stats.truncnorm(-0.5, 1.5, 1, 2)),
        (chaospy.StudentT(30, 1), stats.t(30, 1)),
        (chaospy.Logistic(shift=1), stats.logistic(1)),
    ],
)
def test_chaospy_laws(ours, exact):
    variables = Variables.from_chaospy({"v": ours})
    require_law(variables, exact, 3, 1e-6)
    assert variables.basis.upper[0] == pytest.approx(exact.support()[1])


def test_unusable_chaospy_laws_are_refused():
    uniform = chaospy.Uniform(0, 1)
    with pytest.raises(InputError, match="'a' and 'b' depend on each other"):
        Variables.from_chaospy({"a": uniform, "b": 2 * uniform})
    for heavy in (chaospy.Cauchy(), chaospy.StudentT(2), chaospy.Pareto1(1.5)):
        with pytest.raises(InputError, match="no variance"):
            Variables.from_chaospy({"a": heavy})
