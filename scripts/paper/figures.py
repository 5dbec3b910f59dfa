"""Our values beside the published ones: plots, maps and tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from glpatch import Result

_SERIES = {
    "error": "error",
    "rho": "Aitken's ρ",
    "samples_patch4": "samples, patch 4",
    "terms_w4": "terms of w, patch 4",
    "terms_lambda4": "terms of λ, patch 4",
}
_KEY = "lines: glpatch; circles: published"


def _curves(frame: Any, ours: dict[str, list[float]], published: dict[str, list[float]]) -> None:
    for i, (label, values) in enumerate(ours.items()):
        steps = np.arange(1, len(values) + 1)
        frame.plot(steps, values, color=f"C{i}", label=label)
        frame.plot(steps, published[label][: len(values)], "o", color=f"C{i}", fillstyle="none", markersize=4)
    frame.set(xlabel="iteration", yscale="log")
    frame.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def relaxations(runs: dict[str, Any], published: dict[str, Any]) -> Figure:
    frame = (figure := Figure((8, 4.5), layout="constrained")).subplots()
    _curves(frame, {rho: run["error"] for rho, run in runs.items()}, published)
    frame.set(ylabel="error", title=f"Isotropic case, threshold 1e-3 ({_KEY})")
    figure.legend(title="ρ", loc="outside right center")
    return figure


def thresholds(cases: dict[str, Any], published: dict[str, Any]) -> Figure:
    figure = Figure((14, 6), layout="constrained")
    for frames, (name, runs) in zip(figure.subplots(len(cases), len(_SERIES)), cases.items(), strict=True):
        for frame, (key, title) in zip(frames, _SERIES.items(), strict=True):
            _curves(frame, {threshold: run[key] for threshold, run in runs.items()}, published[name][key])
            frame.set_title(title)
        frames[0].set_ylabel(name)
        frames[0].legend(title="threshold")
    figure.suptitle(_KEY)
    return figure


def maps(results: dict[str, Result]) -> Figure:
    """Draw the mean, the variance, and the sensitivity to each variable."""
    figure = Figure((14, 9), layout="constrained")
    points = (np.indices((320, 40))[::-1].reshape(2, -1).T + 0.5) / 20
    for frames, (name, result) in zip(figure.subplots(len(results), 18), results.items(), strict=True):
        fields = [result.mean(points), result.variance(points), *result.sensitivity(points)]
        titles, largest = ["mean", "variance", *result.variables], np.max(fields[2:])
        for i, (frame, field, title) in enumerate(zip(frames, fields, titles, strict=True)):
            limit = largest if i > 1 else None
            drawn = frame.imshow(field.reshape(320, 40), origin="lower", vmin=0, vmax=limit)
            frame.set(title=title, xticks=[], yticks=[], ylabel=name * (i == 0))
            if i in (0, 1, 17):
                figure.colorbar(drawn, ax=frame, aspect=40, fraction=0.15)
    return figure


def deviations(runs: dict[str, Any], published: dict[str, Any]) -> Iterator[str]:
    yield "| ρ | largest relative difference while the published error is above 1e-4 |\n|---|---|"
    for rho, run in runs.items():
        theirs = np.array(published[rho][: len(run["error"])])
        yield f"| {rho} | {np.abs(run['error'] / theirs - 1)[theirs > 1e-4].max():.2%} |"


def plateaus(cases: dict[str, Any], published: dict[str, Any]) -> Iterator[str]:
    """Tabulate the medians of the second half of the iterations, the published one in brackets."""
    keys = [key for key in _SERIES if key != "rho"]
    yield f"| case | threshold | {' | '.join(_SERIES[key] for key in keys)} |\n{'|---' * 6}|"
    for name, runs in cases.items():
        for threshold, run in runs.items():
            late = slice(len(run["error"]) // 2, len(run["error"]))
            cells = [
                "{0:{2}} ({1:{2}})".format(
                    np.median(run[key][late]),
                    np.median(published[name][key][threshold][late]),
                    ".1e" if key == "error" else ".0f",
                )
                for key in keys
            ]
            yield f"| {name} | {threshold} | {' | '.join(cells)} |"


def partial_degrees(ours: dict[str, Any], published: dict[str, Any]) -> Iterator[str]:
    yield "| | degrees | published | terms | published |\n|---|---|---|---|---|"
    for name in ours:
        both = ours[name], published[name]
        cells = [" ".join(map(str, basis["degrees"])) for basis in both] + [str(b["terms"]) for b in both]
        yield f"| {name.replace('lambda', 'λ')} | {' | '.join(cells)} |"
