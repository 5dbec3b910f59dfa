import chaospy
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from glpatch.chaos.laws import NAMED, Variables
from glpatch.chaos.sampling import SobolSequence

LAWS = {
    "uniform": ((2, 5), stats.uniform(2, 3)),
    "normal": ((293, 2), stats.norm(293, 2)),
    "lognormal": ((2e11, 3e10), stats.lognorm(np.sqrt(np.log(1.0225)), scale=2e11 / np.sqrt(1.0225))),
    "beta": ((2, 5, 1, 3), stats.beta(2, 5, 1, 2)),
    "loguniform": ((0.1, 10), stats.loguniform(0.1, 10)),
    "triangular": ((1, 1.5, 3), stats.triang(0.25, 1, 2)),
    "gamma": ((3, 2, 1), stats.gamma(3, 1, 2)),
    "weibull": ((2.5, 4, 0), stats.weibull_min(2.5, scale=4)),
    "truncated_normal": ((1, 2, 0, 4), stats.truncnorm(-0.5, 1.5, 1, 2)),
}


def require_law(variables, exact):
    """Compare moments with SciPy's, and integrate products of polynomials on its quantiles."""
    np.testing.assert_allclose(variables.laws[0].moments(), [exact.mean(), exact.std()], rtol=1e-6)
    scores = np.linspace(-7.5, 7.5, 30001)
    weights = stats.norm.pdf(scores) * (scores[1] - scores[0])
    germs = variables.basis.germs(exact.ppf(ndtr(scores))[:, None])
    design = variables.basis.design([(0,) * degree for degree in range(5)], germs)
    np.testing.assert_allclose(design.T * weights @ design, np.eye(5), atol=1e-4)


@pytest.mark.parametrize("name", NAMED)
def test_named_laws(name):
    require_law(Variables({"v": NAMED[name](*LAWS[name][0])}), LAWS[name][1])


@pytest.mark.parametrize(
    ("ours", "exact"),
    [
        (chaospy.Normal(3, 2), stats.norm(3, 2)),
        (chaospy.LogNormal(1, 0.3), stats.lognorm(0.3, scale=np.e)),
        (chaospy.Gamma(4, 2), stats.gamma(4, scale=2)),
        (chaospy.Beta(2, 3, 1, 4), stats.beta(2, 3, 1, 3)),
        (chaospy.Triangle(0, 1, 4), stats.triang(0.25, 0, 4)),
    ],
)
def test_chaospy_laws(ours, exact):
    require_law(Variables.from_chaospy({"v": ours}), exact)


@pytest.mark.parametrize("name", NAMED)
def test_weighted_samples_keep_the_law(name):
    variables = Variables({"v": NAMED[name](*LAWS[name][0])})
    germs, weights = SobolSequence(variables, np.random.default_rng(0), [0]).draw(4096)
    mean = np.mean(weights * variables.basis.values(germs)[:, 0]) / weights.mean()
    assert abs(mean - LAWS[name][1].mean()) < 3e-3 * LAWS[name][1].std()
