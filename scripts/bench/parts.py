"""The benchmark's parts. Each runs its processes in a folder, and returns plain data."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from bench import cases
from bench.processes import measured, solve, timed

type Facts = dict[str, Any]

TOLERANCE = ("--tolerance", 1e-5)


def _case(folder: Path, name: str, text: str) -> Path:
    """Write a case, and compile its forms off the clock."""
    (path := folder / f"{name}.toml").write_text(text, encoding="utf-8")
    timed("-m", "glpatch", "check", path)
    return path


def _ladder(run: Callable[[Any], Facts], settings: Iterable[Any], error: float) -> list[Facts]:
    """Climb through `settings` until the true error is down to `error`."""
    rungs = []
    for setting in settings:
        rungs.append(run(setting) | {"setting": setting})
        if rungs[-1]["error"] <= error:
            break
    return rungs


def _practice(samples: int) -> Facts:
    run = timed("-m", "bench.practice", samples)
    facts = json.loads(run.printed)
    return facts | {"seconds": run.seconds - facts["checking"]}


def baselines(folder: Path) -> Facts:
    """The strip with 8 patches, by every method, down to the default's true error."""
    case = _case(folder, "strip8", cases.strip(8))
    ours = {tolerance: solve(case, "--tolerance", tolerance, repeats=5) for tolerance in (1e-4, 1e-5, 1e-6)}
    error = ours[1e-5]["error"]

    def method(name: str) -> Callable[[float], Facts]:
        return lambda tolerance: solve(case, "--method", name, "--tolerance", tolerance)

    return {
        "default": [run | {"setting": tolerance} for tolerance, run in ours.items()],
        "monolithic": _ladder(method("monolithic"), [1e-4, 3e-5, 1e-5, 3e-6], error),
        "paper": _ladder(method("paper"), [1e-2, 1e-3, 1e-4, 1e-5], error),
        "today's practice": _ladder(_practice, [128, 256], error),
    }


def patches(folder: Path) -> Facts:
    """Strips of 8, 32 and 128 patches, and 32 by the monolithic method."""
    strips = {count: _case(folder, f"strip{count}", cases.strip(count)) for count in (8, 32, 128)}
    runs = {f"strip, {count}": solve(case, *TOLERANCE, repeats=3) for count, case in strips.items()}
    return runs | {"strip, 32, monolithic": solve(strips[32], *TOLERANCE, "--method", "monolithic")}


def ranks(folder: Path) -> Facts:
    """One rank against two, with 80 × 80 cells in each patch."""
    case = _case(folder, "fine8", cases.strip(8, fine=80))
    return {f"-n {count}": solve(case, *TOLERANCE, ranks=count, repeats=5, samples=0) for count in (1, 2)}


def patch(folder: Path) -> Facts:
    """One patch solve, against a stock loop."""
    return {f"{(cells + 1) ** 2:,}": measured("one_patch", cells) for cells in (20, 80)}


def hard(folder: Path) -> Facts:
    """High contrast, square arrays of patches, and a 3D block."""
    listed = [
        ("contrast", cases.CONTRAST.read_text(encoding="utf-8"), 1e-3, 400),
        ("array16", cases.array(4), 1e-5, 100),
        ("array64", cases.array(8), 1e-4, 100),
        ("block", cases.block(), 1e-4, 8),
    ]
    return {
        name: solve(_case(folder, name, text), "--tolerance", tolerance, samples=samples)
        | {"setting": tolerance}
        for name, text, tolerance, samples in listed
    }


def accuracy(folder: Path) -> Facts:
    """The strip's true error over ten seeds and four tolerances."""
    case = _case(folder, "strip8", cases.strip(8))
    return {
        tolerance: measured("accuracy", case, tolerance) for tolerance in ("1e-3", "1e-4", "1e-5", "1e-6")
    }


def surrogate(folder: Path) -> Facts:
    """--help, loading a result, and a million evaluations."""
    case = _case(folder, "example", cases.EXAMPLE.read_text(encoding="utf-8"))
    solve(case, samples=0)
    load = "import sys, glpatch; glpatch.load(sys.argv[1]); assert 'dolfinx' not in sys.modules"
    return {
        "help": timed("-m", "glpatch", "--help", repeats=5).seconds,
        "load": timed("-c", load, case.with_suffix(".h5"), repeats=5).seconds,
        "million": measured("evaluations", case.with_suffix(".h5")),
    }


def projection(folder: Path) -> Facts:
    """Rank 0's share, and a replay of measured task times on up to 1,024 ranks."""
    listed = {"128 patches of 441 nodes": (128, 20)}
    listed |= {f"{count} patches of 6,561 nodes": (count, 80) for count in (8, 32, 128)}
    return {
        name: measured("replay", _case(folder, "replay", cases.strip(*size)), 1e-5)
        for name, size in listed.items()
    }


PARTS = {
    part.__name__: part for part in (baselines, patches, ranks, patch, hard, accuracy, surrogate, projection)
}
