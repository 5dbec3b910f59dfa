"""Timing whole processes. The caller stays small, since a child's peak memory starts at its parent's."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any

type Facts = dict[str, Any]

ROOT = Path(__file__).resolve().parents[2]
_NEARLY = 0.9
"""The kernel enforces a limit by a coarser clock than the one that it reports."""


@dataclass(frozen=True)
class Process:
    """A process that has ended.

    Attributes:
        seconds: Of wall time.
        cpu: Its CPU seconds, with its children's.
        megabytes: The peak resident memory of its largest rank.
        over: Whether it was killed at its limit.
    """

    seconds: float
    cpu: float
    megabytes: float
    printed: str
    status: int
    over: bool


def python(*arguments: object, ranks: int = 1) -> list[str]:
    """Return the command that runs Python with these arguments."""
    return [*["mpiexec", "-n", str(ranks)] * (ranks > 1), sys.executable, *map(str, arguments)]


def launched(
    command: list[str],
    folder: Path | None = None,
    source: Path | None = None,
    limit: float | None = None,
    quiet: bool = False,
) -> Process:
    """Run a command in a folder.

    Args:
        source: Holds the glpatch that Python is to import.
        limit: The CPU seconds of any one process.
        quiet: Add its errors to `printed`, and do not show them.
    """
    environment = dict(os.environ)
    if source:
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(source), os.environ.get("PYTHONPATH")]))
    if limit:  # a hard limit, since glpatch answers the soft one's signal with a checkpoint
        command = ["sh", "-c", f'ulimit -t {ceil(limit)} && exec "$@"', "sh", *command]
    errors = subprocess.STDOUT if quiet else None
    started = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=errors, text=True, cwd=folder, env=environment
    ) as process:
        assert process.stdout
        printed = process.stdout.read()
        _, ending, usage = os.wait4(process.pid, 0)
    status, cpu = os.waitstatus_to_exitcode(ending), usage.ru_utime + usage.ru_stime
    over = bool(limit and status not in (0, 2, 3) and cpu >= _NEARLY * limit)
    return Process(time.perf_counter() - started, cpu, usage.ru_maxrss / 1024, printed, status, over)


def timed(
    *arguments: object, ranks: int = 1, statuses: tuple[int, ...] = (0,), source: Path | None = None
) -> Process:
    """Run Python with these arguments; with `source`, on the glpatch in that folder. Exit if it fails."""
    command = python(*arguments, ranks=ranks)
    process = launched(command, source)
    if process.status not in statuses:
        sys.exit(f"{process.printed}\nbenchmark: `{' '.join(command)}` failed")
    return process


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
    return max(map(float, re.findall(r"^(?!quantity )\S.*?  +(\d\S+e\S+)", printed, re.MULTILINE)))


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
