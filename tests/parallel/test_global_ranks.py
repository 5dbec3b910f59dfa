"""A whole run whose global model is shared among the ranks."""

from types import SimpleNamespace

import numpy as np
import pytest

import glpatch
from glpatch.case.reading import parse_case
from glpatch.fem.from_case.model import build_model
from glpatch.linalg.strategy import Strategy
from glpatch.mesh.unassembled import Unassembled
from glpatch.results.storage import load_journal
from support import POINTS, SMALL, edited, process

FINER = edited(SMALL, "[8, 16]", "[32, 64]")
ROLLERS = """
physics = "elasticity"
variables.pull = { law = "uniform", lower = 0.01, upper = 0.02 }
variables.E = { law = "uniform", lower = 20, upper = 40 }
quantity = [{ name = "reaction", force = "xmin", component = "x" }]
[domain]
mesh = { box = [[0, 0, 0], [2, 1, 1]], cells = [8, 4, 4], shape = "hexahedron" }
young = "2 + x"
poisson = 0.3
boundary = [
    { on = "xmin", component = "x", value = 0 },
    { on = "ymin", component = "y", value = 0 },
    { on = "zmin", component = "z", value = 0 },
    { on = "xmax", component = "x", value = "pull" },
]
[[patch]]
name = "core"
mesh = { box = [[0.75, 0.25, 0.25], [1.25, 0.75, 0.75]], refine = 1 }
young = "E"
"""
COOLED = "degree = 2\n" + edited(
    SMALL,
    "diffusion = 1\n",
    'diffusion = "1 + nodal(y**2)"\n',
    '{ on = "all", value = 0 }',
    '{ on = "ymin", value = 1 }, { on = "xmax", transfer = "1 + y", ambient = 2 }',
)


def saved_solves(path):
    return sum(len(values) for values, _, _ in load_journal(path)[1].earlier.values())


def test_shared_multigrid_agrees_with_one_ranks_factors_and_resumes_from_them(bench):
    alone = bench.run(FINER, "--tolerance", 1e-3, "--global-solver", "direct")
    before = saved_solves(bench.output)
    flags = "--tolerance", 1e-3, "--global-solver", "multigrid", "--global-ranks", 2
    for output, more in [(bench.output, ["--resume"]), (bench.folder / "fresh.h5", [])]:
        ended = process("-m", "glpatch", "run", bench.case, "-o", output, *flags, *more, ranks=2)
        assert ended.returncode == 0 and "multigrid on 2 ranks" in ended.stdout, ended.stdout + ended.stderr
        assert "WARNING" not in ended.stdout + ended.stderr
        shared = glpatch.load(output)
        np.testing.assert_allclose(shared.mean(POINTS), alone.mean(POINTS), rtol=1e-6)
        np.testing.assert_allclose(shared.variance(POINTS), alone.variance(POINTS), rtol=1e-3)
    assert saved_solves(bench.output) == before


@pytest.mark.parametrize("text", [ROLLERS, COOLED], ids=["rollers", "cooled"])
def test_rows_that_are_assembled_apart_are_those_of_the_whole(text):
    case = parse_case(text, None)
    whole = build_model(case)[0]
    shared = build_model(case, strategy=Strategy(ranks=SimpleNamespace(size=3), rank_count=3))[0]
    assert isinstance(shared.operator, Unassembled)
    exact, free = whole.matrix.toarray(), whole.free
    for rows in np.array_split(free, 3):
        part = shared.operator.rows(rows, free)
        assert len(part.cells.space.dofmap) < 0.7 * len(whole.space.dofmap)
        np.testing.assert_allclose(part().toarray(), exact[np.ix_(rows, free)], atol=1e-12)
    np.testing.assert_allclose(shared.matrix.toarray(), exact, atol=1e-12)
    np.testing.assert_allclose(shared.functionals[0], whole.functionals[0], atol=1e-12)


@pytest.mark.parametrize(("ranks", "solver"), [(2, "direct"), (3, "multigrid")])
def test_a_solid_that_ranks_assemble_gives_one_ranks_answer(bench, ranks, solver):
    alone = bench.run(ROLLERS, "--tolerance", 1e-3)
    flags = "--tolerance", 1e-3, "--global-solver", solver, "--global-ranks", ranks
    output, points = bench.folder / "shared.h5", [[1, 0.5, 0.5], [1.8, 0.9, 0.2]]
    ended = process("-m", "glpatch", "run", bench.case, "-o", output, *flags, ranks=ranks)
    assert ended.returncode == 0 and f"{solver} on {ranks} ranks" in ended.stdout, ended.stdout + ended.stderr
    shared = glpatch.load(output)
    np.testing.assert_allclose(shared.mean(points), alone.mean(points), rtol=1e-6)
    assert shared.quantities["reaction"].mean == pytest.approx(alone.quantities["reaction"].mean, rel=1e-6)
