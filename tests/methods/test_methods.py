"""The published method and the two that solve the whole problem."""

import numpy as np
import pytest

from glpatch import InputError
from support import EXAMPLES, POINTS, SMALL, XI, distances, edited, solved


def nodal_error(result, reference):
    """The paper's error: the Euclidean norm of the nodal coefficients outside the patches."""
    ours, theirs = (r._study.regions[0] for r in (result, reference))
    rows = theirs.space.interpolation(
        *theirs.space.grid.locate(theirs.space.coordinates[theirs.space.weights > 0])
    )
    misfit, exact = ours.observed(rows) - theirs.observed(rows), theirs.observed(rows)
    return np.sqrt(misfit.inner(misfit) / exact.inner(exact))


@pytest.mark.parametrize(
    ("name", "published", "sizes"),
    [("isotropic", [0.314078, 0.002657], [85, 16, 20]), ("anisotropic", [0.31572, 0.001303], [63, 12, 15])],
)
def test_the_published_errors_and_sizes(bench, name, published, sizes):
    case = EXAMPLES / f"paper_{name}.toml"
    reference = bench.run(case, "--method", "global-local", "--tolerance", 1e-5)
    errors = [nodal_error(bench.run(case, "--relaxation", 1, "--iterations", n), reference) for n in (1, 2)]
    assert errors == pytest.approx(published, rel=0.01)
    plateau = bench.run(case, "--iterations", 5)
    assert nodal_error(plateau, reference) < 1e-5
    ours = [plateau.history[-1][key][3] for key in ("samples", "terms", "flux_terms")]
    assert (np.abs(np.log2(np.divide(ours, sizes))) < 1).all()


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("small"), SMALL, "--tolerance", 1e-7)


@pytest.mark.parametrize(
    "settings",
    [
        "method = 'monolithic'",
        "method = 'paper'",
        "method = 'paper'\nmargin = 'full'\ntheta = 0.8\nsampling_factor = 0.3\naitken_bounds = [0.5, 1.5]",
        "method = 'paper'\nvalidation = 'k-fold'\nfolds = 5\nstagnation = 0.2\noverfitting = 0.2",
    ],
)
def test_the_methods_agree(bench, reference, settings):
    result = bench.run(f"{SMALL}[solver]\ntolerance = 1e-4\n{settings}")
    assert distances(result, reference).max() < 1e-4
    assert result.quantities["probe"].mean == pytest.approx(reference.quantities["probe"].mean, rel=1e-4)


def test_the_fictitious_material_changes_the_path_and_not_the_limit(bench, reference):
    flags = "--method", "paper", "--tolerance", 1e-3
    plain = bench.run(SMALL, *flags)
    stiff = bench.run(edited(SMALL, "define =", "fictitious = 3\ndefine ="), *flags)
    assert stiff.history[2]["distance"] > 3 * plain.history[2]["distance"]
    assert distances(stiff, reference).max() < 1e-3


def test_monte_carlo_is_within_its_intervals(bench, reference):
    result = bench.run(SMALL, "--method", "monte-carlo", "--tolerance", 1e-3)
    mean, variance = result.confidence(POINTS)
    assert (np.abs(result.mean(POINTS) - reference.mean(POINTS)) < mean).all()
    assert (np.abs(result.variance(POINTS) - reference.variance(POINTS)) < variance).all()
    assert (mean < 2e-3 * result.mean(POINTS)).all()
    with pytest.raises(InputError, match="no surrogate"):
        result.evaluate(XI, POINTS)
    for command in ("report", "export"):
        bench.command(command, bench.output)
