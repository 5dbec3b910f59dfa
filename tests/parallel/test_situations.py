"""What goes wrong around a run: lone failures, memory, signals, locks and SLURM's variables."""

import json
import os
import pty
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest

import glpatch
from glpatch.common import memory, signals
from glpatch.common.errors import InputError, OutOfMemory
from glpatch.common.hdf5 import reading_hdf5
from support import SMALL, edited, process

TASK_0_OF_4 = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_NTASKS": "4"}
DETACHED = {"stdin": subprocess.DEVNULL, "start_new_session": True}

WITHOUT_NOHUP = """
import signal
from glpatch.__main__ import start

signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests themselves may run under nohup
start()
"""

SABOTAGE = """
import os, sys
from glpatch.__main__ import start

class Missing:
    def find_spec(self, name, *_):
        if name == "{module}":
            raise ImportError("this node lacks a library")

def exhausted(*_):
    raise MemoryError

if os.environ["PMI_RANK"] != "0":
    sys.meta_path.insert(0, Missing())
    import glpatch.parallel.failure
    glpatch.parallel.failure._HEAD_START = 0.1
    if "{module}" == "none":
        import glpatch.linalg, glpatch.parallel.channel
        glpatch.parallel.channel.Channel.broadcast = exhausted
start()
"""


@pytest.mark.parametrize(
    ("module", "words"),
    [("mpi4py", "lacks a library"), ("dolfinx.fem", "lacks a library"), ("none", "rank 1: out of memory")],
)
def test_a_worker_that_fails_outside_a_task_ends_the_job(bench, module, words):
    bench.case.write_text(SMALL)
    ended = process("-c", SABOTAGE.format(module=module), "run", bench.case, "-o", bench.output, ranks=2)
    assert ended.returncode != 0 and ended.stderr.count("error: rank") == 1 and words in ended.stderr


def test_a_script_that_fails_on_one_rank_ends_the_job():
    script = (
        "from glpatch.parallel import failure, mpi; failure._HEAD_START = 0.1; "
        "1 / mpi.is_master(); mpi.collectively(lambda pool: 0)"
    )
    ended = process("-c", script, ranks=2)
    assert ended.returncode != 0 and ended.stderr.count("ZeroDivisionError") == 1


def test_a_result_is_pickled_once_for_all_ranks():
    script = (
        "from glpatch.parallel.mpi import collectively\n"
        "class Counted:\n"
        "    def __reduce__(self): print('pickled'); return int, (42,)\n"
        "print(collectively(lambda pool: Counted()))"
    )
    printed = process("-c", script, ranks=3).stdout
    assert printed.count("pickled") == 1 and printed.count("42") == 2


def test_a_mesh_beyond_ulimit_is_refused_with_its_need(bench):
    bench.case.write_text(edited(SMALL, "[8, 16]", "[1500, 3000]"))
    command = ["sh", "-c", 'ulimit -v 4000000; exec "$@"', "-", sys.executable, "-m", "glpatch", "check"]
    ended = subprocess.run([*command, bench.case], capture_output=True, text=True, timeout=60)
    assert ended.returncode == 1 and "needs at least" in ended.stderr and "ulimit -v" in ended.stderr


def test_free_memory_limits_a_mesh(monkeypatch):
    assert 0 < memory.free_memory() < 1e15
    monkeypatch.setattr(memory, "free_memory", lambda: 1e9)
    memory.require_mesh_memory(1_000_000)
    with pytest.raises(OutOfMemory, match=r"1,000,000 cells needs at least 2.0 GB, and 1.0 GB are free"):
        memory.require_mesh_memory(1_000_000, 8)


def test_a_terminal_that_hangs_up_leaves_a_checkpoint(bench):
    bench.case.write_text(edited(SMALL, "[12, 12]", "[60, 60]"))
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", WITHOUT_NOHUP, "run", bench.case, "-o", bench.output, "--tolerance=1e-9"]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as job:
        os.close(theirs)
        shown = b""
        while b"iteration 1:" not in shown:
            shown += os.read(ours, 4096)
        os.close(ours)
        job.send_signal(signal.SIGHUP)
    assert job.returncode == 1 and (bench.folder / "out.checkpoint.h5").exists()


def test_nohup_is_respected():
    earlier = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with signals.noting_signals():
            signal.raise_signal(signal.SIGHUP)
            assert not signals.received
    finally:
        signal.signal(signal.SIGHUP, earlier or signal.SIG_DFL)


def test_a_result_opens_while_it_is_open_elsewhere(bench):
    expected = bench.run(SMALL, "--tolerance", 1e-2).mean([[1, 1]])
    for mode in ("r", "r+"):
        with h5py.File(bench.output, mode, locking=True):
            assert glpatch.load(bench.output).mean([[1, 1]]) == expected
    script = "import sys, glpatch; glpatch.load(sys.argv[1])"
    with h5py.File(bench.output, "r+", locking=True):
        locking = os.environ | {"HDF5_USE_FILE_LOCKING": "TRUE"}
        assert process("-c", script, bench.output, env=locking).returncode == 0


def test_a_file_that_is_being_written_is_not_called_damaged(tmp_path):
    with h5py.File(tmp_path / "mesh.h5", "w", libver="latest") as file:
        file["points"] = np.arange(3)
        file.flush()
        try:
            with reading_hdf5(tmp_path / "mesh.h5") as again:
                assert list(again["points"]) == [0, 1, 2]
        except InputError as error:
            assert "open for writing" in str(error)


def test_a_run_typed_in_an_interactive_step_has_one_rank(bench):
    """The step's PMI descriptor is there too, and joining through it would wait for three idle shells."""
    bench.case.write_text(SMALL)
    environment = os.environ | TASK_0_OF_4 | {"PMI_RANK": "0", "PMI_SIZE": "4", "PMI_FD": "987"}
    ours, theirs = pty.openpty()
    flags = "-o", bench.output, "--tolerance", 1e-2
    ended = process("-m", "glpatch", "run", bench.case, *flags, env=environment, stdin=theirs)
    os.close(ours)
    os.close(theirs)
    assert ended.returncode == 0 and "1 rank," in ended.stdout


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({}, "(0, 4)"),
        ({"SLURM_PTY_PORT": "40000"}, "(0, 1)"),
        ({"SLURM_PTY_PORT": "40000", "PMI_RANK": "0", "PMI_SIZE": "2"}, "(0, 2)"),
        ({"SLURM_PTY_PORT": "40000", "SLURM_PROCID": "1"}, "(1, 4)"),
        ({"SLURM_PROCID": "2", "GLPATCH_ALONE": "1"}, "(0, 1)"),
    ],
)
def test_which_tasks_run_alone(more, expected):
    script = "from glpatch.common.launcher import launched_as; print(launched_as())"
    assert process("-c", script, env=os.environ | TASK_0_OF_4 | more, **DETACHED).stdout.strip() == expected


def test_each_task_of_a_farm_does_its_work(bench):
    bench.run(SMALL, "--tolerance", 1e-2)
    task = {"SLURM_PROCID": "2", "PMI_RANK": "2", "PMI_SIZE": "4", "PMI_FD": "987"}

    def command(*arguments):
        return process("-m", "glpatch", *arguments, env=os.environ | TASK_0_OF_4 | task)

    assert "The case is valid" in command("check", bench.case).stdout
    assert command("export", bench.output).returncode == 0 and bench.output.with_suffix(".vtu").exists()
    assert "there is no file" in command("report", bench.folder / "missing.h5").stderr


def test_an_executable_starts_as_on_a_login_node(monkeypatch):
    for name in (*TASK_0_OF_4, "PMIX_RANK", "SLURMD_NODENAME", "SLURM_CONF", "OMPI_MCA_btl"):
        monkeypatch.setenv(name, "1")
    program = glpatch.Executable([sys.executable, "-c", "import json, os; print(json.dumps([*os.environ]))"])
    seen = program({}, np.zeros((1, 2)), np.zeros(1))
    launchers = {name for name in seen if name.startswith(("SLURM", "PMI", "OMPI"))}
    assert launchers == {"SLURM_CONF", "OMPI_MCA_btl"}


def test_control_characters_are_spelled_out(bench):
    hostile = "\x1b]0;x\x07\x9b2J\r\u202e"
    printed = bench.command("run", bench.folder / f"{hostile}.toml", status=2)
    printed += bench.command("run", bench.case, f"--{hostile}", status=2)
    bench.case.write_text(f"{json.dumps(hostile)} = 1\n{SMALL}")
    printed += bench.command("check", bench.case, status=2)
    assert printed.count(r"\x1b]0;x\x07") == 3 and printed.replace("\n", "").isprintable()
