"""Projecting a run to many ranks. Usage: python -m bench.replay CASE TOLERANCE

The real scheduler and the real master hand out a recorded run's requests, and pickle them. Solves, fits
and the network only move a clock forward.
"""

import heapq
import json
import pickle
import sys
from collections import defaultdict
from itertools import count
from math import log2
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from bench.cases import PROJECTED_RANKS
from bench.recording import Recording, Script, record
from glpatch.common.options import Options
from glpatch.parallel.journal import Journal
from glpatch.parallel.mpi import MPIPool
from glpatch.parallel.scheduler import Job, Scheduler
from glpatch.parallel.worker import Request

MESSAGE_SECONDS, BYTES_PER_SECOND = 20e-6, 1e9
"""Assumed, not measured: what a message costs rank 0."""


class Cluster:
    """Stands in for `parallel.channel.Channel` and for the ranks behind it."""

    def __init__(self, recording: Recording, size: int) -> None:
        self.size, self._recording, self.sizes = size, recording, list[int]()
        self._costs = {key: float(np.mean(times)) for key, times in recording.solves.items()}
        self._offset, self._order = -perf_counter(), count()
        self._free: dict[int, float] = defaultdict(float)
        self._built: set[tuple[int, int]] = set()
        self._answers: list[tuple[float, int, int, bytes]] = []

    def now(self) -> float:
        return perf_counter() + self._offset

    def spend(self, seconds: float) -> None:
        self._offset += seconds

    def _answer(self, rank: int, request: Request) -> tuple[tuple[Any, float], float]:
        seconds = len(request.values) * self._costs[request.target, request.kind]
        build = self._recording.builds[request.target] * ((rank, request.target) not in self._built)
        self._built.add((rank, request.target))
        answer: Any
        if request.kind == "linearise":
            answer = self._recording.tangents[request.target]
        else:
            answer = np.zeros((len(request.values), self._recording.widths[request.target, request.kind]))
        return (answer, seconds), seconds + build

    def solve(self, request: Request) -> tuple[Any, float]:
        answer, seconds = self._answer(0, request)
        self.spend(seconds)
        return answer

    def _carry(self, data: bytes) -> bytes:
        self.sizes.append(len(data))
        self.spend(MESSAGE_SECONDS + len(data) / BYTES_PER_SECOND)
        return data

    def send(self, rank: int, kind: str, task: tuple[int, Request]) -> None:
        self._carry(pickle.dumps((kind, task), protocol=5))
        sent = self.now()
        answer, seconds = self._answer(rank, task[1])
        self._free[rank] = max(self._free[rank], sent) + seconds
        reply = pickle.dumps(("answer", task[0], answer), protocol=5)
        heapq.heappush(self._answers, (self._free[rank], next(self._order), rank, reply))
        self.spend(sent - self.now())  # that was the worker's time

    def receive(self) -> tuple[int, Any] | None:
        if not self._answers or self._answers[0][0] > self.now():
            return None
        _, _, rank, reply = heapq.heappop(self._answers)
        return rank, pickle.loads(self._carry(reply))

    def pause(self) -> None:
        self.spend(max(0, self._answers[0][0] - self.now()))


def replay(recording: Recording, ranks: int) -> Cluster:
    def job(script: Script) -> Job[None]:
        for seconds, request in script:
            cluster.spend(seconds)
            if request:
                yield request

    cluster = Cluster(recording, ranks)
    pool = MPIPool(cluster)  # type: ignore[arg-type]
    pool.employ(cluster.solve, send=False)
    cluster.spend(log2(ranks) * recording.model_bytes / BYTES_PER_SECOND + sum(recording.between.values()))
    scheduler = Scheduler(pool, recording.patches, Journal(), Options(), lambda: None)
    for stage in recording.stages:
        scheduler.run(map(job, stage))
    return cluster


def main(case: str, tolerance: str) -> None:
    recording, seconds = record(Path(case), float(tolerance))
    in_jobs = sum(seconds for stage in recording.stages for script in stage for seconds, _ in script)
    sizes = replay(recording, 2).sizes
    facts = {
        "measured": seconds,
        "serial": recording.between | {"fitting": in_jobs + recording.between["fitting"]},
        "task_bytes": 2 * float(np.mean(sizes)),
        "projected": {ranks: replay(recording, ranks).now() for ranks in PROJECTED_RANKS},
    }
    print(json.dumps(facts))


if __name__ == "__main__":
    main(*sys.argv[1:])
