"""The default method against an independent solver's values for the strip, and against whole solves."""

import json

import numpy as np
import pytest

from support import DATA, EXAMPLES, POINTS, SMALL, XI, edited, solved

STRIP = {key: np.array(value) for key, value in json.loads((DATA / "strip.json").read_text()).items()}


def test_the_strip_meets_its_reference(bench):
    result, points = bench.run(DATA / "strip.toml", "--tolerance", 1e-5), STRIP["points"]
    assert np.linalg.norm(result.evaluate(STRIP["xi"], points) - STRIP["u"]) < 1e-5 * np.linalg.norm(
        STRIP["u"]
    )
    np.testing.assert_allclose(result.mean(points), STRIP["mean"], rtol=1e-5)
    np.testing.assert_allclose(result.variance(points), STRIP["variance"], rtol=1e-2)
    assert result.converged and result.local_solves <= 1500
    assert all(
        word in bench.printed for word in ["iteration 1:", "checked error", "terms", "solves", "fitting"]
    )


def test_the_strip_gives_its_sobol_indices(bench):
    result = bench.run(DATA / "strip.toml", "--tolerance", 1e-6)
    np.testing.assert_allclose(result.sobol(STRIP["points"]), STRIP["sobol_first"], atol=2e-3)
    np.testing.assert_allclose(result.sobol(STRIP["points"], total=True), STRIP["sobol_total"], atol=2e-3)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_tolerance_holds_in_every_region(bench, tolerance, seed):
    bench.run(SMALL, "--tolerance", tolerance, "--seed", seed)
    assert "the tolerance holds" in bench.command("verify", bench.output, "--samples", 100)


def test_strong_contrast(bench):
    case = edited(SMALL, '"1 + k * chi"', '"1 + (10**(2 * k - 1) - 1) * chi"', '"r * chi', '"20 * r * chi')
    bench.run(edited(case, "source = 2", "source = 5", "0.25", "0.375"), "--tolerance", 1e-4)
    assert "the tolerance holds" in bench.command("verify", bench.output, "--samples", 200)


def test_trace_modes_that_depend_on_each_other(bench):
    """An end patch has one neighbour, whose two variables drive all its modes."""
    flags = "--method", "global-local", "--tolerance", 3e-9, "--max-solves", 2500
    bench.run(EXAMPLES / "paper_anisotropic.toml", *flags)
    assert "the tolerance holds" in bench.command("verify", bench.output)


def test_a_field_that_is_zero_at_the_nominal_point(bench):
    bench.run(edited(SMALL, "source = 2", "", 'reaction = "r * chi * u**3"', 'source = "r - 0.5"'))
    assert "the tolerance holds" in bench.command("verify", bench.output)


def test_patches_that_touch(bench):
    bench.run(edited(SMALL, "[[0.5, 2.5], [1.5, 3.5]]", "[[0.75, 1.5], [1.75, 3.5]]"))
    assert "the tolerance holds" in bench.command("verify", bench.output)


def test_the_check_of_large_patches_that_touch_starts_from_their_common_trace(bench):
    """The unknowns between them lie in no cell outside, and the check iterates on a model so large."""
    case = edited(SMALL, "[[0.5, 2.5], [1.5, 3.5]]", "[[0.5, 1.5], [1.5, 2.5]]", "abs(y - 3)", "abs(y - 2)")
    result = bench.run(edited(case, "[8, 8]", "[40, 40]", "[12, 12]", "[40, 40]"), "--tolerance", 1e-4)
    assert result.local_solves < 400
    assert "the tolerance holds" in bench.command("verify", bench.output)


def test_a_nonlinear_patch_beside_a_load_that_spans_decades(bench):
    bar = """
        variables.s = { law = "loguniform", lower = 0.01, upper = 100 }
        variables.r = { law = "uniform", lower = 0.5, upper = 2 }
        [domain]
        mesh = { box = [[0, 0], [5, 1]], cells = [10, 1], shape = "quadrilateral" }
        diffusion = 1
        boundary = [{ on = "xmin", value = 1 }, { on = "xmax", value = 0 }]
        [[patch]]
        name = "load"
        mesh = { box = [[1, 0], [2, 1]], refine = 1 }
        source = "s"
        [[patch]]
        name = "sink"
        mesh = { box = [[3, 0], [4, 1]], refine = 1 }
        reaction = "r * u**3"
    """
    bench.run(bar, "--tolerance", 1e-4)
    assert "the tolerance holds" in bench.command("verify", bench.output, "--samples", 200)


def test_a_patch_that_holds_the_only_load(bench):
    """Its incoming trace is uniform, which must not be taken for a sign that it is soft."""
    case = edited(SMALL, "source = 2", "", "value = 0", "value = 20", 'reaction = "r * chi * u**3"', "")
    result = bench.run(edited(case, '"1 + k * chi"', '"1 + k * chi"\nsource = "100 * (1 + r) * chi"'))
    assert result.local_solves < 600
    assert "the tolerance holds" in bench.command("verify", bench.output)


@pytest.fixture(scope="module")
def converged(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("small"), SMALL, "--tolerance", 1e-7).evaluate(XI, POINTS)


@pytest.mark.parametrize("relaxation", [0.5, 1.3])
def test_a_fixed_relaxation_has_the_same_limit(bench, converged, relaxation):
    result = bench.run(SMALL, "--relaxation", relaxation, "--tolerance", 1e-5)
    assert {step["relaxation"] for step in result.history} == {relaxation}
    np.testing.assert_allclose(result.evaluate(XI, POINTS), converged, rtol=5e-5)


def test_an_exact_number_of_iterations(bench):
    result = bench.run(SMALL, "--iterations", 2, "--tolerance", 1e-9)
    assert len(result.history) == 2 and not result.converged
    assert "does not hold" in bench.command("verify", bench.output, status=3)


@pytest.mark.parametrize("method", ["global-local", "paper"])
def test_divergence_is_noticed(bench, method):
    assert not bench.run(SMALL, "--relaxation", 2.6, "--method", method, status=3).converged
    assert "diverges" in bench.printed and "--relaxation aitken" in bench.printed


def test_a_jump_in_the_parameters_is_not_sampled_for_ever(bench):
    hidden = "a + 0 * x > 0.4"  # with x in it, it is no switch at which the law could be split
    case = edited((DATA / "laws/step.toml").read_text(), "a>0.98", hidden)
    result = bench.run(case, "--tolerance", 1e-5, status=3)
    assert "not smooth" in bench.printed and not result.converged
