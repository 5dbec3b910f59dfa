"""Master and workers on mpi4py."""

import pickle
import sys
import time
import traceback
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any

from mpi4py import MPI

from threadpoolctl import threadpool_limits

from glpatch.errors import GlpatchError
from glpatch.parallel.launcher import require_matching_launcher
from glpatch.parallel.pool import Pool, SerialPool, Worker

_GRACE_SECONDS = 10
"""How long a failed job waits for its workers to finish their tasks before it aborts them."""


def is_master() -> bool:
    return MPI.COMM_WORLD.rank == 0


class _Mail:
    """Sends and receives without blocking, since a blocking MPI call burns a core while it waits."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._idle = comm, 0
        self._sending: list[MPI.Request] = []
        self._receiving: list[tuple[int, MPI.Request]] = []

    def send(self, rank: int, *message: Any) -> None:
        self._sending.append(self._comm.isend(message, rank))

    def receive(self) -> tuple[int, Any] | None:
        """Return a rank and its next message, if one has arrived."""
        status = MPI.Status()
        self._sending = [request for request in self._sending if not request.Test()]
        for _ in range(2):  # the first probe after a pause may only set the library moving
            while message := self._comm.improbe(status=status):
                self._receiving.append((status.source, message.irecv()))
        waiting = set()
        for entry in self._receiving:
            if entry[0] not in waiting:
                done, content = entry[1].test()
                if done:
                    self._receiving = [other for other in self._receiving if other is not entry]
                    self._idle = 0
                    return entry[0], content
                waiting.add(entry[0])
        return None

    def pause(self) -> None:
        """Sleep, the longer the longer nothing has happened."""
        self._idle += 1
        time.sleep(min(2e-3, 1e-5 * (1 if self._receiving else self._idle)))

    def flush(self) -> None:
        while not MPI.Request.Testall(self._sending):
            self.pause()


class MPIPool(SerialPool):
    """The master's side. Each worker has a task in hand and one waiting, and the master solves too."""

    def __init__(self, comm: MPI.Comm) -> None:
        super().__init__()
        self.size, self._mail = comm.size, _Mail(comm)
        self._load = dict.fromkeys(range(1, comm.size), 0)
        self._known: dict[int, set[int]] = {rank: set() for rank in range(comm.size)}

    def employ(self, worker: Worker, send: bool) -> None:
        super().employ(worker, send)
        if send:
            copy = pickle.dumps(worker, protocol=5)
            for rank in self._load:
                self._mail.send(rank, "worker", copy)
                self._mail.flush()

    def collect(self) -> tuple[int, Any] | None:
        arrived = self._mail.receive()
        if arrived:
            self._load[arrived[0]] -= 1
        for depth in (0, 1):
            for rank, load in self._load.items():
                # A second task hides the round trip, but must not wait while another rank is idle.
                if load == depth and len(self._queue) > depth:
                    self._mail.send(rank, "task", self._take(rank))
                    self._load[rank] += 1
        if arrived:
            kind, content = arrived[1]
            if kind == "error":
                raise content
            return content
        if self._queue:
            ticket, task = self._take(0)
            return ticket, self._worker(task)
        self._mail.pause()
        return None

    def dismiss(self, *outcome: Any) -> bool:
        """Tell every worker how the job ended. Returns whether they all took it in time."""
        for rank in self._load:
            self._mail.send(rank, *outcome)
        left, deadline = set(self._load), time.monotonic() + _GRACE_SECONDS
        while left and (outcome[0] == "result" or time.monotonic() < deadline):
            if (arrived := self._mail.receive()) is None:
                self._mail.pause()
            elif arrived[1][0] == "gone":
                left.remove(arrived[0])
        if not left:
            self._mail.flush()
        return not left

    def _take(self, rank: int) -> tuple[int, Any]:
        known = self._known[rank]
        position = next((i for i, entry in enumerate(islice(self._queue, 64)) if entry[1] in known), 0)
        ticket, affinity, task = self._queue[position]
        del self._queue[position]
        known.add(affinity)
        return ticket, task


def _portable(error: BaseException) -> BaseException:
    """Return an error that another rank can raise."""
    if isinstance(error, GlpatchError):
        return type(error)(str(error))
    return GlpatchError(
        f"rank {MPI.COMM_WORLD.rank} failed:\n{''.join(traceback.format_exception(error)).rstrip()}"
    )


def _serve(comm: MPI.Comm, make_worker: Callable[[], Worker] | None) -> Any:
    mail, worker = _Mail(comm), None
    inbox: deque[tuple[str, Any]] = deque()
    while True:
        while arrived := mail.receive():
            inbox.append(arrived[1])
        if not inbox:
            mail.pause()
            continue
        kind, content = inbox.pop() if inbox[-1][0] in ("result", "error") else inbox.popleft()
        if kind in ("result", "error"):
            mail.send(0, "gone", None)
            mail.flush()
            if kind == "error":
                raise content
            return content
        if kind == "worker":
            make_worker, worker = lambda copy=content: pickle.loads(copy), None  # type: ignore[misc]
            continue
        try:
            assert make_worker is not None
            worker = worker or make_worker()
            mail.send(0, "answer", (content[0], worker(content[1])))
        except BaseException as error:  # even sys.exit() in a user's solver must reach the master
            mail.send(0, "error", _portable(error))


def collectively[T](job: Callable[[Pool], T], make_worker: Callable[[], Worker] | None = None) -> T:
    """Run `job` on rank 0 while the other ranks serve it. Every rank gets its result or its error.

    Args:
        job: Takes the pool.
        make_worker: Builds a rank's own worker, for a job that does not send one.
    """
    require_matching_launcher(MPI.COMM_WORLD.size, MPI.Get_library_version())
    with threadpool_limits(1):
        if MPI.COMM_WORLD.size == 1:
            return job(SerialPool())
        comm = MPI.COMM_WORLD.Dup()
        try:
            if comm.rank:
                return _serve(comm, make_worker)
            pool = MPIPool(comm)
            try:
                result = job(pool)
            except BaseException as error:
                if not pool.dismiss("error", message := _portable(error)):
                    print(f"error: {message}", file=sys.stderr, flush=True)
                    MPI.COMM_WORLD.Abort(getattr(error, "status", 1))
                raise
            pool.dismiss("result", result)
            return result
        finally:
            with suppress(MPI.Exception):
                comm.Free()
