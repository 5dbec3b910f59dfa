"""The pool contract, and the pool of one process."""

from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

from glpatch.common import signals

type Handler = Callable[[Any], Any]


class Pool(Protocol):
    """Runs tasks through a worker, on whichever process is free. Only the master holds one."""

    size: int

    def employ(self, worker: Handler, send: bool) -> None:
        """Set the worker. With `send`, every process gets a copy; otherwise each has its own."""

    def submit(self, ticket: int, affinity: int, task: Any) -> None:
        """Queue a task. Tasks of one `affinity` share set-up, so they prefer the same processes."""

    def collect(self) -> tuple[int, Any] | None:
        """Return a finished task's ticket and answer, or None after a short wait.

        The tasks' errors are raised here, and so is `Interrupted` after a signal.
        """

    def abandon(self) -> list[tuple[int, Any]]:
        """Give up every task, without waiting. Returns the tickets and answers that had already arrived."""

    def enlist(self, count: int, operation: Callable[[Any], object]) -> Any:
        """Return the communicator of the first `count` ranks, with which the others call `operation`."""


class SerialPool:
    """Implements `Pool` in this process: each task runs when it is collected."""

    size = 1

    def __init__(self) -> None:
        self._queue: deque[tuple[int, int, Any]] = deque()

    def employ(self, worker: Handler, send: bool) -> None:
        self._worker = worker

    def submit(self, ticket: int, affinity: int, task: Any) -> None:
        self._queue.append((ticket, affinity, task))

    def collect(self) -> tuple[int, Any] | None:
        signals.heed()
        ticket, _, task = self._queue.popleft()
        return ticket, self._worker(task)

    def abandon(self) -> list[tuple[int, Any]]:
        self._queue.clear()
        return []

    def enlist(self, count: int, operation: Callable[[Any], object]) -> Any:
        raise ValueError("a pool of one process has no ranks to enlist")
