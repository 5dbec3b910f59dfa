"""The report's charts. Each is narrow enough to be read on a phone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from glpatch.common.text import printable
from glpatch.results.study import Study

STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "font.size": 9,
    "svg.fonttype": "none",  # the browser sets the text, so every script that it knows is shown
    "svg.hashsalt": "glpatch",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 6),
    "legend.frameon": False,
}
_BLUE, _RED = "#2b6cb0", "#c53030"
_LABELS = 12
"""The most names along an axis."""

_SEEN = 20
"""A tail is drawn as far as this many samples lie beyond."""


def _frame(height: float = 2.3) -> tuple[Figure, Axes]:
    figure = Figure((3.8, height), layout="constrained")
    return figure, figure.subplots()


def _short(name: str) -> str:
    name = printable(name)
    return name if len(name) <= 16 else f"{name[:7]}…{name[-8:]}"


def _logarithmic(frame: Axes) -> None:
    """Label whole decades, in plain text: the default labels need the parser that users' text must avoid."""
    frame.set_yscale("log")
    low, high = np.log10(frame.get_ylim())
    frame.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    frame.yaxis.set_major_locator(LogLocator(numticks=7))
    frame.yaxis.set_major_formatter(
        FuncFormatter(lambda value, _: "10" + str(round(np.log10(value))).translate(raised))
    )
    frame.yaxis.set_minor_formatter(NullFormatter())


def _value_axis(frame: Axes, unit: str) -> None:
    """Leave room for the digits that a narrow range needs."""
    low, high = frame.get_xlim()
    digits = np.log10(max(abs(low), abs(high)) / (high - low))
    frame.xaxis.set_major_locator(
        MaxNLocator(5 if digits < 2 else 3 if digits < 6 else 2, steps=[1, 2, 2.5, 5, 10])
    )
    frame.set_xlabel(f"value ({_short(unit)})" if unit else "value")


def histogram(sample: np.ndarray, limits: Sequence[float], unit: str) -> Figure:
    """Draw a sorted sample, with the limits that lie near it."""
    figure, frame = _frame()
    low, high = np.quantile(sample, [1e-4, 1 - 1e-4])
    margin = 1e-9 * max(abs(low), abs(high)) or 1e-300
    counts, edges = np.histogram(sample, np.clip(len(sample) // 16, 4, 60), (low - margin, high + margin))
    frame.stairs(counts, edges, fill=True, color=_BLUE)
    for limit in limits:
        if abs(2 * limit - low - high) < 3 * (high - low):
            frame.axvline(limit, color=_RED)
            frame.annotate(
                f" {limit:g}",
                (limit, 1),
                xycoords=("data", "axes fraction"),
                color=_RED,
                rotation=90,
                va="top",
                ha="right",
            )
    frame.set(yticks=[], ylabel="density")
    _value_axis(frame, unit)
    return figure


def tails(sample: np.ndarray, above: Sequence[dict], below: Sequence[dict], unit: str) -> Figure:
    """Draw the probability of passing each value, and those of the limits with their intervals.

    Dots lead on from the end of the sample to the limits that are rarer.
    """
    figure, frame = _frame()
    beyond = np.unique(np.geomspace(min(_SEEN, len(sample) // 2), len(sample) - 1, 200).astype(int))
    for entries, values, style, label in [
        (above, sample[::-1], "-", "above"),
        (below, sample, "--", "below"),
    ]:
        if entries:
            frame.plot(values[beyond], beyond / len(sample), style, color=_BLUE, label=label)
            end = beyond[0] / len(sample), values[beyond[0]]
            rarer = [(e["probability"], e["limit"]) for e in entries if 0 < e["probability"] < end[0]]
            frame.plot(*np.array(sorted([end, *rarer])).T[::-1], ":", color=_BLUE)
        for entry in entries:
            if entry["probability"] > 0:
                frame.plot(entry["limit"], entry["probability"], "o", color=_RED, markersize=4)
                low, high = entry["interval"]
                frame.vlines(entry["limit"], max(low, entry["probability"] / 100), high, color=_RED)
    _logarithmic(frame)
    frame.set_ylim(top=1.2)
    frame.set_ylabel(
        "probability" if above and below else f"probability of lying {'above' if above else 'below'}"
    )
    frame.grid(alpha=0.3)
    if above and below:
        frame.legend()
    _value_axis(frame, unit)
    return figure


def convergence(study: Study) -> Figure:
    figure, frame = _frame(2.6)
    history = study.record.history
    iterating = bool(history) and history[0].relaxation is not None
    for key, style, label in [
        ("distance", "o-", "change of the traces" if iterating else "estimated error"),
        ("error", "s", "checked error"),
    ]:
        steps = [step for step in history if getattr(step, key)]
        frame.plot(
            [s.iteration for s in steps], [getattr(s, key) for s in steps], style, label=label, markersize=4
        )
    frame.axhline(study.record.tolerance, color="grey", linestyle="--", label="tolerance")
    frame.set_xlabel("iteration")
    frame.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _logarithmic(frame)
    figure.legend(loc="outside upper center", ncols=2, fontsize=8)
    return figure


def partial_degrees(study: Study) -> Figure:
    """Draw the highest degree of each variable in each region."""
    regions = study.fields
    figure, frame = _frame(min(3.2, 1.4 + 0.2 * len(regions)))
    drawn = frame.imshow(
        study.influence.degrees, cmap="Blues", aspect="auto", interpolation="nearest", vmin=0
    )
    figure.colorbar(drawn, label="degree", ticks=MaxNLocator(integer=True))
    for axis, names in [(frame.xaxis, study.variables), (frame.yaxis, [r.name for r in regions])]:
        shown = range(0, len(names), -(-len(names) // _LABELS))
        axis.set_ticks(shown, [_short(names[i]) for i in shown])
    frame.tick_params("x", rotation=90)
    return figure
