"""Running many jobs at once on a pool, so that one patch is fitted while others are being solved."""

import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from math import ceil
from typing import Any

import numpy as np

from glpatch.common.errors import NotReached
from glpatch.common.options import Options
from glpatch.linalg.strategy import Strategy
from glpatch.parallel.journal import Journal
from glpatch.parallel.pool import Pool
from glpatch.parallel.worker import WHOLE, Request

type Job[T] = Generator[Request, Any, T]
"""Yields a request whenever it needs solves, and is resumed with their outputs. Jobs that run
together share no state, so the order in which they are resumed cannot change an answer."""

_BATCH_SECONDS = 0.02


def ask(request: Request) -> Job[Any]:
    return (yield request)


@dataclass
class _Waiting:
    job: int
    request: Request
    rows: list[Any]
    batches: int = 0


class Scheduler:
    """Answers jobs' requests, from the journal if it can and otherwise from the pool.

    Args:
        pool: Has its worker already.
        patches: How many there are.
        journal: Gets every new solve.
        options: Holds the limits.
        tick: Called between batches.

    Attributes:
        solves: By patch number, whether or not they came from the journal.
        seconds: The master's wall time, by activity.
        limited: Whether the limits apply. A solver sets it once it has a result to fall back on.
    """

    def __init__(
        self, pool: Pool, patches: int, journal: Journal, options: Options, tick: Callable[[], None]
    ) -> None:
        self._pool, self._journal, self._options, self._tick = pool, journal, options, tick
        self.solves = np.zeros(patches, dtype=int)
        self.seconds: dict[str, float] = defaultdict(float)
        self.limited = False
        self.strategy = Strategy(options.global_solver, options.tolerance, pool, options.global_ranks)
        self._started, self._tickets = time.monotonic(), count()
        self._cost: dict[int, float] = {}

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[activity] += time.perf_counter() - started

    def run[T](self, jobs: Iterable[Job[T]]) -> list[T]:
        """Run jobs to their ends, and return their results in order."""
        running = list(jobs)
        results: list[Any] = [None] * len(running)
        pending: dict[int, tuple[_Waiting, np.ndarray]] = {}

        def advance(number: int, outputs: Any) -> None:
            while True:
                try:
                    with self.timing("fitting"):
                        request = running[number].send(outputs)
                except StopIteration as stop:
                    results[number] = stop.value
                    return
                waiting = _Waiting(number, request, self._recall(request))
                missing = np.flatnonzero([row is None for row in waiting.rows])
                self._tick()
                if len(missing):
                    break
                outputs = np.vstack(waiting.rows)
            batches = self._batches(request.target, len(missing), len(running))
            for rows in np.array_split(missing, batches if request.kind == "solve" else 1):
                pending[ticket := next(self._tickets)] = waiting, rows
                waiting.batches += 1
                self._pool.submit(ticket, request.target, request.rows(rows))

        def collect() -> None:
            with self.timing("solving"):
                finished = self._pool.collect()
            if finished:
                (waiting, rows), (outputs, seconds) = pending.pop(finished[0]), finished[1]
                if waiting.request.tangent or waiting.request.kind != "solve":
                    return advance(waiting.job, outputs)
                request = waiting.request
                self._journal.record(request.key, request.values[rows], request.traces[rows], outputs)
                self._cost[request.target] = seconds / len(rows)
                self._count(request.target, len(rows))
                for row, output in zip(rows, outputs, strict=True):
                    waiting.rows[row] = output
                waiting.batches -= 1
                if not waiting.batches:
                    advance(waiting.job, np.vstack(waiting.rows))
            return self._tick()

        for number in range(len(running)):
            advance(number, None)
        while pending:
            self._enforce_limits(pending.values())
            collect()
        return results

    def _recall(self, request: Request) -> list[Any]:
        if request.tangent or request.kind != "solve":
            return [None] * len(request.values)
        rows = [
            self._journal.recall(request.key, *row)
            for row in zip(request.values, request.traces, strict=True)
        ]
        self._count(request.target, sum(row is not None for row in rows))
        return rows

    def _count(self, target: int, solves: int) -> None:
        self.solves[slice(None) if target == WHOLE else target] += solves

    def _batches(self, target: int, solves: int, jobs: int) -> int:
        """Make batches long enough to hide a round trip, and numerous enough for every rank."""
        by_time = ceil(solves * self._cost.get(target, _BATCH_SECONDS) / _BATCH_SECONDS)
        return min(solves, max(1, by_time, ceil(self._pool.size / jobs)))

    def _enforce_limits(self, pending: Iterable[tuple[_Waiting, np.ndarray]]) -> None:
        options = self._options
        if self.limited and options.max_solves:
            queued = sum(
                len(rows) * (len(self.solves) if w.request.target == WHOLE else 1) for w, rows in pending
            )
            if self.solves.sum() + queued > options.max_solves:
                raise NotReached(f"it needs more than max_solves = {options.max_solves}")
        if self.limited and options.max_seconds and time.monotonic() - self._started > options.max_seconds:
            raise NotReached(f"it needs more than max_seconds = {options.max_seconds:g}")
