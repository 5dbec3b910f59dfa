"""Files of format 2 must open in every release. Never write those in tests/data/format2 again."""

import shutil

import numpy as np
import pytest
from scipy.special import ndtr

import glpatch
from support import DATA, POINTS, XI

FILES = DATA / "format2"


def test_the_result_opens_whole(bench):
    quantity = glpatch.load(shutil.copy(FILES / "out.h5", bench.folder)).quantities["g"]
    assert quantity.evaluate([[1, 2]]) == pytest.approx(3) and quantity.std == pytest.approx(5)
    tail = quantity.tail(20)
    assert tail.checked and tail.probability == pytest.approx(ndtr(-4), rel=0.05)
    assert tail.importance == pytest.approx({"b": 0.64, "a": 0.36}, abs=0.02)
    for command in ("report", "export", "verify"):
        bench.command(command, bench.output)


def test_a_run_resumes(bench):
    shutil.copy(FILES / "out.h5", bench.folder)
    result = bench.run(FILES / "case.toml", "--resume")
    assert "Resuming" in bench.printed and result.quantities["g"].std == pytest.approx(5, rel=1e-4)


def test_the_patch_solves_of_the_earlier_method_spare_new_ones(bench):
    """`inclusions.h5` is the result of format 1's case at this tolerance."""
    arguments = DATA / "format1/case.toml", "--tolerance", 1e-5
    fresh = bench.run(*arguments)
    shutil.copy(FILES / "inclusions.h5", bench.output)
    resumed = bench.run(*arguments, "--resume")
    assert "184 of the solves are reused" in bench.printed
    assert resumed.local_solves < fresh.local_solves
    np.testing.assert_allclose(resumed.evaluate(XI, POINTS), fresh.evaluate(XI, POINTS), rtol=3e-5)
    assert "the tolerance holds" in bench.command("verify", bench.output)
    assert bench.run(*arguments, "--resume").local_solves == resumed.local_solves
