"""`glpatch calibrate`, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy.special import ndtr

import glpatch
from glpatch.chaos.posterior import PosteriorTail, posterior_scores
from glpatch.common.errors import InputError
from support import DATA, edited, solved

# g = a + b is read, with the deviations 3 and 4, and a is asked about.
SUM = edited(
    (DATA / "format2/case.toml").read_text(),
    "limit = 20",
    '[[quantity]]\nname = "A"\nformula = "a"\nlimit = 15',
)


@pytest.fixture(scope="module")
def prior(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prior")
    solved(folder, SUM)
    return folder / "out.h5"


def _calibrate(bench, prior, table, status=0):
    (bench.folder / "readings.csv").write_text(table)
    output = bench.folder / "updated.h5"
    return bench.command(
        "calibrate", prior, bench.folder / "readings.csv", "-o", output, status=status
    ), output


def test_a_sharp_reading_gives_the_normal_posterior_and_its_rare_tail(bench, prior):
    printed, output = _calibrate(bench, prior, "quantity;value;noise\ng;12,5;0,01\n")
    assert "a and b have a rank correlation of -1.00" in printed and "warning" not in printed
    result = glpatch.load(output)
    a = result.quantities["A"]
    assert (a.mean, a.std) == pytest.approx((12.5 * 9 / 25, 2.4), rel=0.03)
    tail, exact = a.tail(15), ndtr((4.5 - 15) / 2.4)
    assert (
        tail.checked and tail.probability == pytest.approx(exact, rel=0.15) and tail.interval[1] < 1.4 * exact
    )
    assert a.quantile(1 - exact) == pytest.approx(15, abs=0.1)
    assert result.mean([[0.5, 0]]) == pytest.approx(6.25, abs=1e-3)
    assert result.std([[0.5, 0]]) == pytest.approx(0.005, rel=0.05)
    assert result.sample(50).sum(axis=1) == pytest.approx(12.5, abs=0.05)
    assert result.evaluate([[1, 2]], [[1, 0]]) == pytest.approx(3) and a.evaluate([[1, 2]]) == pytest.approx(
        1
    )
    with pytest.raises(InputError, match="before the calibration"):
        a.sobol()
    bench.command("export", output)
    bench.command("report", output)
    assert "under the posterior from 1 reading" in output.with_suffix(".html").read_text("utf-8")


def test_true_solves_correct_a_poor_surrogate(bench):
    case = edited(SUM, "a + b", "b + a + 0.05 * sin(a)", "limit = 15", "")
    bench.run(case, "--tolerance", 0.1)
    _, output = _calibrate(bench, bench.output, "quantity,value,noise\ng,6,0.01\nA,1.5,0.3\n")
    a, b = glpatch.load(output).sample(2000).T
    assert np.mean(b + a + 0.05 * np.sin(a)) == pytest.approx(6, abs=0.002)


def test_readings_that_contradict_each_other_are_named(bench, prior):
    printed, _ = _calibrate(bench, prior, "quantity,value,noise\nA,13,1\nA,13.5,1\nA,22,1\n")
    assert "warning: the readings do not fit the model" in printed


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("quantity,value\ng,1\n", "has 0 named noise"),
        ("quantity,value,noise\nh,1,1\n", "line 2: the result has no quantity 'h'"),
        ("quantity,value,noise\ng,1,0\n", "must be positive"),
        ("quantity,value,noise\ng,1,1\ng,1,5,1\n", "line 3 has 4 cells"),
        ("quantity,value,noise\ng,1,\n", "line 2"),
        ("quantity,value,noise\n", "no readings"),
    ],
)
def test_a_bad_table_is_refused(bench, prior, table, message):
    printed, output = _calibrate(bench, prior, table, status=2)
    assert message in printed and not output.exists()


def test_a_curved_posterior_with_two_modes():
    """The product of two scores is read, so the posterior lies along both branches of a hyperbola."""

    def misfit(scores):
        return ((scores[:, 0] * scores[:, 1] - 2) / 0.1) ** 2

    grid = np.linspace(-9, 9, 3601)
    spread = np.hypot(grid, 0.1)
    density = np.exp(-(grid**2 + (2 / spread) ** 2) / 2) / spread
    scores = posterior_scores(misfit, 2, np.random.default_rng(0))
    assert np.mean(scores[:, 0] > 0) == pytest.approx(0.5, abs=0.05)
    probability, low, high = PosteriorTail(lambda z: z[:, 0], misfit, scores, 0).probability(4.0025)
    exact = density[grid > 4.0025].sum() / density.sum()
    assert probability == pytest.approx(exact, rel=0.25) and high < 2 * low


def test_the_modes_on_both_sides_of_a_switch_get_their_weights():
    """A sharp reading is explained by a large score, or by a rare switch that adds 3.5 to it."""

    def misfit(scores):
        return ((scores[:, 0] + 3.5 * (scores[:, 1] > 3) - 4) / 0.05) ** 2

    plain, switched = ndtr([3, -3]) * np.exp(-(np.array([4, 0.5]) ** 2) / (2 * (1 + 0.05**2)))
    for seed in range(2):
        scores = posterior_scores(misfit, 2, np.random.default_rng(seed), [1])
        assert np.mean(scores[:, 1] > 3) == pytest.approx(switched / (plain + switched), abs=0.015)
