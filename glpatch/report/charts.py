"""The report's charts: quantities, convergence, degrees and timings."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from glpatch.results.quantity import Quantity
from glpatch.results.study import Study

_BARS, _LABELS = 12, 32


def _short(name: str) -> str:
    return name if len(name) <= 24 else f"{name[:11]}…{name[-12:]}"


def distribution(study: Study, quantity: Quantity) -> Figure:
    """Draw a histogram, and the Sobol' indices of the variables that matter most."""
    figure = Figure((10, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    low, high = quantity.quantile([1e-4, 1 - 1e-4])
    margin = 1e-9 * max(abs(low), abs(high))
    left.hist(
        quantity._sample,
        min(60, len(quantity._sample) // 8),
        range=(low - margin, high + margin),
        density=True,
    )
    left.set(xlabel="value", ylabel="density")
    left.xaxis.set_major_locator(MaxNLocator(5))
    for limit in quantity._limits:
        if abs(2 * limit - low - high) < 3 * (high - low):
            left.axvline(limit, color="tab:red", label=f"limit {limit:g}")
            left.legend()
    if study.inputs.sampled:
        right.remove()
        return figure
    first, total = quantity.sobol(), quantity.sobol(total=True)
    top = np.argsort(-total, kind="stable")[:_BARS][::-1]
    right.barh(np.arange(len(top)) + 0.2, first[top], 0.4, label="first order")
    right.barh(np.arange(len(top)) - 0.2, total[top], 0.4, label="total")
    right.set_yticks(range(len(top)), [_short(study.variables[i]) for i in top])
    right.set_xlabel("Sobol' index")
    right.legend(loc="lower right")
    return figure


def convergence(study: Study) -> Figure:
    """Draw the history beside the time that each activity took."""
    figure = Figure((10, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    iterating = study.record.history[0].relaxation is not None if study.record.history else False
    for key, style, label in [
        ("distance", "o-", "change of the traces" if iterating else "estimated error"),
        ("error", "s", "checked error"),
    ]:
        steps = [step for step in study.record.history if getattr(step, key)]
        left.plot(
            [step.iteration for step in steps], [getattr(step, key) for step in steps], style, label=label
        )
    left.axhline(study.record.tolerance, color="grey", linestyle="--", label="tolerance")
    left.set(xlabel="iteration", yscale="log")
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    left.legend()
    seconds = study.record.seconds
    right.barh(list(seconds)[::-1], list(seconds.values())[::-1])
    right.set_xlabel("seconds on rank 0")
    return figure


def partial_degrees(study: Study) -> Figure:
    """Draw the highest degree of each variable in each region."""
    regions = study.fields
    table = np.array([r.influence(len(study.variables))[1] for r in regions])
    figure = Figure((10, min(8, 1.6 + 0.25 * len(regions))), layout="constrained")
    frame = figure.subplots()
    drawn = frame.imshow(table, cmap="Blues", aspect="auto", interpolation="nearest", vmin=0)
    figure.colorbar(drawn, label="degree", ticks=MaxNLocator(integer=True))
    for axis, names in [(frame.xaxis, study.variables), (frame.yaxis, [r.name for r in regions])]:
        shown = range(0, len(names), -(-len(names) // _LABELS))
        axis.set_ticks(shown, [_short(names[i]) for i in shown])
    frame.tick_params("x", rotation=90)
    if max(table.shape) <= _LABELS:
        for (row, column), degree in np.ndenumerate(table):
            colour = "white" if degree > 0.6 * table.max() else "black"
            frame.text(column, row, str(degree or ""), ha="center", va="center", color=colour)
    return figure
