"""Each part's facts as a Markdown table."""

from collections.abc import Callable, Iterator

import numpy as np

from bench import automatic, cases, compare, decks, million, peers
from bench.processes import Facts

type Rows = Iterator[list[str]]


def _seconds_at(rungs: list[Facts], error: float) -> tuple[float, str]:
    """Interpolate the time at which a ladder reaches `error`. If it never does, bound that by its first."""
    for before, after in zip(rungs, rungs[1:], strict=False):
        if after["error"] <= error < before["error"]:
            errors, seconds = np.log([[after[key], before[key]] for key in ("error", "seconds")])
            return float(np.exp(np.interp(np.log(error), errors, seconds))), ""
    return rungs[0]["seconds"], "over " if rungs[0]["error"] > error else "under "


def baselines(facts: Facts) -> Rows:
    ours = next(run for run in facts["global-local"] if run["setting"] == 1e-5)
    yield ["Method", "Setting: seconds, true error", f"Seconds at {ours['error']:.1e}", "Against the default"]
    for name, rungs in facts.items():
        seconds, bound = _seconds_at(rungs, ours["error"])
        runs = "; ".join(f"{run['setting']:g}: {run['seconds']:.1f}, {run['error']:.1e}" for run in rungs)
        yield [name, runs, f"{bound}{seconds:.1f}", f"{bound}{seconds / ours['seconds']:.1f}"]


def monolithic(facts: Facts) -> Rows:
    yield ["Case", "True error", "Monolithic: whole solves × patches", "Seconds", "Default: seconds", "Ratio"]
    for name, case in facts.items():
        whole = case["monolithic"]
        seconds, bound = _seconds_at(case["default"], whole["error"])
        opposite = {"": "", "over ": "under ", "under ": "over "}[bound]
        times = (
            f"{whole['seconds']:.1f}",
            f"{bound}{seconds:.1f}",
            f"{opposite}{whole['seconds'] / seconds:.1f}",
        )
        yield [name, f"{whole['error']:.1e}", f"{whole['solves']:,}", *times]


def runs(facts: Facts) -> Rows:
    yield [
        "Run",
        "Tolerance",
        "True error",
        "Patch solves",
        "Global solves",
        "Seconds",
        "Peak MB",
        "File MB",
        "Rank 0's time",
    ]
    for name, run in facts.items():
        errors = f"{run.get('setting', 1e-5):.0e}", f"{run['error']:.1e}" if "error" in run else "-"
        sizes = f"{run['megabytes']:,.0f}", f"{run['file']:.0f}"
        yield [
            name,
            *errors,
            f"{run['solves']:,}",
            str(run.get("global solves") or "-"),
            f"{run['seconds']:.1f}",
            *sizes,
            run["parts"],
        ]


def patch(facts: Facts) -> Rows:
    yield ["Nodes", *(f"{name} (ms)" for name in next(iter(facts.values())))]
    yield from ([nodes, *(f"{ms:.2f}" for ms in times.values())] for nodes, times in facts.items())


def accuracy(facts: Facts) -> Rows:
    yield ["Count", "Value"]
    yield from ([name, str(value)] for name, value in facts.items())


def closed_forms(facts: Facts) -> Rows:
    yield ["Case", *next(iter(facts.values()))]
    yield from ([name, *row.values()] for name, row in facts.items())


def surrogate(facts: Facts) -> Rows:
    million = facts["million"]
    yield ["Task", "Cost"]
    yield ["`glpatch --help`", f"{facts['help']:.2f} s"]
    yield ["Start Python and load a result", f"{facts['load']:.2f} s"]
    yield [
        "A million evaluations of a quantity",
        f"{million['seconds']:.1f} s, {million['megabytes']:.0f} MB",
    ]
    yield ["A stock full solve", f"{1e3 * million['stock']:.0f} ms"]
    yield ["Full solve over one evaluation", f"{1e6 * million['stock'] / million['seconds']:,.0f}"]


def projection(facts: Facts) -> Rows:
    ranks = [str(count) for count in cases.PROJECTED_RANKS]
    yield [
        "Case",
        "Measured, 1 rank",
        "Fitting",
        "Global solves",
        "Other",
        "kB per task",
        *ranks,
        "Gain on 128",
    ]
    for name, case in facts.items():
        shares = [f"{seconds / case['measured']:.1%}" for seconds in case["serial"].values()]
        projected = [f"{case['projected'][count]:.1f}" for count in ranks]
        gain = f"{case['projected']['1'] / case['projected']['128']:.1f}"
        yield [name, f"{case['measured']:.1f}", *shares, f"{case['task_bytes'] / 1e3:.0f}", *projected, gain]


_TABLES: dict[str, Callable[[Facts], Rows]] = {
    table.__name__: table for table in (baselines, monolithic, patch, accuracy, surrogate, projection)
} | {"million": million.table, "memory": million.table, "tails": closed_forms, "limits": closed_forms}
_TABLES |= {
    "automatic": automatic.table,
    "decks": decks.table,
    "peers": peers.table,
    "compare": compare.table,
}


def markdown(part: str, facts: Facts) -> str:
    head, *rows = _TABLES.get(part, runs)(facts)
    return "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *rows])
