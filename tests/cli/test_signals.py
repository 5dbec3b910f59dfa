"""Signals to the commands, the programs that a run starts, and what a run prints meanwhile."""

import os
import pty
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import glpatch
from glpatch.model import executable
from glpatch.parallel.worker import Worker
from glpatch.report import summary
from support import SMALL, edited, process, wait_until_dead

QUICK = edited(SMALL, "limit = 0.74", "") + "[solver]\ntolerance = 1e-2"
SIGNAL_AFTER_PETSC = """
import signal, sys
from glpatch.__main__ import start

class Watch:
    def find_spec(self, name, *_):
        if name == "glpatch.linalg.factor":
            from petsc4py import PETSc
            signal.raise_signal(signal.SIGTERM)

sys.meta_path.insert(0, Watch())
start()
"""


def test_sigterm_to_check_as_petsc_starts(bench):
    bench.case.write_text(QUICK)
    ended = process("-c", SIGNAL_AFTER_PETSC, "check", bench.case)
    assert (ended.returncode, ended.stdout, ended.stderr) == (1, "", "error: stopped by SIGTERM\n")


@pytest.mark.parametrize("flags", [(), ("--mesh",)])
def test_sigterm_to_verify(bench, monkeypatch, flags):
    bench.run(QUICK)
    before = bench.output.read_bytes()
    monkeypatch.setattr(Worker, "__call__", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert bench.command("verify", bench.output, *flags, status=1) == "error: stopped by SIGTERM\n"
    assert bench.output.read_bytes() == before


@pytest.mark.parametrize("script", ["yes", "yes >&2", "head -c 2000000 /dev/zero"])
def test_a_program_that_prints_too_much(monkeypatch, script):
    monkeypatch.setattr(executable, "_OUTPUT_BYTES", 1_000_000)
    with pytest.raises(glpatch.SolveError, match="more than the limit of 1 MB"):
        glpatch.Executable(["sh", "-c", script])({}, np.zeros(1), np.zeros(1))


def test_a_programs_children_do_not_outlive_a_killed_rank(tmp_path):
    program = ["sh", "-c", "trap '' TERM; sleep 600 & echo $! > child; kill -KILL $PPID; wait"]
    script = f"import glpatch, numpy; glpatch.Executable({program})({{}}, numpy.ones(1), numpy.ones(1))"
    assert process("-c", script, cwd=tmp_path).returncode == -signal.SIGKILL
    wait_until_dead(int((tmp_path / "child").read_text()))


@pytest.mark.parametrize(("launcher", "plain"), [({}, False), ({"OMPI_COMM_WORLD_SIZE": "1"}, True)])
def test_a_launchers_terminal_gets_plain_lines(launcher, plain):
    script = "from glpatch.report.progress import Progress\nwith Progress(0.1) as shown: shown.say('line')"
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"} | launcher
    subprocess.run([sys.executable, "-c", script], stdout=theirs, env=environment, check=True, timeout=60)
    assert (os.read(ours, 4096) == b"line\r\n") == plain
    os.close(ours)
    os.close(theirs)


def test_the_summary_counts_its_own_time(bench, monkeypatch):
    clock = time.perf_counter
    table = summary.quantity_table

    def slow_table(*arguments):
        monkeypatch.setattr(time, "perf_counter", lambda: clock() + 1000)
        return table(*arguments)

    monkeypatch.setattr(summary, "quantity_table", slow_table)
    bench.run(QUICK)
    assert float(re.search(r"patch solves in ([\d.]+) s", bench.printed)[1]) >= 1000
