"""Master and workers on mpi4py."""

import time
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import Any

from mpi4py import MPI

from threadpoolctl import threadpool_limits

from glpatch.common import signals
from glpatch.common.errors import Interrupted
from glpatch.common.launcher import require_matching_launcher
from glpatch.parallel.channel import Channel, Parcel
from glpatch.parallel.failure import end_alone, end_job_on_uncaught_error, is_shared, mark_shared, portable
from glpatch.parallel.pool import Handler, Pool, SerialPool

_GRACE_SECONDS = 10
"""How long a failed job waits for its workers to finish their tasks before it aborts them."""


if MPI.COMM_WORLD.size > 1:
    end_job_on_uncaught_error()


def is_master() -> bool:
    """Say whether this process is rank 0."""
    return MPI.COMM_WORLD.rank == 0


@cache
def _first_ranks(count: int) -> MPI.Comm:
    """Return their communicator, which the other ranks take no part in making."""
    return MPI.COMM_WORLD.Create_group(MPI.COMM_WORLD.group.Incl(range(count)))


class MPIPool(SerialPool):
    """The master's side. Each worker has a task in hand and one waiting, and the master solves too."""

    def __init__(self, channel: Channel) -> None:
        super().__init__()
        self.size = channel.size
        self._channel = channel
        self._workers = range(1, channel.size)
        self._idle = set(self._workers)
        """The workers with no task."""
        self._busy: set[int] = set()
        """Those with just one."""
        self._built: dict[int, set[int]] = defaultdict(set)
        """By affinity, the ranks that have had such a task."""
        self._awaited: set[int] = set()
        """The tickets of the workers' tasks that have not been abandoned."""
        self._answers: deque[tuple[int, Any]] = deque()
        self._failure: BaseException | None = None
        """The first error of an awaited task."""

    def employ(self, worker: Handler, send: bool) -> None:
        super().employ(worker, send)
        if send:
            self.broadcast("worker", Parcel.of(worker))

    def broadcast(self, kind: str, parcel: Parcel) -> None:
        """Send to every worker. This waits until they have no task, since it receives nothing itself."""
        self.abandon()
        while len(self._idle) < len(self._workers):
            self._receive()
            self._channel.pause()
        for rank in self._workers:
            self._channel.send(rank, kind, None)
        self._channel.broadcast(parcel)

    def enlist(self, count: int, operation: Callable[[Any], object]) -> Any:
        for rank in range(1, count):
            self._channel.send(rank, "join", (count, operation))
        return _first_ranks(count)

    def submit(self, ticket: int, affinity: int, task: Any) -> None:
        super().submit(ticket, affinity, task)
        self._exchange()

    def collect(self) -> tuple[int, Any] | None:
        signals.heed()
        self._exchange()
        if self._failure:
            raise self._failure
        if self._answers:
            return self._answers.popleft()
        if not self._queue:
            self._channel.pause()
            return None
        ticket, task = self._take(0)
        try:
            with signals.watching(self._attend):
                return ticket, self._worker(task)
        except Interrupted as stop:
            raise self._failure or stop from None

    def abandon(self) -> list[tuple[int, Any]]:
        super().abandon()
        self._receive()
        if self._awaited:
            for rank in set(self._workers) - self._idle:
                self._channel.send(rank, "abandon", None)
        answers = list(self._answers)
        self._answers.clear()
        self._awaited.clear()
        self._failure = None
        return answers

    def _attend(self) -> None:
        """Keep the workers busy while the master waits for a program, and stop that if one has failed."""
        self._exchange()
        if self._failure:
            raise Interrupted("another rank has failed")

    def _receive(self) -> None:
        """Take in the replies that have arrived. Every task that a worker was given gets exactly one."""
        while arrived := self._channel.receive():
            rank, (kind, ticket, content) = arrived
            if rank in self._busy:
                self._idle.add(rank)
            self._busy ^= {rank}
            if ticket in self._awaited:
                self._awaited.remove(ticket)
                if kind == "answer":
                    self._answers.append((ticket, content))
                else:
                    self._failure = self._failure or content

    def _exchange(self) -> None:
        """Take in the replies, and hand out tasks."""
        self._receive()
        if self._failure:
            return
        # A second task hides the round trip, but the last one is the master's own.
        while ranks := (self._queue and self._idle) or (len(self._queue) > 1 and self._busy):
            ranks.remove(rank := next(iter(ranks & self._built[self._queue[0][1]] or ranks)))
            if ranks is self._idle:
                self._busy.add(rank)
            ticket, task = self._take(rank)
            self._awaited.add(ticket)
            self._channel.send(rank, "task", (ticket, task))

    def dismiss(self, error: BaseException) -> bool:
        """Tell every worker that the job has failed. Returns whether they all took it in time."""
        for rank in self._workers:
            self._channel.send(rank, "error", error)
        left = set(self._workers)
        deadline = time.monotonic() + _GRACE_SECONDS
        while left and time.monotonic() < deadline:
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


class _Server:
    """A worker's side. It carries out the master's orders, and solves tasks while there are none."""

    def __init__(self, channel: Channel, make_handler: Callable[[], Handler] | None) -> None:
        self._channel = channel
        self._make_handler = make_handler
        self._handler: Handler | None = None
        self._tasks: deque[tuple[int, Any]] = deque()
        self._orders: deque[tuple[str, Any]] = deque()

    def serve(self) -> Any:
        """Work until the master says how the job ended. Returns its result, or raises its error."""
        while True:
            self._receive()
            if self._orders:
                kind, content = self._orders.popleft()
                if kind == "result":
                    return self._channel.broadcast(None).open()
                self._obey(kind, content)
            elif self._tasks:
                self._solve(*self._tasks.popleft())
            else:
                self._channel.pause()

    def _receive(self) -> None:
        while arrived := self._channel.receive():
            self._orders.append(arrived[1])

    def _obey(self, kind: str, content: Any) -> None:
        if kind == "task":
            self._tasks.append(content)
        elif kind == "abandon":
            while self._tasks:
                self._channel.send(0, "abandoned", self._tasks.popleft()[0], None)
        elif kind == "worker":  # the master waits in the broadcast
            self._make_handler = self._channel.broadcast(None).open
            self._handler = None
        elif kind == "join":
            count, operation = content
            operation(_first_ranks(count))
        else:
            self._channel.send(0, "gone")
            self._channel.flush()
            mark_shared(content)
            raise content

    def _solve(self, ticket: int, task: Any) -> None:
        try:
            signals.heed()
            if self._handler is None:
                assert self._make_handler is not None
                self._handler = self._make_handler()
            with signals.watching(self._require_wanted):
                self._channel.send(0, "answer", ticket, self._handler(task))
        except BaseException as error:  # even sys.exit() in a user's solver must reach the master
            self._channel.send(0, "error", ticket, portable(error, MPI.COMM_WORLD.rank))

    def _require_wanted(self) -> None:
        self._receive()
        if any(kind in ("abandon", "error") for kind, _ in self._orders):
            raise Interrupted("the master has given up the task")


def _lead[T](pool: MPIPool, job: Callable[[Pool], T]) -> T:
    try:
        result = job(pool)
        copy = Parcel.of(result)
    except BaseException as error:
        if not pool.dismiss(portable(error, 0)):
            end_alone(error)
        mark_shared(error)
        raise
    pool.broadcast("result", copy)
    return result


def collectively[T](job: Callable[[Pool], T], make_handler: Callable[[], Handler] | None = None) -> T:
    """Run `job` on rank 0 while the other ranks serve it. Every rank gets its result or its error.

    A worker that fails outside a task cannot tell what the others are waiting for, so it aborts the job.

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
            channel = Channel(comm)
            return _Server(channel, make_handler).serve() if comm.rank else _lead(MPIPool(channel), job)
        except BaseException as error:
            if not is_shared(error):
                end_alone(error)
            raise
        finally:
            with suppress(MPI.Exception):
                comm.Free()
