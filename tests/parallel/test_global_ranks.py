"""A whole run whose global model is shared among the ranks."""

import numpy as np

import glpatch
from glpatch.results.storage import load_journal
from support import POINTS, SMALL, edited, process

FINER = edited(SMALL, "[8, 16]", "[32, 64]")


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
