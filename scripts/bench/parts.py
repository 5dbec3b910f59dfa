"""The benchmark's parts. Each runs its processes in a folder, and returns plain data."""

import json
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

from bench import cases, release
from bench.automatic import automatic
from bench.compare import compare
from bench.decks import decks
from bench.load_cases import load_cases
from bench.million import memory, million
from bench.peers import peers
from bench.processes import Facts, in_turns, measured, solve, timed, written

TOLERANCE = ("--tolerance", 1e-5)
SWEEP_RUNS = 1060


def _practice(solves: int, samples: int = 64) -> Facts:
    run = timed("-m", "bench.practice", solves, samples)
    facts = json.loads(run.printed)
    return facts | {"seconds": run.seconds - facts["checking"]}


def baselines(folder: Path) -> Facts:
    """The strip with 8 patches by every method, at settings on both sides of the default's true error."""
    case = written(folder, "strip8", cases.strip(8))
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
    """Strips of 8, 32 and 128 patches."""
    strips = {count: written(folder, f"strip{count}", cases.strip(count)) for count in (8, 32, 128)}
    return in_turns({f"strip, {count}": partial(solve, case, *TOLERANCE) for count, case in strips.items()})


def ranks(folder: Path) -> Facts:
    """One rank against two, on the 3D block."""
    case = written(folder, "block", cases.block(), like=cases.SMALL_SOLID)
    runs = {f"block, -n {count}": partial(solve, case, ranks=count, samples=0) for count in (1, 2)}
    runs["block, -n 2, --global-ranks 2"] = partial(runs["block, -n 2"], "--global-ranks", 2)
    return {name: facts | {"setting": 1e-4} for name, facts in in_turns(runs, rounds=2).items()}


def monolithic(folder: Path) -> Facts:
    """The default method against the monolithic one, on the 3D block of 8 patches and the strip of 32."""
    facts = {}
    for name, text, like in [("block", cases.block(), cases.SMALL_SOLID), ("strip32", cases.strip(32), None)]:
        run = partial(solve, written(folder, name, text, like), samples=16 if like else 32)
        facts[name] = {
            "monolithic": run("--tolerance", 1e-4, "--method", "monolithic"),
            "default": [run("--tolerance", tolerance) for tolerance in (3e-4, 1e-4, 3e-5, 1e-5)],
        }
    return facts


def patch(folder: Path) -> Facts:
    """One patch solve, against a stock loop."""
    return {f"{(cells + 1) ** 2:,}": measured("one_patch", cells) for cells in (20, 80)}


def _beside_the_release(
    folder: Path, listed: list[tuple[str, str, float, int]], rounds: int, like: str | None = None
) -> Facts:
    """Run cases by name, text, tolerance and the full solves that measure their true error."""
    released = release.unpacked(folder)
    runs: dict[tuple[str, float], Callable[..., Facts]] = {}
    for name, text, tolerance, samples in listed:
        case = written(folder, name, text, like, released)
        run = partial(solve, case, "--tolerance", tolerance, samples=samples)
        runs |= {
            (name, tolerance): run,
            (f"{name}, {release.COMMIT}", tolerance): partial(run, source=released),
        }
    return {
        name: facts | {"setting": tolerance} for (name, tolerance), facts in in_turns(runs, rounds).items()
    }


def strips(folder: Path) -> Facts:
    """Strips of 8 and 32 patches, beside the release."""
    return _beside_the_release(folder, [(f"strip{n}", cases.strip(n), 1e-5, 64) for n in (8, 32)], rounds=3)


def hard(folder: Path) -> Facts:
    """High contrast, and 8 × 8 patches, beside the release."""
    contrast = "contrast", cases.CONTRAST.read_text(encoding="utf-8"), 1e-3, 200
    return _beside_the_release(folder, [contrast, ("array64", cases.array(8), 1e-4, 32)], rounds=1)


def solids(folder: Path) -> Facts:
    """One large 3D patch, and a 3D block of eight, beside the release."""
    listed = [("big_patch", cases.big_patch(), 1e-4, 16), ("block", cases.block(), 1e-4, 16)]
    return _beside_the_release(folder, listed, rounds=1, like=cases.SMALL_SOLID)


def arrays(folder: Path) -> Facts:
    """16 × 16 and 32 × 32 patches, and the time of each one's report."""
    facts = {}
    for side in (16, 32):
        case = written(folder, f"array{side**2}", cases.array(side))
        run = solve(case, "--tolerance", 1e-4, samples=32)
        report = timed("-m", "glpatch", "report", case.with_suffix(".h5")).seconds
        facts[case.stem] = run | {"setting": 1e-4, "parts": f"{run['parts']}; its report {report:.0f} s"}
    return facts


def accuracy(folder: Path) -> Facts:
    """The true errors of a thousand layered bars. An interrupted sweep goes on where it stopped."""
    return measured("sweep", 0, SWEEP_RUNS, "-o", folder / "sweep.jsonl")


def tails(folder: Path) -> Facts:
    """Rare probabilities of closed forms, by the sampling alone, with 100 seeds each."""
    return measured("tails")


def limits(folder: Path) -> Facts:
    """Whole runs with a limit, against closed forms, with 100 seeds each."""
    return measured("limits")


def reliability(folder: Path) -> Facts:
    """The reliability method on known limit states, beside OpenTURNS' subset sampling."""
    return measured("reliability")


def surrogate(folder: Path) -> Facts:
    """--help, loading a result, and a million evaluations."""
    case = written(folder, "example", cases.EXAMPLE.read_text(encoding="utf-8"))
    solve(case, samples=0)
    load = "import sys, glpatch; glpatch.load(sys.argv[1]); assert 'dolfinx' not in sys.modules"
    return {
        "help": min(timed("-m", "glpatch", "--help").seconds for _ in range(3)),
        "load": min(timed("-c", load, case.with_suffix(".h5")).seconds for _ in range(3)),
        "million": measured("evaluations", case.with_suffix(".h5")),
    }


def projection(folder: Path, patches: int = 128, cells: int = 80) -> Facts:
    """Rank 0's share, and a replay of measured task times on up to 1,024 ranks, beside the release."""
    released, name = release.unpacked(folder), f"{patches} patches of {(cells + 1) ** 2:,} nodes"
    case = written(folder, "replay", cases.strip(patches, cells), cases.strip(1), released)
    return {
        name: measured("replay", case, 1e-5),
        f"{name}, {release.COMMIT}": release.replayed(released, case, 1e-5, cases.PROJECTED_RANKS),
    }


_ALL: tuple[Callable[..., Facts], ...] = (
    peers,
    compare,
    accuracy,
    tails,
    limits,
    reliability,
    automatic,
    decks,
    load_cases,
    baselines,
    patches,
    strips,
    hard,
    arrays,
    solids,
    monolithic,
    million,
    memory,
    ranks,
    patch,
    surrogate,
    projection,
)
PARTS = {part.__name__: part for part in _ALL}
