"""What got slower, larger or less accurate since a commit."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from math import hypot
from pathlib import Path

from bench.catalogue import problems, selected
from bench.processes import Facts
from bench.versions import Prepared, at_commit, cells, measure, this_tree

_NOISE = 1.2
"""Times and sizes within this factor count as the same."""
_COSTS = {"cpu": ("slower", 0.5), "megabytes": ("more memory", 20), "file": ("a larger file", 1)}
"""The word for each one's growth, and the least growth that matters, in seconds or megabytes."""
_SCATTER = 1.5
"""A true error from a few dozen solves varies by about this factor."""
_AMPLE = 0.5
"""An error under this share of the tolerance is good, whatever it was before."""
_QUANTITY_SCATTER = 3
"""The same for one quantity, whose error is not averaged over a region."""
_MOVED = 10
"""Moments that differ by this many tolerances show that the problem is now solved differently."""


def compare(
    folder: Path,
    against: str,
    cases: Sequence[str] = ("*",),
    jobs: int = 1,
    limit: float = 120,
    again: bool = False,
) -> Facts:
    """Every example and every benchmark's case, with this tree and with the commit of --against."""
    versions = {"old": at_commit(folder, against), "new": this_tree(folder)}
    chosen = [Prepared.within(folder, problem) for problem in selected(list(problems()), cases)]

    def both(case: Prepared) -> Facts:
        return {side: measure(version, case, limit, reuse=not again) for side, version in versions.items()}

    with ThreadPoolExecutor(jobs) as pool:
        rows = {case.problem.name: row for case, row in zip(chosen, pool.map(both, chosen), strict=True)}
    return {side: version.name for side, version in versions.items()} | {"cases": rows}


def _accuracy(old: Facts, new: Facts) -> Iterator[str]:
    if "tolerance" not in new:
        return
    tolerance = new["tolerance"]
    if "error" in old and "error" in new:
        grew = new["error"] > max(_SCATTER * old["error"], _AMPLE * tolerance)
        if grew or old["error"] <= tolerance < new["error"]:
            yield "less accurate"
    elif "error" in old:
        yield "can no longer be verified"
    for name, (mean, std) in old.get("moments", {}).items():
        if name not in new.get("moments", {}):
            yield f"'{name}' cannot be read"
            continue
        size = hypot(mean, std)
        before, after = (side.get("quantity errors", {}).get(name, 0) for side in (old, new))
        if before and after > max(_QUANTITY_SCATTER * before, tolerance * size):
            yield f"'{name}' is less accurate, {after:.1e} for {before:.1e}"
        new_mean, new_std = new["moments"][name]
        if hypot(new_mean - mean, new_std - std) > _MOVED * tolerance * size + before + after:
            yield f"'{name}' moved from {mean:.5g} ± {std:.3g} to {new_mean:.5g} ± {new_std:.3g}"


def findings(old: Facts, new: Facts) -> list[str]:
    """Say in what a new measurement of `versions.measure` is worse than an old one."""
    if new["outcome"] != "converged":
        as_before = new["outcome"] == old["outcome"] and new["outcome"] in ("over", "not converged")
        return [] if as_before else [f"now {new['outcome']}"]
    if old["outcome"] != "converged":
        return []
    costs = [
        f"{word}, {new[key] / old[key]:.1f} times"
        for key, (word, least) in _COSTS.items()
        if key in old and key in new and new[key] > max(_NOISE * old[key], old[key] + least)
    ]
    return [*costs, *_accuracy(old, new)]


def table(facts: Facts) -> Iterator[list[str]]:
    """The cases that got worse come first."""
    figures = "CPU seconds", "Peak MB", "True error"
    yield ["Case", "Worse", *(f"{figure}, {facts[side]}" for figure in figures for side in ("old", "new"))]
    rows = []
    for name, row in facts["cases"].items():
        pairs = zip(cells(row["old"]), cells(row["new"]), strict=True)
        worse = "; ".join(findings(row["old"], row["new"]))
        rows.append([name, worse, *(cell for pair in pairs for cell in pair)])
    yield from sorted(rows, key=lambda row: not row[1])
