"""Whole cases on meshes as engineers bring them."""

import shutil

import numpy as np
import pytest

from glpatch.mesh.files import read_grid
from support import DATA, SHARED, edited, write_gmsh

END = 2 + np.log(2)  # the mean of 2 + 1 / k


@pytest.fixture
def case(bench):
    """Copy a folder of tests/data/meshes beside the case file, and return the text of one of its cases."""

    def copied(folder, *edits, name="case.toml"):
        shutil.copytree(DATA / "meshes" / folder, bench.folder, dirs_exist_ok=True)
        return edited((bench.folder / name).read_text(), *edits)

    return copied


def means(result):
    return {name: quantity.mean for name, quantity in result.quantities.items()}


def with_option(option):
    return '" }\ndiffusion', f'", {option} }}\ndiffusion'


@pytest.mark.parametrize(
    ("folder", "name", "edits", "expected"),
    [
        ("signed_groups", "case.toml", (), {"centre": 1.125, "left end": 0}),
        ("signed_groups", "case22.toml", (), {"centre": 1.125, "left end": 0}),
        ("overlapping_groups", "case.toml", (), {"inflow": -2, "area of 2": 2}),
        ("overlapping_groups", "case22.toml", (), {"inflow": -2, "area of 2": 2}),
        ("digit_names", "case.toml", (), {"end": END, "area of 1": 2, "area of 2": 1}),
        *(
            ("gmsh_variants", "case.toml", ("partitioned41", name), {"end": END})
            for name in ["partitioned41", "parametric22", "parametric41", "saveall_numbered41", "version40"]
        ),
        ("xdmf_tag_sets", "case.toml", with_option('tags = "material"'), {"end": END - 0.9}),
        ("xdmf_tag_sets", "two_arrays.toml", with_option('tags = "material"'), {"end": END - 0.9}),
        ("xdmf_facet_file", "case.toml", with_option('facets = "facets.xdmf"'), {"end": END}),
        ("xdmf_mixed", "case.toml", (), {"end": END}),
    ],
)
def test_groups_give_the_right_answer(bench, case, folder, name, edits, expected):
    assert means(bench.run(case(folder, *edits, name=name))) == pytest.approx(expected, rel=2e-4, abs=1e-9)


def test_a_curve_and_a_surface_share_a_name(bench, case):
    result = bench.run(case("same_name") + '[[quantity]]\nname = "inflow"\nflux = "heater"')
    assert means(result) == pytest.approx({"inflow": -1})


@pytest.mark.parametrize(
    ("folder", "name", "edits", "words"),
    [
        ("gmsh_variants", "case.toml", ("partitioned41", "ansys_from_meshio"), ["Fluent", "convert"]),
        ("overlapping_cells", "case.toml", (), ["overlapping cells at (2."]),
        ("tangled", "case.toml", (), ["folded cells", "at (2."]),
        ("xdmf_tag_sets", "case.toml", (), ["material, layer", "tags = "]),
        ("xdmf_tag_sets", "two_arrays.toml", (), ["layer, material", "tags = "]),
        ("xdmf_tag_sets", "case.toml", with_option('tags = "steel"'), ["'steel'", "material, layer"]),
        ("xdmf_mixed", "case.toml", with_option("margin = 1"), ["margin does not go with file"]),
    ],
)
def test_refusals_name_the_cause(bench, case, folder, name, edits, words):
    message = bench.fails(case(folder, *edits, name=name))
    assert all(word in message for word in words) and "damaged" not in message


def test_unmerged_blocks(bench, case):
    bench.run(case("unmerged"))
    assert "warning: domain: cells touch but share no nodes at (2, " in bench.printed
    result = bench.run(case("unmerged", *with_option("merge = true")))
    assert means(result) == pytest.approx({"centre": 55, "inflow": 30}, rel=1e-4)
    assert "share no nodes" not in bench.printed
    (bench.folder / "mesh.msh").unlink()
    assert "holds" in bench.command("verify", bench.output, "--samples", 2)


def test_the_peak_gradient_at_a_curved_hole_converges(bench, case):
    errors = []
    for level in (1, 2, 3):
        patch = f"around = 2, margin = 0.05, refine = {level}"
        found = means(
            bench.run(case("curved_hole", "box = [[-0.35, -0.35], [0.35, 0.35]], refine = 2", patch))
        )
        errors.append(abs(found["peak gradient"] - 2))
        assert found["area"] == pytest.approx(4 - 0.01 * np.pi, rel=1e-5) and "polygon" not in bench.printed
    assert errors[0] > errors[1] > errors[2] and errors[2] < 1e-3
    assert found["u at rim point"] == pytest.approx(0.2, rel=1e-3)


DISC = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 0.5}; MeshSize{:} = 0.11;
"""
PLATE = (
    DISC
    + """Rectangle(2) = {-1, -1, 0, 2, 2}; BooleanFragments{ Surface{1, 2}; Delete; }{} MeshSize{:} = 0.2;
"""
)
INCLUSION = """degree = 2
[domain]
mesh = {{ file = "plate.msh" }}
diffusion = 1
boundary = [{{ on = "all", value = "x * (1 - 0.125 / (x**2 + y**2))" }}]
[[patch]]
name = "disc"
mesh = {}
diffusion = 3
"""


@pytest.mark.parametrize("mesh", ['{ file = "disc.msh" }', "{ group = 1, refine = 1 }"])
def test_a_round_inclusion_has_a_uniform_gradient(bench, mesh):
    write_gmsh(
        bench.folder / "plate.msh",
        PLATE + "Physical Surface(1) = {1}; Physical Surface(2) = {2};",
        ElementOrder=2,
    )
    write_gmsh(bench.folder / "disc.msh", DISC, ElementOrder=2)
    points = np.random.default_rng(0).uniform(-0.35, 0.35, (100, 2))
    np.testing.assert_allclose(bench.run(INCLUSION.format(mesh)).mean(points), points[:, 0] / 2, atol=2e-4)


LINEAR = """degree = {degree}
[domain]
mesh = {{ file = '{path}' }}
diffusion = 1
boundary = [{{ on = "all", value = "1 + x + 2 * y" }}]
[[patch]]
name = "cut"
mesh = {{ box = {box}, refine = {refine} }}
"""


def test_a_polygon_that_limits_a_refined_patch_gets_a_note(bench):
    path = write_gmsh(bench.folder / "disc.msh", DISC)
    for box, refine, noted in [(1, 1, True), (1, 0, False), (0.25, 1, False)]:
        bench.case.write_text(LINEAR.format(degree=1, path=path, box=[[0, 0], [box, box]], refine=refine))
        assert ("is a polygon" in bench.command("check", bench.case)) == noted


@pytest.mark.skipif(not (SHARED / "meshes").is_dir(), reason="the shared meshes are absent")
@pytest.mark.parametrize("path", sorted((SHARED / "meshes").rglob("*.*")), ids=lambda path: path.name)
def test_a_shared_mesh_gives_a_linear_solution_through_a_patch(bench, path):
    grid = read_grid(path)
    lower, upper = grid.bounds
    axis = (upper - lower).argmax()
    upper = np.where(np.arange(grid.dimension) == axis, (lower + upper) / 2, upper)
    box = [lower.tolist(), upper.tolist()]
    result = bench.run(LINEAR.format(degree=grid.degree, path=path, box=box, refine=1))
    exact = 1 + grid.centroids[:, :2] @ [1, 2]
    np.testing.assert_allclose(result.mean(grid.centroids), exact, atol=1e-9 * np.abs(exact).max())
