"""Timing whole processes. The caller stays small, since a child's peak memory starts at its parent's."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

type Facts = dict[str, Any]


@dataclass(frozen=True)
class Process:
    """`megabytes` is the peak resident memory of its largest rank."""

    seconds: float
    megabytes: float
    printed: str


def timed(
    *arguments: object, ranks: int = 1, statuses: tuple[int, ...] = (0,), source: Path | None = None
) -> Process:
    """Run Python with these arguments; with `source`, on the glpatch in that folder."""
    command = [*["mpiexec", "-n", str(ranks)] * (ranks > 1), sys.executable, *map(str, arguments)]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=source) as process:
        assert process.stdout
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in statuses:
        sys.exit(f"{printed}\nbenchmark: `{' '.join(command)}` failed")
    return Process(time.perf_counter() - started, usage.ru_maxrss / 1024, printed)


def in_turns[K](runs: Mapping[K, Callable[..., Facts]], rounds: int = 3) -> dict[K, Facts]:
    """Return the fastest of each. Taking turns spreads a shared machine's slow spells over them all.

    Only the first round measures true errors; the others are called with `samples=0`.
    """
    best = {key: run() for key, run in runs.items()}
    for key, run in [*runs.items()] * (rounds - 1):
        if (again := run(samples=0))["seconds"] < best[key]["seconds"]:
            best[key] |= again
    return best


def measured(module: str, *arguments: object, ranks: int = 1) -> Any:
    """Run a module of this package, whose last line of output is JSON."""
    return json.loads(timed("-m", f"bench.{module}", *arguments, ranks=ranks).printed.splitlines()[-1])


def written(folder: Path, name: str, text: str, like: str | None = None, release: Path | None = None) -> Path:
    """Write a case, and compile its forms off the clock, for the `release` too if that is given.

    `like` is a smaller case with the same forms.
    """
    path = (folder / f"{name}.toml").resolve()
    path.write_text(like or text, encoding="utf-8")
    for source in {None, release}:
        timed("-m", "glpatch", "check", path, source=source)
    path.write_text(text, encoding="utf-8")
    return path


def worst_error(printed: str) -> float:
    """Read the table that `glpatch verify` prints."""
    return max(map(float, re.findall(r"^(?!quantity)\S+ +(\d\S+e\S+)", printed, re.MULTILINE)))


def solve(case: Path, *flags: object, ranks: int = 1, samples: int = 64, source: Path | None = None) -> Facts:
    """Time `glpatch run`. Then, off the clock, measure its true error with `samples` full solves."""
    case = case.resolve()
    output = case.with_suffix(".h5")
    run = timed("-m", "glpatch", "run", case, "-o", output, *flags, ranks=ranks, source=source)
    solves, _, parts = re.findall(r"^([\d,]+) patch solves in (.*?): (.*)", run.printed, re.MULTILINE)[0]
    facts = {
        "seconds": run.seconds,
        "megabytes": run.megabytes,
        "solves": int(solves.replace(",", "")),
        "file": output.stat().st_size / 1e6,
        "parts": parts,
    }
    if not source:
        facts["global solves"] = measured("global_solves", output)
    if samples:
        verified = timed("-m", "glpatch", "verify", output, "--samples", samples, statuses=(0, 3))
        facts["error"] = worst_error(verified.printed)
    print(case.stem, *flags, f"on {ranks}:", facts, flush=True)
    return facts
