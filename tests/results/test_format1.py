"""Files of format 1 must open in every release. Never write those in tests/data/format1 again."""

import shutil

import numpy as np
import pytest

import glpatch
from support import DATA, POINTS, XI

FILES = DATA / "format1"
U = [0.724672983216, 0.675877115576, 0.887217845376, 0.65512196887, 0.0]


def test_the_result_opens_whole(bench):
    result = glpatch.load(shutil.copy(FILES / "out.h5", bench.folder))
    np.testing.assert_allclose(result.evaluate(XI, POINTS)[0], U, rtol=1e-10)
    assert result.variance(POINTS)[0] == pytest.approx(6.5130283558e-05, rel=1e-9)
    assert result.quantities["probe"].mean == pytest.approx(0.725313057877, rel=1e-10)
    assert result.converged and result.local_solves == 128 and len(result.history) == 3
    for command in ("report", "export", "verify"):
        bench.command(command, bench.output)


@pytest.mark.parametrize(("name", "solves"), [("out.checkpoint.h5", 44), ("out.h5", 128)])
def test_a_run_resumes(bench, name, solves):
    shutil.copy(FILES / name, bench.folder)
    result = bench.run(FILES / "case.toml", "--resume")
    assert f"with {solves} solves" in bench.printed
    np.testing.assert_allclose(result.evaluate(XI, POINTS)[0], U, rtol=3e-4)
