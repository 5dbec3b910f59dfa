"""Recompute the figures and tables of Nouy and Pled (2018), and draw them beside the published values."""

import argparse
import io
import json
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import redirect_stdout
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import glpatch
from paper import figures, studies

PUBLISHED = json.loads(Path(__file__).with_name("published.json").read_text(encoding="utf-8"))
CASES = ("isotropic", "anisotropic")


def _gathered(tree: Any) -> Any:
    return tree.result() if isinstance(tree, Future) else {key: _gathered(part) for key, part in tree.items()}


def compute(folder: Path, quick: bool, jobs: int) -> dict[str, Any]:
    for name in CASES:
        print(f"Solving the {name} case for its reference and its maps", flush=True)
        with redirect_stdout(io.StringIO()):
            exact = "--method", "global-local", "--tolerance", "1e-7" if quick else "3e-9"
            studies.solve(name, folder / f"{name}.reference.h5", *exact)
            studies.solve(name, folder / f"{name}.h5")
    count, levels = (6, ["1e-2", "1e-3"]) if quick else (20, ["1e-2", "1e-3", "1e-4", "1e-5"])
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:

        def start(study: Callable[..., Any], name: str, *arguments: Any) -> Future[Any]:
            future = pool.submit(study, name, folder / f"{name}.reference.h5", *arguments)
            future.add_done_callback(lambda _: print("Done:", study.__name__, name, *arguments, flush=True))
            return future

        whole = {name: start(studies.fit_whole, name, 1e-6) for name in CASES if not quick}
        thresholds = {
            name: {level: start(studies.iterate, name, float(level), "aitken", count) for level in levels}
            for name in CASES
        }
        fixed = [rho for rho in PUBLISHED["error_by_relaxation"] if rho != "aitken"]
        relaxations = {rho: start(studies.iterate, "isotropic", 1e-3, rho, count) for rho in fixed}
        relaxations["aitken"] = thresholds["isotropic"]["1e-3"]
        return _gathered({"whole": whole, "thresholds": thresholds, "relaxations": relaxations})


def write(folder: Path, ours: dict[str, Any]) -> None:
    (folder / "values.json").write_text(json.dumps(ours), encoding="utf-8")
    by_relaxation = ours["relaxations"], PUBLISHED["error_by_relaxation"]
    figures.relaxations(*by_relaxation).savefig(folder / "relaxations.png")
    figures.thresholds(ours["thresholds"], PUBLISHED).savefig(folder / "thresholds.png")
    figures.maps({name: glpatch.load(folder / f"{name}.h5") for name in CASES}).savefig(folder / "maps.png")
    tables = {
        "Error by relaxation": figures.deviations(*by_relaxation),
        "Plateaus, published in brackets": figures.plateaus(ours["thresholds"], PUBLISHED),
    }
    for name in CASES:
        tables[f"Partial degrees, {name}, threshold 1e-3"] = figures.partial_degrees(
            ours["thresholds"][name]["1e-3"]["basis"], PUBLISHED[name]["basis_at_1e-3"]
        )
    for name, fit in ours["whole"].items():
        samples = f"{fit['samples']} samples against {PUBLISHED[name]['reference_samples']}"
        tables[f"Partial degrees, {name}, whole solves at 1e-6: {samples}"] = figures.partial_degrees(
            fit["basis"], PUBLISHED[name]["reference_basis"]
        )
    text = "\n".join(f"## {title}\n\n" + "\n".join(rows) + "\n" for title, rows in tables.items())
    (folder / "tables.md").write_text(text, encoding="utf-8")
    print(f"The plots and tables.md are in {folder}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/reproduce-paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="6 iterations, and the two loosest thresholds")
    parser.add_argument("--jobs", type=int, default=2, help="processes at once (default 2)")
    parser.add_argument("-o", "--output", type=Path, default=Path("out/paper"), help="default out/paper")
    given = parser.parse_args()
    given.output.mkdir(parents=True, exist_ok=True)
    write(given.output, compute(given.output, given.quick, given.jobs))
