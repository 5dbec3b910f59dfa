"""Checkpoints, signals and --resume."""

import os
import random
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

import glpatch
from glpatch.parallel.worker import WHOLE
from glpatch.results.storage import load_journal
from support import POINTS, SMALL, XI, edited, launch, process, solved

CASE = edited(SMALL, "cells = [12, 12]", "cells = [48, 48]") + "[solver]\ntolerance = 1e-8"


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("whole"), CASE)


def family(pid):
    """List a process and all that it has started."""
    children = [
        int(c)
        for task in Path(f"/proc/{pid}/task").iterdir()
        for c in (task / "children").read_text().split()
    ]
    return [pid, *(descendant for child in children for descendant in family(child))]


@contextmanager
def running(bench, ranks, *flags):
    """Start the case, and kill whatever is left of it afterwards."""
    bench.case.write_text(CASE)
    command = [*launch(ranks), "-m", "glpatch", "run", bench.case, "-o", bench.output, *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as job:
        try:
            yield job
        finally:
            for pid in family(job.pid)[::-1] if job.poll() is None else ():
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)


def wait_for(job, words):
    assert any(words in line for line in job.stdout)


def finish(bench, uninterrupted, ranks=1):
    arguments = "run", bench.case, "-o", bench.output, "--resume"
    if ranks == 1:
        assert "Resuming" in bench.command(*arguments)
    else:
        ended = process("-m", "glpatch", *arguments, ranks=ranks)
        assert ended.returncode == 0 and "Resuming" in ended.stdout, ended.stderr
    result = glpatch.load(bench.output)
    np.testing.assert_allclose(result.evaluate(XI, POINTS), uninterrupted.evaluate(XI, POINTS), rtol=1e-12)
    assert result.local_solves == uninterrupted.local_solves
    assert not list(bench.folder.glob("*checkpoint.h5"))


@pytest.mark.parametrize(("ranks", "then"), [(1, 3), (3, 1)])
def test_sigkill_at_random_moments(bench, uninterrupted, ranks, then):
    rng = random.Random(ranks)
    for iteration in (1, 2, 3):
        with running(bench, ranks, "--resume", "--checkpoint-seconds", "0") as job:
            wait_for(job, f"iteration {iteration}:")
            time.sleep(rng.uniform(0, 0.1))
    finish(bench, uninterrupted, then)


@pytest.mark.parametrize(("ranks", "number"), [(1, signal.SIGTERM), (2, signal.SIGUSR1)])
def test_a_signal_saves_the_work(bench, uninterrupted, ranks, number):
    with running(bench, ranks) as job:
        wait_for(job, "iteration 1:")
        job.send_signal(number)
        assert f"stopped by {number.name}" in job.stdout.read() and job.wait() == 1
    finish(bench, uninterrupted)


def test_a_dead_worker_ends_the_job(bench, uninterrupted):
    with running(bench, 2, "--checkpoint-seconds", "0") as job:
        wait_for(job, "iteration 2:")
        (worker,) = (p for p in family(job.pid) if b"PMI_RANK=1" in Path(f"/proc/{p}/environ").read_bytes())
        os.kill(worker, signal.SIGKILL)
        assert "Killed" in job.communicate(timeout=60)[0] and job.returncode != 0
    finish(bench, uninterrupted)


def saved_solves(path):
    """Count the patch solves in a file's journal. A solve of the whole problem is one of each patch."""
    solves = load_journal(path)[1].earlier
    return sum(len(values) * (2 if key == WHOLE else 1) for key, (values, _, _) in solves.items())


@pytest.mark.parametrize("method", ["global-local", "paper", "monolithic", "monte-carlo"])
def test_a_tighter_tolerance_reuses_every_solve(bench, method):
    case = edited(SMALL, "limit = 0.74", "")  # the solves near a limit follow the last surrogate
    tolerance = 1e-5 if method == "monte-carlo" else 1e-4  # its first 512 samples are good for that
    loose = bench.run(case, "--tolerance", 1e-2, "--method", method, "--resume")
    assert "starting afresh" in bench.printed
    before = saved_solves(bench.output)
    tight = bench.run(case, "--tolerance", tolerance, "--method", method, "--resume")
    assert 0 < saved_solves(bench.output) - before == tight.local_solves - loose.local_solves
    assert max(tight.errors.values()) < tolerance


def test_whole_solves_that_are_too_rough_are_not_fitted_on(bench):
    case = edited(SMALL, "limit = 0.74", "")
    bench.run(case, "--tolerance", 1e-1, "--method", "monolithic")
    tight = bench.run(case, "--tolerance", 1e-7, "--method", "monolithic", "--resume")
    assert max(tight.errors.values()) < 1e-7
    assert "the tolerance holds" in bench.command("verify", bench.output)


def test_another_case_is_refused(bench):
    bench.run(SMALL)
    before = bench.output.read_bytes()
    for change, words in [
        (("source = 2", "source = 3"), "different case: domain.source was 2 and is now 3."),
        (("1 + c * chi", "2 + c"), "patch[2].diffusion was '1 + c * chi' and is now '2 + c'."),
        (("[variables]", "[variables]\nt = 4"), "the fixed value of 't' was not set and is now 4."),
    ]:
        assert words in bench.fails(edited(SMALL, *change), "--resume")
    assert "different seed: seed was 0 and is now 4" in bench.fails(SMALL, "--resume", "--seed", 4)
    assert bench.output.read_bytes() == before
    assert bench.run("# A comment changes nothing.\n" + SMALL, "--resume").converged
