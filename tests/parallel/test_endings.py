"""Each way in which a run ends, under `mpiexec -n N pytest --only-mpi`. Every rank looks at its own end."""

import os
import signal
import threading
import time

from mpi4py import MPI

import numpy as np
import pytest

import glpatch
from glpatch.cli import main
from glpatch.common.errors import Interrupted, SolveError
from glpatch.common.signals import noting_signals
from glpatch.parallel import channel
from glpatch.parallel.mpi import collectively
from glpatch.parallel.worker import Worker
from glpatch.results.storage import load_journal
from support import SMALL, edited, wait_until_dead

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
LAST = WORLD.size - 1
CASE = edited(SMALL, "[12, 12]", "[32, 32]")
"""Its answers are too long for MPI to send them before they are received."""


def run(folder, *flags):
    if WORLD.rank == 0:
        (folder / "case.toml").write_text(CASE)
    return main(["run", str(folder / "case.toml"), "-o", str(folder / "out.h5"), *map(str, flags)])


@pytest.mark.parametrize("limit", [("--max-solves", 50), ("--max-seconds", 1e-3)])
def test_a_limit(mpi_tmp_path, limit):
    assert run(mpi_tmp_path, "--tolerance", 1e-8, *limit) == 3
    assert not glpatch.load(mpi_tmp_path / "out.h5").converged


@pytest.mark.parametrize("rank", [0, LAST])
@pytest.mark.parametrize(
    ("event", "status"), [(signal.SIGTERM, 1), (glpatch.InputError, 2), (MemoryError, 1)], ids=str
)
def test_a_signal_or_an_error_on_one_rank(mpi_tmp_path, monkeypatch, rank, event, status):
    solve = Worker.__call__
    tasks = []

    def sabotaged(worker, request):
        tasks.append(request)
        if len(tasks) == 4 and WORLD.rank == rank:
            if event != signal.SIGTERM:
                raise event("the cause")
            signal.raise_signal(event)
        return solve(worker, request)

    monkeypatch.setattr(Worker, "__call__", sabotaged)
    assert run(mpi_tmp_path, "--tolerance", 1e-8) == status
    WORLD.Barrier()
    assert sorted(path.name for path in mpi_tmp_path.iterdir()) == ["case.toml", "out.checkpoint.h5"]
    assert len(load_journal(mpi_tmp_path / "out.checkpoint.h5")[1])


@pytest.mark.parametrize("late", [np.zeros(1 << 20), ZeroDivisionError()], ids=["answer", "error"])
def test_an_abandoned_task_does_not_disturb_the_rest_of_the_job(late):
    def worker(task):
        if task == "wanted":
            return task
        if isinstance(late, Exception):
            raise late
        return late

    def job(pool):
        pool.employ(worker, send=False)
        pool.submit(0, 0, "unwanted")
        pool.abandon()
        pool.submit(1, 0, "wanted")
        while not (finished := pool.collect()):
            pass
        pool.submit(2, 0, "unwanted")
        return finished

    assert collectively(job, lambda: worker) == (1, "wanted")


@pytest.mark.parametrize("rank", [0, LAST])
@pytest.mark.parametrize("event", ["signal", "failure"])
def test_programs_end_with_the_job(mpi_tmp_path, rank, event):
    """Every rank runs a program whose own child would last for ten minutes."""
    marks = [mpi_tmp_path / f"child{other}" for other in range(WORLD.size)]
    mark = marks[WORLD.rank]
    program = glpatch.Executable(
        ["sh", "-c", 'sleep 600 & echo $! > "$0.new"; mv "$0.new" "$0"; wait; exit 7', mark]
    )

    def strike():
        while not all(other.exists() for other in marks):
            time.sleep(0.01)
        os.kill(os.getpid() if event == "signal" else int(mark.read_text()), signal.SIGTERM)

    def worker(_):
        if WORLD.rank == rank and not mark.exists():
            threading.Thread(target=strike).start()
        return program({}, np.zeros(1), np.zeros(1))

    def job(pool):
        pool.employ(worker, send=False)
        for ticket in range(WORLD.size):
            pool.submit(ticket, 0, None)
        while True:
            pool.collect()

    error, words = (Interrupted, "stopped by SIGTERM") if event == "signal" else (SolveError, "status 7")
    with noting_signals(), pytest.raises(error, match=words):
        collectively(job, lambda: worker)
    wait_until_dead(int(mark.read_text()))


@pytest.mark.parametrize("piece", [1000, 1 << 16])
def test_a_long_message_travels_in_pieces(monkeypatch, piece):
    monkeypatch.setattr(channel, "_PIECE_BYTES", piece)
    comm = WORLD.Dup()
    link = channel.Channel(comm)
    messages = [np.random.default_rng(0).bytes(size) for size in (0, *range(piece - 30, piece), 5 * piece)]
    for message in messages:
        link.send(0, WORLD.rank, message)
    arrived = {rank: [] for rank in range(WORLD.size)}
    while WORLD.rank == 0 and any(len(some) < len(messages) for some in arrived.values()):
        if received := link.receive():
            source, (sender, message) = received
            assert source == sender
            arrived[source].append(message)
    link.flush()
    comm.Free()
    assert WORLD.rank or all(some == messages for some in arrived.values())
