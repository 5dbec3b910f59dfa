"""Whole jobs under mpiexec."""

import os
import subprocess

import numpy as np
import pytest

import glpatch
from support import POINTS, ROOT, SMALL, edited, process


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_pytest_mpi_tests(ranks):
    names = ["parallel/test_pool"]
    if ranks == 2:
        names += ["parallel/test_endings", "api/test_own_solver", "linalg/test_mumps", "linalg/test_system"]
    files = [ROOT / f"tests/{name}.py" for name in names]
    ended = process(
        "-m", "pytest", "-q", "--only-mpi", "-p", "no:cacheprovider", *files, ranks=ranks, cwd=ROOT
    )
    assert ended.returncode == 0 and ended.stdout.count(" passed") == ranks, ended.stdout + ended.stderr


@pytest.mark.parametrize(
    ("method", "ranks"), [("global-local", 3), ("paper", 2), ("monolithic", 3), ("monte-carlo", 2)]
)
def test_the_answer_does_not_depend_on_the_ranks(bench, method, ranks):
    flags = "--method", method, "--tolerance", 1e-6 if ranks == 3 else 1e-3
    alone = bench.run(SMALL, *flags)
    ended = process("-m", "glpatch", "run", bench.case, "-o", bench.output, *flags, ranks=ranks)
    assert ended.returncode == 0 and ended.stdout.count("Result:") == 1
    shared = glpatch.load(bench.output)
    np.testing.assert_allclose(shared.mean(POINTS), alone.mean(POINTS), rtol=1e-12)
    np.testing.assert_allclose(shared.variance(POINTS), alone.variance(POINTS), rtol=1e-9)
    assert shared.local_solves == alone.local_solves and shared._study.record.ranks == ranks


def test_verify_on_two_ranks(bench):
    bench.run(SMALL)
    assert process("-m", "glpatch", "verify", bench.output, ranks=2).stdout == bench.command(
        "verify", bench.output
    )


@pytest.mark.parametrize(("new", "words"), [("1 + kk * chi", "unknown name"), ("k - 0.1", "not positive")])
def test_an_error_is_printed_once(bench, new, words):
    bench.case.write_text(edited(SMALL, "1 + k * chi", new))
    ended = process("-m", "glpatch", "run", bench.case, "-o", bench.output, ranks=3)
    assert ended.returncode == 2 and ended.stderr.count(words) == 1 and "Traceback" not in ended.stderr


def test_a_launcher_of_another_mpi_is_detected(bench):
    bench.case.write_text(SMALL)
    environment = os.environ | {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}
    detached = {"stdin": subprocess.DEVNULL, "start_new_session": True}  # as srun starts its tasks
    ended = process("-m", "glpatch", "run", bench.case, "-o", bench.output, env=environment, **detached)
    assert ended.returncode == 1 and "rank 0 of 1" in ended.stderr and not bench.output.exists()
