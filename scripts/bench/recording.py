"""Recording what a run on one rank does, and for how long."""

import pickle
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any

from glpatch.case.reading import read_case
from glpatch.common.options import Options
from glpatch.fem.from_case.model import build_model
from glpatch.methods.table import make_solver
from glpatch.model.tangent import Tangent
from glpatch.parallel.journal import Journal
from glpatch.parallel.pool import SerialPool
from glpatch.parallel.scheduler import Job, Scheduler
from glpatch.parallel.worker import Request, Worker

type Script = list[tuple[float, Request | None]]
"""One job: the seconds that rank 0 spent on it before each request, and after the last."""


@dataclass
class Recording:
    """A run from its first solve to its last, in seconds.

    Attributes:
        stages: For each set of jobs that ran together, their scripts.
        between: What rank 0 did outside those jobs, by activity.
        solves: The time of each solve, by patch and by kind.
        builds: The time to build each patch and its nominal factors.
        tangents: The last of each patch.
        widths: The columns of an answer, by patch and by kind.
        patches: How many there are.
        model_bytes: What every rank is sent at the start.
    """

    stages: list[list[Script]] = field(default_factory=list)
    between: dict[str, float] = field(default_factory=dict)
    solves: dict[tuple[int, str], list[float]] = field(default_factory=lambda: defaultdict(list))
    builds: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    tangents: dict[int, Tangent] = field(default_factory=dict)
    widths: dict[tuple[int, str], int] = field(default_factory=dict)
    patches: int = 0
    model_bytes: int = 0


def _timed[T](job: Job[T], script: Script) -> Job[T]:
    outputs: Any = None
    while True:
        started = perf_counter()
        try:
            request = job.send(outputs)
        except StopIteration as stop:
            script.append((perf_counter() - started, None))
            return stop.value
        script.append((perf_counter() - started, request))
        outputs = yield request


def record(case: Path, tolerance: float) -> tuple[Recording, float]:
    """Solve a case. Returns the recording, and the seconds that it covers."""
    model, variables = build_model(read_case(case))
    worker, pool, options = Worker(model), SerialPool(), Options(tolerance=tolerance)
    recording = Recording(patches=len(model.patches), model_bytes=len(pickle.dumps(worker)))
    in_stages: list[float] = []
    counted_in_stages: dict[str, float] = defaultdict(float)

    def handler(request: Request) -> tuple[Any, float]:
        started = perf_counter()
        outputs, seconds = worker(request)
        recording.builds[request.target] += perf_counter() - started - seconds
        if request.kind == "linearise":
            recording.tangents[request.target] = outputs
        else:
            recording.widths[request.target, request.kind] = outputs.shape[1]
        rows = len(request.values)
        recording.solves[request.target, request.kind] += [seconds / rows] * rows
        return outputs, seconds

    class Recorder(Scheduler):
        def run[T](self, jobs: Iterable[Job[T]]) -> list[T]:
            listed = list(jobs)
            before, started = dict(self.seconds), perf_counter()
            recording.stages.append([[] for _ in listed])
            results = super().run(map(_timed, listed, recording.stages[-1]))
            in_stages.append(perf_counter() - started)
            for activity, seconds in self.seconds.items():
                counted_in_stages[activity] += seconds - before.get(activity, 0)
            return results

    pool.employ(handler, send=False)
    scheduler, started = Recorder(pool, len(model.patches), Journal(), options, lambda: None), perf_counter()
    make_solver(model, variables, scheduler, options, lambda _: None).solve(tolerance)
    seconds = perf_counter() - started
    between = {
        name: scheduler.seconds[name] - counted_in_stages[name] for name in ("fitting", "global solves")
    }
    recording.between = between | {"other": seconds - sum(in_stages) - sum(between.values())}
    return recording, seconds
