"""Run layered bars, and compare each result's true error with its tolerance.

python -m bench.sweep 0 1000 -o sweep.jsonl     runs 0 to 999, or those that the file still lacks
python -m bench.sweep 0 1000 --shard 1/2 ...    every second one of them
python -m bench.sweep 417 --show                one run, with its case file and its progress
"""

import argparse
import io
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

import glpatch
from bench.sweep_cases import Bar, drawn
from bench.sweep_truth import true_errors
from glpatch import cli

MAX_SOLVES = 40_000
"""A run that needs more counts as one that did not converge. Unlike a time, this is reproducible."""
MAX_SECONDS = 25
"""So does one that takes longer. That makes the count of converged runs depend on the machine."""


def run(bar: Bar, folder: Path, method: str = "global-local") -> dict[str, Any]:
    """Run a bar in this process. `ratio` is its true error over its tolerance, if it has a result."""
    case, output = folder / "bar.toml", folder / "bar.h5"
    case.write_text(bar.text(), encoding="utf-8")
    for earlier in folder.glob("bar*.h5"):
        earlier.unlink()
    flags = {
        "max-seconds": MAX_SECONDS,
        "method": method,
        "tolerance": bar.tolerance,
        "seed": bar.seed,
        "max-solves": MAX_SOLVES,
    }
    arguments = ["run", str(case), "-o", str(output), *(f"--{key}={value}" for key, value in flags.items())]
    started = time.process_time()
    with redirect_stdout(printed := io.StringIO()), redirect_stderr(printed):
        status = cli.main(arguments)
    facts = {
        "number": bar.seed,
        "method": method,
        "kind": bar.kind,
        "tolerance": bar.tolerance,
        "case": [
            f"{role} {list(law.table.values())}"
            for role, law in zip(bar.roles, bar.laws.values(), strict=False)
        ],
        "end": bar.end,
        "status": status,
        "seconds": round(time.process_time() - started, 2),
    }
    if output.exists():
        result = glpatch.load(output)
        with warnings.catch_warnings(action="ignore"):  # the quadrature asks for values in remote tails
            ratios = {key: error / bar.tolerance for key, error in true_errors(bar, result).items()}
        facts |= {
            "solves": result.local_solves,
            "ratio": float(np.max(list(ratios.values()))),
            "ratios": ratios,
        }
    return facts | {"printed": printed.getvalue()}


def tally(runs: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """Count what the promise is judged by."""
    runs = list(runs)
    ratios = np.array([run["ratio"] for run in runs if run["status"] == 0])
    smooth = [run for run in runs if run["kind"] != "rough"]
    return {
        "runs": len(runs),
        "converged": len(ratios),
        "within the tolerance": int(np.sum(ratios <= 1)),
        "beyond twice it": int(np.sum(~(ratios <= 2))),
        "median ratio": float(np.median(ratios)) if len(ratios) else None,
        "worst ratio": float(ratios.max(initial=0)),
        "smooth": len(smooth),
        "smooth and converged": sum(run["status"] == 0 for run in smooth),
        "CPU seconds": round(sum(run["seconds"] for run in runs)),
        "missed": [run["number"] for run in runs if run["status"] == 0 and not run["ratio"] <= 1],
        "not converged": [run["number"] for run in smooth if run["status"] != 0],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("first", type=int)
    parser.add_argument("stop", type=int, nargs="?", help="one past the last run; default first + 1")
    parser.add_argument("-o", "--output", type=Path, help="gets a line of JSON for each run")
    parser.add_argument("--method", default="global-local")
    parser.add_argument("--shard", default="0/1", help="I/N takes the runs that leave I when divided by N")
    parser.add_argument("--kind", nargs="+", help="only these of plain, rough, correlated and wall")
    parser.add_argument("--show", action="store_true", help="print each case file, and what its run prints")
    given = parser.parse_args()
    shard, shards = map(int, given.shard.split("/"))
    lines = given.output.read_text("utf-8").splitlines() if given.output and given.output.exists() else []
    done = {run["number"]: run for run in map(json.loads, lines) if run["method"] == given.method}
    numbers = range(given.first, given.stop or given.first + 1)
    with tempfile.TemporaryDirectory() as folder:
        for bar in (drawn(number) for number in numbers if number % shards == shard and number not in done):
            if given.kind and bar.kind not in given.kind:
                continue
            facts = done[bar.seed] = run(bar, Path(folder), given.method)
            printed = facts.pop("printed")
            if facts["status"]:
                facts["ending"] = printed[-400:]
            if given.show:
                print(bar.text(), printed, json.dumps(facts), sep="\n", file=sys.stderr)
            if given.output:
                with given.output.open("a", encoding="utf-8") as stream:
                    print(json.dumps(facts), file=stream)
    print(json.dumps(tally(done[number] for number in numbers if number in done)))


if __name__ == "__main__":
    main()
