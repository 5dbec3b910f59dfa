"""The probability of plastic collapse, and the refinement that it needs, against exact limit loads."""

import re

import numpy as np
import pytest
from scipy.special import ndtr

from glpatch.methods import refining
from glpatch.methods.collapse import boundary_distance
from glpatch.results.storage import load_case, load_journal
from support import edited

# A long tube with the radii 1 and 3 collapses at p = 2 / sqrt(3) * strength * log(3).
TUBE = """
physics = "elasticity"
section = "axisymmetric"
degree = 2
variables.p = { law = "lognormal", mean = 220, std = 20 }
variables.strength = { law = "lognormal", mean = 250, std = 15 }
solver = { unsolvable = "failure", method = "reliability", checks = false }
patch = [{ name = "wall", mesh = { box = [[1, 0], [3, 1]] }, yield_stress = "strength" }]
[domain]
mesh = { box = [[1, 0], [3, 1]], cells = [1, 1], shape = "quadrilateral" }
young = 2e5
poisson = 0.3
boundary = [{ on = ["ymin", "ymax"], component = "y", value = 0 }, { on = "xmin", pressure = "p" }]
"""
_VARIANCES = np.log1p(np.square([20 / 220, 15 / 250]))
_MARGIN = np.log(2 / np.sqrt(3) * 250 * np.log(3) / 220) + (_VARIANCES[0] - _VARIANCES[1]) / 2
TUBE_COLLAPSES = ndtr(-_MARGIN / np.sqrt(_VARIANCES.sum()))

# A bar that yields all along has no neighbour to hold it, so it collapses at the yield stress.
BAR = """
physics = "elasticity"
section = "plane stress"
variables.S = { law = "normal", mean = 200, std = 10 }
solver = { unsolvable = "failure", method = "reliability", checks = false }
patch = [{ name = "bar", mesh = { box = [[0, 0], [2, 1]] }, yield_stress = 235 }]
[domain]
mesh = { box = [[0, 0], [2, 1]], cells = [1, 1] }
young = 2e5
poisson = 0.3
boundary = [
    { on = "xmin", component = "x", value = 0 },
    { on = "ymin", component = "y", value = 0 },
    { on = "xmax", traction = ["S", 0] },
]
"""


def test_a_coarse_patch_is_refined_and_a_resumed_run_keeps_that(bench):
    tail = bench.run(TUBE).unsolvable
    assert tail.probability == pytest.approx(TUBE_COLLAPSES, rel=0.1) and "warning" not in bench.printed
    assert "the run gave patch 'wall' refine = 2" in bench.printed and "has settled" in bench.printed
    assert load_case(bench.output)[0] == f"{TUBE}\n[refined]\nlevels = 2\n"
    solves = len(load_journal(bench.output)[1])
    assert bench.run(TUBE, "--resume").unsolvable == tail and "is repeated" not in bench.printed
    assert len(load_journal(bench.output)[1]) == solves
    refusal = bench.fails(edited(TUBE, "2e5", "1e5"), "--resume")
    assert "young was" in refusal and "levels" not in refusal
    bench.command("report", bench.output)
    assert "refine = 2" in bench.output.with_suffix(".html").read_text()


def test_a_mesh_that_the_case_sets_is_kept_and_its_error_measured(bench):
    tail = bench.run(edited(TUBE, "[3, 1]] }", "[3, 1]], refine = 0 }")).unsolvable
    finer = float(re.search(r"warning: .* to about (\S+)\. ", bench.printed)[1])
    assert 1.3 * tail.probability < finer < 1.05 * TUBE_COLLAPSES and "is repeated" not in bench.printed


@pytest.mark.parametrize(
    ("unknowns", "message"),
    [(10, "not measured: there are over 10 unknowns"), (20, "refine = 0 to 1 .* stopped at 0")],
)
def test_patches_stay_within_the_budget_of_unknowns(bench, monkeypatch, unknowns, message):
    monkeypatch.setitem(refining._MOST_UNKNOWNS, 2, unknowns)
    bench.run(TUBE)
    assert re.search(f"warning: .*{message}", bench.printed) and "is repeated" not in bench.printed


def test_a_mesh_that_locks_is_not_taken_for_a_safe_part(bench):
    assert bench.run(edited(TUBE, "degree = 2", "degree = 1")).unsolvable is None
    assert "warning: no sample collapsed" in bench.printed


def test_a_mesh_that_has_the_true_mechanism_is_kept(bench):
    assert bench.run(BAR).unsolvable.probability == pytest.approx(ndtr(-3.5), rel=0.1)
    assert "has settled" in bench.printed and not re.search("warning|is repeated", bench.printed)


def test_the_boundary_along_a_ray_is_found_from_any_start():
    for boundary, start in np.random.default_rng(0).uniform(0, 7, (50, 2)):
        found = boundary_distance(lambda distance, end=boundary: distance < end, start, 0.01)
        assert ndtr(-found) == pytest.approx(ndtr(-boundary), rel=0.011)
    assert (
        boundary_distance(lambda _: False, 2, 0.01) == 0 and boundary_distance(lambda _: True, 2, 0.01) == 8
    )


def test_medians_that_collapse_on_finer_patches_are_reported(bench):
    """The median pressure is above the true limit, and under the coarse mesh's."""
    bench.run(edited(TUBE, "mean = 220, std = 20", "mean = 319, std = 20"))
    assert "even the medians could not be solved" in bench.printed


def test_a_loose_tolerance_does_not_move_the_collapse(bench):
    """The load is within 0.1% of the limit, so the elastic state is nearly in balance beyond it."""
    case = edited(
        BAR, "mean = 200, std = 10", "mean = 234.8, std = 0.1", "[2, 1]] }, y", "[2, 1]], refine = 1 }, y"
    )
    assert bench.run(case, "--tolerance", 0.3).unsolvable.probability == pytest.approx(ndtr(-2), rel=0.1)
