"""The findings of the nominal checks, as tables for the terminal and the report."""

import numpy as np

from glpatch.common.errors import place
from glpatch.report.summary import Table, aligned
from glpatch.results.review import Review

_ROUNDING = 1e-8
"""A sum under this share of its largest term is shown as 0."""


def findings(review: Review, most: int, estimates: bool) -> list[str]:
    """Lay a review out for a terminal, with `most` rows in a table, and with or without `estimates`."""
    lines = [*aligned(balance_table(review, most)), ""] if review.resultants else []
    for headings, *rows in [cover_table(review), *[estimate_table(review)] * estimates]:
        if rows:
            more = [f"and {len(rows) - most:,} more"] * (len(rows) > most)
            filled = [i for i in range(len(headings)) if any(row[i] != "-" for row in rows[:most])]
            lines += [*aligned([[row[i] for i in filled] for row in [headings, *rows[:most]]]), *more, ""]
    notes = [f"note: {note}" for note in review.notes]
    return [*lines, *notes, *(f"warning: {warning}" for warning in review.warnings)]


def balance_table(review: Review, most: int | None = None) -> Table:
    """List what each load and support puts into the body, and their sum, in at `most` so many rows."""
    rows = [["balance at the medians", *review.axes]]
    values = np.array([each.values for each in review.resultants]).reshape(-1, len(review.axes))
    names = [
        f"reaction of {each.name}" if each.kind == "support" else each.name.removeprefix("the ")
        for each in review.resultants
    ]
    shown = np.arange(len(names))
    if most is not None and len(names) > most:
        shown = np.sort(np.argsort(-np.abs(values).max(axis=1), kind="stable")[: most - 1])
    rows += [[names[i], *_figures(values[i])] for i in shown]
    if len(shown) < len(names):
        rows.append([f"{len(names) - len(shown):,} more", *_figures(np.delete(values, shown, 0).sum(axis=0))])
    total = values.sum(axis=0)
    total[np.abs(total) <= _ROUNDING * np.abs(values).max(initial=0)] = 0
    return [*rows, ["sum", *(f"{value:.2g}" for value in total)]]


def _figures(values: np.ndarray) -> list[str]:
    return [f"{value + 0:.6g}" for value in values]


def cover_table(review: Review) -> Table:
    """Say what each patch covers, and what acts on its surfaces."""
    rows = [["patch", "covers", "volume", "on the domain's boundary", "new surface", "on that"]]
    for cover in review.covers:
        rows.append(
            [
                cover.patch,
                f"{place(cover.box[0])} to {place(cover.box[1])}",
                f"{cover.volume:.4g}",
                _conditions(cover.inherited) or "-",
                f"{cover.new_area:.4g}" if cover.new_area else "-",
                _conditions(cover.on_new) or ("nothing" if cover.new_area else "-"),
            ]
        )
    return rows


def _conditions(names: list[str]) -> str:
    return "; ".join(name.removeprefix("the ") for name in names)


def estimate_table(review: Review) -> Table:
    """Give each quantity at the medians, on these meshes and with cells of one degree more."""
    rows = [["quantity", "at the medians", "one degree higher", "mesh error", "mostly from"]]
    for name, estimate in review.estimates.items():
        source = "the domain" if estimate.region == "outside" else f"patch '{estimate.region}'"
        rows.append(
            [
                name,
                f"{estimate.nominal:.6g}",
                f"{estimate.nominal + estimate.change:.6g}",
                "unbounded" if estimate.corner else f"{abs(estimate.change):.1e}",
                "a singular point" if estimate.corner else source if estimate.change else "-",
            ]
        )
    return rows
