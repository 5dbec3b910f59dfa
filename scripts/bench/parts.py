"""The benchmark's parts. Each runs its processes in a folder, and returns plain data."""

import json
from collections import defaultdict
from functools import partial
from pathlib import Path

from bench import cases
from bench.processes import Facts, in_turns, measured, solve, timed

TOLERANCE = ("--tolerance", 1e-5)


def _case(folder: Path, name: str, text: str) -> Path:
    """Write a case, and compile its forms off the clock."""
    (path := folder / f"{name}.toml").write_text(text, encoding="utf-8")
    timed("-m", "glpatch", "check", path)
    return path


def _practice(solves: int, samples: int = 64) -> Facts:
    run = timed("-m", "bench.practice", solves, samples)
    facts = json.loads(run.printed)
    return facts | {"seconds": run.seconds - facts["checking"]}


def baselines(folder: Path) -> Facts:
    """The strip with 8 patches by every method, at settings on both sides of the default's true error."""
    case = _case(folder, "strip8", cases.strip(8))
    ladders = {"global-local": [1e-4, 1e-5, 1e-6], "monolithic": [3e-5, 1e-5], "paper": [1e-3, 1e-4]}
    runs = {
        (method, setting): partial(solve, case, "--method", method, "--tolerance", setting)
        for method, settings in ladders.items()
        for setting in settings
    }
    runs |= {("today's practice", solves): partial(_practice, solves) for solves in (128, 256)}
    facts = defaultdict(list)
    for (method, setting), run in in_turns(runs).items():
        facts[method].append(run | {"setting": setting})
    return facts


def patches(folder: Path) -> Facts:
    """Strips of 8, 32 and 128 patches, and 32 by the monolithic method."""
    strips = {count: _case(folder, f"strip{count}", cases.strip(count)) for count in (8, 32, 128)}
    runs = {f"strip, {count}": partial(solve, case, *TOLERANCE) for count, case in strips.items()}
    return in_turns(runs | {"strip, 32, monolithic": partial(runs["strip, 32"], "--method", "monolithic")})


def ranks(folder: Path) -> Facts:
    """One rank against two, with 80 × 80 cells in each patch."""
    strips = {count: _case(folder, f"fine{count}", cases.strip(count, fine=80)) for count in (8, 32)}
    return in_turns({
        f"{count} patches, -n {ranks}": partial(solve, case, *TOLERANCE, ranks=ranks, samples=0)
        for count, case in strips.items()
        for ranks in (1, 2)
    })  # fmt: skip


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
        "help": min(timed("-m", "glpatch", "--help").seconds for _ in range(3)),
        "load": min(timed("-c", load, case.with_suffix(".h5")).seconds for _ in range(3)),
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
