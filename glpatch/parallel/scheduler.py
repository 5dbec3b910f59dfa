"""Running many jobs at once on a pool, so that one patch is fitted while others are being solved."""

import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import count
from math import ceil
from typing import Any

import numpy as np

from glpatch.common.errors import NotReached
from glpatch.common.options import Options
from glpatch.linalg.strategy import Strategy
from glpatch.parallel.journal import Journal
from glpatch.parallel.pool import Pool
from glpatch.parallel.worker import ESTIMATE_ENTRIES, WHOLE, Request

type Job[T] = Generator[Request, Any, T]
"""Yields a request whenever it needs solves, and is resumed with their outputs. Jobs that run
together share no state, so the order in which they are resumed cannot change an answer."""

_BATCH_SECONDS = 0.02
"""A batch this long hides a round trip."""
_QUEUED, _QUEUED_PER_RANK = 64, 3
"""On several ranks a job starts while fewer batches wait, so that a rank finds a patch that it has built."""
_TRACE_SLACK = 1e-3
"""Traces differ by up to this share of the tolerance when the global model is solved on other ranks."""
_tickets = count()


def ask(request: Request) -> Job[Any]:
    """Make a job of one request. Its result is the answer."""
    return (yield request)


@dataclass
class _Waiting:
    """A job's request, with the rows of its answer that are known so far."""

    job: int
    request: Request
    answer: Any = None
    batches: int = 0

    def fill(self, rows: Any, outputs: np.ndarray) -> None:
        if self.answer is None:
            self.answer = np.empty((len(self.request.values), outputs.shape[-1]))
        self.answer[rows] = outputs


@dataclass
class _Task:
    """The `rows` of a job's request that go to one rank together, as a `request` of their own."""

    waiting: _Waiting
    rows: np.ndarray
    request: Request


@dataclass
class Budget:
    """What counts against `max_solves` and `max_seconds`. The schedulers of one command share it.

    Attributes:
        started: When the command began, in seconds of `time.perf_counter`.
    """

    solves: int = 0
    started: float = field(default_factory=time.perf_counter)


class Scheduler:
    """Answers jobs' requests, from the journal if it can and otherwise from the pool.

    Args:
        pool: The ranks, which already have their worker.
        patches: The number of patches.
        journal: Gets every new solve.
        options: The run's settings, for its limits on solves and seconds.
        tick: Called between batches, to show progress, heed signals and write checkpoints.
        budget: What has been spent before, if anything.

    Attributes:
        solves: The count for each patch, as (patches,), whether or not they came from the journal.
        seconds: The master's wall time, by activity.
        inherited: Solves of earlier runs that no request will match, but that a fit may use.
        limited: Whether the limits apply. A solver sets it once it has a result to fall back on.
    """

    def __init__(
        self,
        pool: Pool,
        patches: int,
        journal: Journal,
        options: Options,
        tick: Callable[[], None],
        budget: Budget | None = None,
    ) -> None:
        self._pool = pool
        self._journal = journal
        self._options = options
        self._tick = tick
        self.solves = np.zeros(patches, dtype=int)
        self.seconds: dict[str, float] = defaultdict(float)
        self.limited = False
        self.inherited = Journal()
        self.strategy = Strategy(options.global_solver, options.tolerance, pool, options.global_ranks)
        self.budget = budget or Budget()
        self._cost: dict[int, float] = {}
        self._last_cost = _BATCH_SECONDS
        self._queued_solves = 0
        self._translate: Callable[[Request], Request] = lambda request: request

    def translating(self, translate: Callable[[Request], Request]) -> "Scheduler":
        """Return one that rewrites each request first, and shares the pool, the journal and the counts."""
        other = copy(self)
        other._translate = translate
        return other

    @property
    def ranks(self) -> int:
        """The number of processes, the master included."""
        return self._pool.size

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        """Count the time within as `activity`, less what is counted as something else meanwhile."""
        started = time.perf_counter()
        counted = sum(self.seconds.values())
        try:
            yield
        finally:
            self.seconds[activity] += time.perf_counter() - started - (sum(self.seconds.values()) - counted)

    def run[T](self, jobs: Iterable[Job[T]]) -> list[T]:
        """Run jobs to their ends, and return their results in order.

        A job starts only when the ranks are about to run out of work. On one rank each job therefore
        ends before the next begins, while its patch is built, and few requests are in memory at a time.
        """
        listed = list(jobs)
        results: list[Any] = [None] * len(listed)
        pending: dict[int, _Task] = {}
        enough = 1 if self._pool.size == 1 else max(_QUEUED, _QUEUED_PER_RANK * self._pool.size)

        def advance(number: int, answer: Any) -> None:
            """Resume a job, until it ends or waits for the pool."""
            while True:
                try:
                    with self.timing("fitting"):
                        waiting = _Waiting(number, self._translate(listed[number].send(answer)))
                except StopIteration as stop:
                    results[number] = stop.value
                    return
                missing = self._recall(waiting)
                self._tick()
                if len(missing):
                    self._submit(waiting, missing, pending, len(listed))
                    return
                answer = waiting.answer

        started = self._queued_solves = 0
        with self._abandoning_on_error(pending):
            while pending or started < len(listed):
                if started < len(listed) and len(pending) < enough:
                    advance(started, None)
                    started += 1
                    continue
                self._enforce_limits()
                with self.timing("solving"):
                    finished = self._pool.collect()
                if finished:
                    batch = pending.pop(finished[0])
                    self._file(batch, *finished[1])
                    if not batch.waiting.batches:
                        advance(batch.waiting.job, batch.waiting.answer)
                self._tick()
        return results

    @contextmanager
    def _abandoning_on_error(self, pending: dict[int, _Task]) -> Iterator[None]:
        """Leave no task in the pool, whatever ends a run early. The answers at hand go to the journal."""
        try:
            yield
        except BaseException:
            for ticket, answer in self._pool.abandon():
                self._file(pending[ticket], *answer)
            raise

    def attend(self) -> None:
        """Heed signals, checkpoints and limits during long work that needs no other rank."""
        self._tick()
        self._enforce_limits()

    def _recall(self, waiting: _Waiting) -> np.ndarray:
        """Fill in the rows that the journal has, and return the others."""
        request = waiting.request
        missing = np.ones(len(request.values), dtype=bool)
        if request.kind == "solve" and request.target in self._journal.earlier:
            slack = _TRACE_SLACK * self._options.tolerance
            for row, solve in enumerate(zip(request.values, request.traces, strict=True)):
                outputs = self._journal.recall(request.target, *solve, request.precision, slack)
                if outputs is not None and (request.optional or not np.isnan(outputs[0])):
                    waiting.fill(row, outputs)
                    missing[row] = False
            self._count(request.target, len(missing) - missing.sum())
        return np.flatnonzero(missing)

    def _submit(self, waiting: _Waiting, missing: np.ndarray, pending: dict[int, _Task], jobs: int) -> None:
        """Cut the `missing` rows of a request into tasks, and queue them. `jobs` are running in all."""
        request = waiting.request
        if request.target == WHOLE and self._options.unsolvable == "failure":
            request = replace(request, needs_proof=True)  # a solver's failure must not count as an outcome
        waiting.batches = batches = self._batches(request, len(missing), jobs)
        if request.kind == "solve":
            self._queued_solves += self._patch_solves(request.target, len(missing))
        for i in range(batches):
            rows = missing[i * len(missing) // batches : (i + 1) * len(missing) // batches]
            # A slice spares a copy of the guesses, which are most of a request.
            unbroken = rows[-1] - rows[0] + 1 == len(rows)
            batch = _Task(waiting, rows, request.rows(slice(rows[0], rows[-1] + 1) if unbroken else rows))
            pending[ticket := next(_tickets)] = batch
            self._pool.submit(ticket, request.target, batch.request)

    def _file(self, batch: _Task, answer: Any, seconds: float) -> None:
        """Put a finished task's answer in its job's request and in the journal, and note its cost."""
        request = batch.request
        waiting = batch.waiting
        waiting.batches -= 1
        if request.kind == "linearise":
            waiting.answer = answer
            return
        waiting.fill(batch.rows, answer)
        if request.kind == "solve":
            self._journal.record(
                request.target, request.values.copy(), request.traces.copy(), answer, request.precision
            )
            self._cost[request.target] = self._last_cost = seconds / len(answer)
            self._count(request.target, len(answer))
            self._queued_solves -= self._patch_solves(request.target, len(answer))

    def _count(self, target: int, solves: int) -> None:
        self.solves[slice(None) if target == WHOLE else target] += solves
        self.budget.solves += self._patch_solves(target, solves)

    def _patch_solves(self, target: int, rows: int) -> int:
        return rows * (len(self.solves) if target == WHOLE else 1)

    def _batches(self, request: Request, rows: int, jobs: int) -> int:
        """Make batches long enough to hide a round trip, and numerous enough for every rank."""
        if request.kind != "solve":
            assert request.guesses is not None
            # Each batch carries the shapes, so it takes at least as many rows as they have.
            least, width = (
                request.shapes.shape if request.shapes is not None else (1, request.guesses.shape[1])
            )
            return ceil(rows / max(least, ESTIMATE_ENTRIES // max(width, 1)))
        by_time = ceil(rows * self._cost.get(request.target, self._last_cost) / _BATCH_SECONDS)
        return min(rows, max(1, by_time, ceil(self._pool.size / jobs)))

    def _enforce_limits(self) -> None:
        """Raise `NotReached` if the run has passed `max_solves` or `max_seconds`."""
        if not self.limited:
            return
        options = self._options
        replaying = len(self._journal) and not self._journal.recorded
        spent = ", which the saved solves alone use up" if replaying else ""
        if options.max_solves and self.budget.solves + self._queued_solves > options.max_solves:
            raise NotReached(f"it needs more than max_solves = {options.max_solves}{spent}")
        if options.max_seconds and time.perf_counter() - self.budget.started > options.max_seconds:
            raise NotReached(f"it needs more than max_seconds = {options.max_seconds:g}{spent}")
