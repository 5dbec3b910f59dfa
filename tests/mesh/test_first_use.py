"""What a first model meets: parts that are not joined, and a patch that covers everything."""

import meshio
import pytest

from support import edited

STRIP = """
physics = "elasticity"
section = "plane stress"
[variables]
pull = { law = "uniform", lower = 1, upper = 3 }
[domain]
mesh = { file = "strip.vtu" }
young = 100
poisson = 0
boundary = [{ on = "xmin", value = [0, 0] }, { on = "xmax", traction = ["pull", 0] }]
"""
HEAT = """
[domain]
mesh = { file = "strip.vtu" }
diffusion = 1
boundary = [{ on = "xmin", value = 0 }, { on = "xmax", flux = 1 }]
"""
COVER = """
[[patch]]
name = "whole"
mesh = { box = [[0, 0], [2, 1]] }
[[quantity]]
name = "tip"
point = [2, 0]
of = "u[0]"
"""


@pytest.fixture(autouse=True)
def squares_that_share_no_nodes(bench):
    points = [[left + x, y, 0.0] for left in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    meshio.Mesh(points, [("quad", [[0, 1, 2, 3], [4, 5, 6, 7]])]).write(bench.folder / "strip.vtu")


@pytest.mark.parametrize("case", [STRIP, HEAT], ids=["elasticity", "diffusion"])
def test_a_part_that_is_loose_for_want_of_merging_says_so(bench, case):
    for printed in (bench.fails(case), bench.command("check", bench.case, status=2)):
        assert "nothing fixes u" in printed and "merge = true" in printed


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_patch_with_no_interface_runs_without_numerical_warnings(bench):
    result = bench.run(edited(STRIP, '.vtu"', '.vtu", merge = true') + COVER)
    assert result.quantities["tip"].mean == pytest.approx(0.04, rel=1e-4)
