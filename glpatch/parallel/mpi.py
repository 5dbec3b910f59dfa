"""Master and workers on mpi4py."""

import pickle
import sys
import time
import traceback
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from mpi4py import MPI

from threadpoolctl import threadpool_limits

from glpatch.common.errors import GlpatchError
from glpatch.parallel.channel import Channel
from glpatch.parallel.launcher import require_matching_launcher
from glpatch.parallel.pool import Handler, Pool, SerialPool

_GRACE_SECONDS = 10
"""How long a failed job waits for its workers to finish their tasks before it aborts them."""


def is_master() -> bool:
    return MPI.COMM_WORLD.rank == 0


class MPIPool(SerialPool):
    """The master's side. Each worker has a task in hand and one waiting, and the master solves too."""

    def __init__(self, channel: Channel) -> None:
        super().__init__()
        self.size, self._channel = channel.size, channel
        self._workers = range(1, channel.size)
        self._idle, self._busy = set(self._workers), set[int]()
        """The workers with no task, and those with just one."""
        self._built: dict[int, set[int]] = defaultdict(set)
        """By affinity, the ranks that have had such a task."""
        self._answers: deque[tuple[int, Any]] = deque()

    def employ(self, worker: Handler, send: bool) -> None:
        super().employ(worker, send)
        if send:
            copy = pickle.dumps(worker, protocol=5)
            for rank in self._workers:
                self._channel.send(rank, "worker", None)
            self._channel.broadcast(copy)

    def submit(self, ticket: int, affinity: int, task: Any) -> None:
        super().submit(ticket, affinity, task)
        self._exchange()

    def collect(self) -> tuple[int, Any] | None:
        self._exchange()
        if self._answers:
            return self._answers.popleft()
        if self._queue:
            ticket, task = self._take(0)
            return ticket, self._worker(task)
        self._channel.pause()
        return None

    def _exchange(self) -> None:
        """Take in the answers that have arrived, and hand out tasks."""
        while arrived := self._channel.receive():
            rank, (kind, content) = arrived
            if kind == "error":
                raise content
            self._answers.append(content)
            if rank in self._busy:
                self._idle.add(rank)
            self._busy ^= {rank}
        # A second task hides the round trip, but the last one is the master's own.
        while ranks := (self._queue and self._idle) or (len(self._queue) > 1 and self._busy):
            ranks.remove(rank := next(iter(ranks & self._built[self._queue[0][1]] or ranks)))
            if ranks is self._idle:
                self._busy.add(rank)
            self._channel.send(rank, "task", self._take(rank))

    def dismiss(self, *outcome: Any) -> bool:
        """Tell every worker how the job ended. Returns whether they all took it in time."""
        for rank in self._workers:
            self._channel.send(rank, *outcome)
        left, deadline = set(self._workers), time.monotonic() + _GRACE_SECONDS
        while left and (outcome[0] == "result" or time.monotonic() < deadline):
            if (arrived := self._channel.receive()) is None:
                self._channel.pause()
            elif arrived[1][0] == "gone":
                left.remove(arrived[0])
        if not left:
            self._channel.flush()
        return not left

    def _take(self, rank: int) -> tuple[int, Any]:
        position = next((i for i, e in enumerate(islice(self._queue, 64)) if rank in self._built[e[1]]), 0)
        ticket, affinity, task = self._queue[position]
        del self._queue[position]
        self._built[affinity].add(rank)
        return ticket, task


def _portable(error: BaseException) -> BaseException:
    """Return an error that another rank can raise."""
    if isinstance(error, GlpatchError):
        return type(error)(str(error))
    return GlpatchError(
        f"rank {MPI.COMM_WORLD.rank} failed:\n{''.join(traceback.format_exception(error)).rstrip()}"
    )


def _serve(channel: Channel, make_handler: Callable[[], Handler] | None) -> Any:
    worker = None
    inbox: deque[tuple[str, Any]] = deque()
    while True:
        while arrived := channel.receive():
            if arrived[1][0] == "worker":  # the master waits in the broadcast
                make_handler, worker = partial(pickle.loads, channel.broadcast(None)), None
            else:
                inbox.append(arrived[1])
        if not inbox:
            channel.pause()
            continue
        kind, content = inbox.pop() if inbox[-1][0] in ("result", "error") else inbox.popleft()
        if kind in ("result", "error"):
            channel.send(0, "gone", None)
            channel.flush()
            if kind == "error":
                raise content
            return content
        try:
            assert make_handler is not None
            worker = worker or make_handler()
            channel.send(0, "answer", (content[0], worker(content[1])))
        except BaseException as error:  # even sys.exit() in a user's solver must reach the master
            channel.send(0, "error", _portable(error))


def collectively[T](job: Callable[[Pool], T], make_handler: Callable[[], Handler] | None = None) -> T:
    """Run `job` on rank 0 while the other ranks serve it. Every rank gets its result or its error.

    Args:
        job: Takes the pool.
        make_handler: Builds a rank's own worker, for a job that does not send one.
    """
    require_matching_launcher(MPI.COMM_WORLD.size, MPI.Get_library_version())
    with threadpool_limits(1):
        if MPI.COMM_WORLD.size == 1:
            return job(SerialPool())
        comm = MPI.COMM_WORLD.Dup()
        try:
            if comm.rank:
                return _serve(Channel(comm), make_handler)
            pool = MPIPool(Channel(comm))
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
