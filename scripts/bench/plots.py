"""The benchmark's plots."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bench.processes import Facts


def baselines(frame: Any, facts: Facts) -> None:
    for name, rungs in facts.items():
        frame.loglog([run["error"] for run in rungs], [run["seconds"] for run in rungs], "o-", label=name)
    frame.set(xlabel="true error, worst region", ylabel="seconds", title="Strip with 8 patches")


def patches(frame: Any, facts: Facts) -> None:
    counts = 8, 32, 128
    for key, label in {"seconds": "time", "solves": "solves", "megabytes": "memory", "file": "file"}.items():
        frame.loglog(
            counts, [facts[f"strip, {n}"][key] / facts["strip, 8"][key] for n in counts], "o-", label=label
        )
    frame.set(xlabel="patches", ylabel="against 8 patches", title="Growth")


def projection(frame: Any, facts: Facts) -> None:
    for name, case in facts.items():
        frame.loglog(list(map(int, case["projected"])), list(case["projected"].values()), "--", label=name)
    frame.set(xlabel="ranks", ylabel="seconds after set-up", title="Projection, not a measurement")


def draw(parts: dict[str, Facts], path: Path) -> None:
    plots = [plot for plot in (baselines, patches, projection) if plot.__name__ in parts]
    if plots:
        figure = Figure((4.5 * len(plots), 3.8), layout="constrained")
        for plot, frame in zip(plots, figure.subplots(1, len(plots), squeeze=False)[0], strict=True):
            plot(frame, parts[plot.__name__])
            frame.legend(fontsize=8)
        figure.savefig(path)
