"""Real parts and strongly coupled patches, each beside what one would use instead."""

import shutil
import tomllib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench import release
from bench.catalogue import problems, selected
from bench.processes import Facts, launched, timed
from bench.versions import Prepared, at_commit, cells, measure, this_tree

_PEERS = {
    "rail-large": "rail-elastic",
    "rail-plastic": "CalculiX, one plastic solve",
    "rail-elastic": "CalculiX, one solve",
    "rail-nominal": "CalculiX, one solve",
    "cookies": release.COMMIT,
} | dict.fromkeys(("rivets", "joints", "module", "wall"), "monolithic")
_ON_TWO_RANKS = "rail-plastic"
_PEAK = "peak stress"


def calculix(case: Prepared, limit: float | None) -> Facts:
    """Solve a rail once with CalculiX, at the variables' means and on the case's own mesh."""
    if not shutil.which("ccx"):
        return {"outcome": "not installed"}
    tables = tomllib.loads(case.path.read_text("utf-8"))
    mesh = case.path.with_name(tables["domain"]["mesh"]["file"])
    folder = case.path.with_suffix(".calculix")
    folder.mkdir(exist_ok=True)
    material = "plastic" if "yield_stress" in tables["patch"][0] else "elastic"
    timed("-m", "bench.rail_deck", mesh, material, folder / "rail.inp")
    run = launched(["ccx", "rail"], folder, limit=limit, quiet=True)
    (folder / "printed.txt").write_text(run.printed, encoding="utf-8")
    facts = {"cpu": run.cpu, "seconds": run.seconds, "megabytes": run.megabytes, "limit": limit}
    if run.status or "*ERROR" in run.printed:
        return facts | {"outcome": "over" if run.over else "failed"}
    _, stretch, _, _ = (folder / "rail.dat").read_text("ascii").split()[-4:]
    return facts | {"outcome": "converged", "stretch": float(stretch)}


def peers(folder: Path, cases: Sequence[str] = ("*",), jobs: int = 1, limit: float | None = None) -> Facts:
    """The rail beside CalculiX, the cookies beside the release, and four cases beside whole solves."""
    listed = [problem for problem in problems() if problem.name in _PEERS]
    chosen = {problem.name: Prepared.within(folder, problem) for problem in selected(listed, cases)}
    tree = this_tree(folder)

    def beside_its_peer(name: str) -> Facts:
        case, peer = chosen[name], _PEERS[name]
        ours = measure(tree, case, limit)
        if peer == "monolithic":
            return {"ours": ours, "peer": measure(tree, case, limit, method=peer)}
        if peer == release.COMMIT:
            return {"ours": ours, "peer": measure(at_commit(folder, peer), case, limit)}
        return {"ours": ours} if peer in _PEERS else {"ours": ours, "peer": calculix(case, limit)}

    with ThreadPoolExecutor(jobs) as pool:
        facts = dict(zip(chosen, pool.map(beside_its_peer, chosen), strict=True))
    for name in chosen:
        for smaller in (problem for problem in listed if problem.name == _PEERS[name]):
            facts[name]["peer"] = measure(tree, Prepared.within(folder, smaller), limit, reuse=True)
    if _ON_TWO_RANKS in chosen:  # last, when it has both cores
        facts[_ON_TWO_RANKS]["two ranks"] = measure(tree, chosen[_ON_TWO_RANKS], limit, ranks=2)
    return facts


def _remarks(name: str, row: Facts) -> Iterator[str]:
    ours, peer = row["ours"], row["peer"]
    moments = ours.get("moments", {})
    if _PEAK in moments and _PEAK in ours.get("quantity errors", {}):
        yield f"the peak stress is good to {ours['quantity errors'][_PEAK] / moments[_PEAK][0]:.1e}"
    if name == "rail-nominal" and "stretch" in moments and "stretch" in peer:
        yield f"the stretches differ by {abs(moments['stretch'][0] / peer['stretch'] - 1):.1e}"
    if (two := row.get("two ranks")) and two["outcome"] == ours["outcome"] == "converged":
        times = f"{ours['seconds']:.1f} s to {two['seconds']:.1f} s"
        yield f"two ranks gain {ours['seconds'] / two['seconds']:.2f} in wall time, from {times}"
    elif two:
        yield f"on two ranks: {two['outcome']}"


def table(facts: Facts) -> Iterator[list[str]]:
    figures = ["CPU seconds", "Peak MB", "True error"]
    yield ["Case", *figures, "Peer", *figures, "Time over the peer's", "Remarks"]
    for name, row in facts.items():
        ours, peer = row["ours"], row["peer"]
        comparable = ours["outcome"] == peer["outcome"] == "converged"
        ratio = f"{ours['cpu'] / peer['cpu']:.2f}" if comparable else "-"
        yield [name, *cells(ours), _PEERS[name], *cells(peer), ratio, "; ".join(_remarks(name, row))]
