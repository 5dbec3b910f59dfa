"""A result in words and tables, for the terminal, the report and the exports."""

import time
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from glpatch.common.errors import counted, place
from glpatch.report.doubts import beside_probability, doubts_of, mesh_error_cell, warnings_for
from glpatch.report.probabilities import (
    design_verdict,
    event_name,
    measurement_warnings,
    tail_sentences,
    unsolvable_sentences,
)
from glpatch.results.answer import Answer
from glpatch.results.quantity import Quantity
from glpatch.results.review import Review
from glpatch.results.study import UNRELIABLE, Study
from glpatch.results.tails import tail_of
from glpatch.results.verdicts import call_of

type Table = list[list[str]]
"""Rows of text, the headings first."""

_ADVISED = 0.03
"""The advice on an error that is too large aims at this share of the standard deviation."""
_CONSTANT = 0.01
"""A quantity that does not vary needs no warning if its relative error is this share of the tolerance."""
_ROWS, _WARNINGS, _INPUTS = 24, 5, 4
"""The terminal gets at most so many rows in a table, warnings of one kind, and inputs or places in a line."""


def extent(patches: int, variables: int) -> str:
    return f"{counted(patches, 'patch', 'patches')}, {counted(variables, 'variable')}"


def verdict(study: Study) -> str:
    if study.prior:
        readings = counted(len(study.observations), "reading")
        return f"These figures are under the posterior from {readings}. In its run: {verdict(study.prior)}"
    record = study.record
    options = study.record.options
    error = f"{max(study.errors.values()):.1e}" if study.errors else None
    if study.is_of_limits:
        samples = 0 if study.supplement.germs is None else len(study.supplement.germs)
        limits = (
            f"The limits are not all supported: {record.shortfall}."
            if record.shortfall
            else "The probabilities come from true solves."
        )
        return (
            f"{limits} The moments come from {samples:,} samples, to which the tolerance does not "
            f"apply: the 95% interval of the mean is {error} in the worst region."
        )
    meets_tolerance = study.errors and max(study.errors.values()) <= options["tolerance"]
    if (
        record.shortfall
        and meets_tolerance
        and not study.inputs.sampled
        and any(part.tolerance for part in record.quantities)
    ):
        return (
            f"The checked error of u, {error}, is within the tolerance of {options['tolerance']:g}, "
            f"but the run stopped short of a quantity's own: {record.shortfall}."
        )
    if record.shortfall:
        known = f"a checked error of {error}" if error else "an error that was not checked"
        return (
            f"Tolerance {options['tolerance']:g} not reached: {record.shortfall}. "
            f"The best result has {known}."
        )
    if options["iterations"]:
        return (
            f"Stopped after {counted(options['iterations'], 'iteration')}, as asked. Checked error: {error}."
        )
    if options["method"] == "paper":
        return (
            f"Converged at the cross-validation threshold {options['tolerance']:g}. Checked error: {error}."
        )
    what = "the 95% interval of the mean is" if study.inputs.sampled else "the checked error is"
    return f"Tolerance {options['tolerance']:g} met: {what} {error} in the worst region."


def errors_against_deviation(study: Study) -> dict[str, float]:
    """Return each region's error over its standard deviation, where either is more than rounding."""
    return {
        region.name: study.errors[region.name] * region.size / region.deviation
        if region.deviation
        else np.inf
        for region in study.fields
        if study.errors
        and study.variables
        and max(study.errors[region.name] * region.size, region.deviation) > 1e-10 * region.size
    }


def withheld(study: Study) -> str | None:
    """Say why a run's statistics are not shown, if it was cut short before its fits could support any."""
    if not study.is_unsupported:
        return None
    return (
        "The run ended before its samples could support deviations, quantiles, indices or probabilities, "
        "so none are given. Go on with --resume and a larger limit"
    )


def mesh_note(study: Study) -> str:
    note = "The errors and intervals leave out the meshes' own error"
    if study.supplement.mesh_errors:
        return f"{note}, which is estimated apart."
    if study.supplement.review and study.supplement.review.estimates:
        note += ", which is given apart for the medians"
    if study.record.scripted or not study.record.refinable:
        return f"{note}; to see it, solve again on finer meshes."
    return f"{note}; `glpatch verify --mesh` estimates it."


def warnings_of(study: Study) -> list[str]:
    """List what the user should know, each with what to do about it."""
    if withheld(study):  # the others rest on the statistics
        return list((study.supplement.review or Review()).warnings)
    return [
        *study.supplement.warnings,
        *(study.supplement.review or Review()).warnings,
        *(() if study.is_of_limits else _region_warnings(study)),
        *(() if study.is_of_limits else _quantity_warnings(study)),
        *measurement_warnings(study),
        *warnings_for(doubts_of(study)),
    ]


def cautions(study: Study) -> list[str]:
    """List all that an export must carry with its figures: the warnings, and a tolerance that was missed."""
    return warnings_of(study) if study.record.converged else [verdict(study), *warnings_of(study)]


def _power_of_ten_below(number: float) -> str:
    return f"{10 ** np.floor(np.log10(number)):.0e}"


def _remedy(study: Study, advice: str) -> str:
    """Return the advice, unless the run fell short of what it was asked already."""
    if study.record.shortfall:
        return "Let the run reach its tolerance first"
    return f"{advice}{', without a fixed number of iterations' * bool(study.record.options['iterations'])}"


def _region_warnings(study: Study) -> list[str]:
    ratios = errors_against_deviation(study)
    poor = [region for region in study.fields if ratios.get(region.name, 0) > UNRELIABLE]
    if not poor:
        return []
    worst = max(poor, key=lambda region: ratios[region.name])
    needed = min(_ADVISED * max(region.deviation / region.size, study.errors[region.name]) for region in poor)
    share = f"{ratios[worst.name]:.0%} of" if ratios[worst.name] < 1 else "larger than"
    return [
        f"in region '{worst.name}' the error is {share} the standard deviation, "
        "so variances, sensitivities and quantiles there are unreliable. "
        + _remedy(study, f"Use --tolerance {_power_of_ten_below(max(needed, 1e-12))}")
    ]


def _quantity_warnings(study: Study) -> list[str]:
    """Name the quantities with a large error. One that meets a tolerance of its own is as the user wants."""
    found = []
    for name, answer in study.answers.items() if study.variables else ():
        error = answer.record.error or 0
        constant = not answer.varies and error < _CONSTANT * study.record.tolerance * abs(answer.mean)
        allowed = max(answer.record.tolerance or 0, UNRELIABLE * answer.std, 1e-10 * abs(answer.mean))
        if error > allowed and not constant:
            needed = _power_of_ten_below(_ADVISED * max(answer.std, error))
            found.append(
                f"the error of quantity '{name}', {error:.1e}, is over 10% of its standard deviation. "
                + _remedy(study, f"Give the quantity tolerance = {needed} and resume")
            )
    if len(found) > _WARNINGS:
        found[_WARNINGS:] = [f"the same holds for {len(found) - _WARNINGS:,} more quantities"]
    return found


def region_table(study: Study) -> Table:
    ratios = errors_against_deviation(study)
    solves = ["", *(str(patch.solves) for patch in study.record.patches)]
    return [["region", "error", "error / std", "terms", "solves"]] + [
        [
            region.name,
            f"{study.errors[region.name]:.1e}" if study.errors else "-",
            f"{ratios[region.name]:.1e}" if region.name in ratios else "-",
            str(region.term_count or "-"),
            count,
        ]
        for region, count in zip(study.regions, solves, strict=True)
    ]


def _tails(answer: Answer, side: int) -> list[dict[str, Any]]:
    allowed = answer.record.allowed
    tails = [tail_of(answer, *limit, explained=True) for limit in answer.limits if limit[1] == side]
    return [
        asdict(tail)
        | {
            "beta": tail.beta if np.isfinite(tail.beta) else None,
            "allowed": allowed,
            "verdict": call_of(tail, allowed) if allowed else None,
        }
        for tail in tails
    ]


def _indices(answer: Answer) -> list[dict[str, float]]:
    """Return the first-order and the total indices, by label."""
    if answer.inputs.sampled:
        return [{}, {}]
    return [dict(zip(answer.inputs.labels, row, strict=True)) for row in answer.sobol(quick=True).tolist()]


def quantity_facts(study: Study, quantity: Quantity) -> dict[str, Any]:
    """Collect what is known of a quantity, as plain numbers."""
    answer = study.answers[quantity.name]
    levels = [0.05, 0.5, 0.95]
    first, total = _indices(answer)
    return {
        "mean": answer.mean,
        "std": answer.std,
        "varies": answer.varies,
        "error": answer.record.error,
        "unit": answer.record.unit,
        "tolerance": answer.record.tolerance,
        "quantiles": dict(zip(map(str, levels), np.quantile(answer.sample, levels).tolist(), strict=True)),
        "exceedance": _tails(answer, 1),
        "below": _tails(answer, -1),
        "places": answer.places(),
        "governing": answer.governing(),
        "sobol_first": first,
        "sobol_total": total,
    }


def share(value: float) -> str:
    return f"{value:.0%}" if value > 0.005 else "under 1%"


def _place_sentences(answer: Answer) -> list[str]:
    spots = [
        f"{place(s['point'])} in '{s['region']}' ({share(s['share'])})" for s in answer.places()[:_INPUTS]
    ]
    return [f"{answer.record.name} occurs at {', '.join(spots)}"] if spots else []


def governing_sentences(answer: Answer) -> list[str]:
    """Say which load cases govern an envelope: over the whole law, and where it passes each limit."""
    cases = [f"'{name}' ({share(part)})" for name, part in answer.governing().items()]
    if not cases:
        return []
    sentences = [f"{answer.record.name} is governed by load case {', '.join(cases[:_INPUTS])}"]
    basis = answer.inputs.basis
    for limit, side in () if answer.inputs.sampled else answer.limits:
        failures = tail_of(answer, limit, side, explained=True).inputs
        germs = [basis.germs([[failure["values"][name] for name in basis.names]]) for failure in failures]
        if names := dict.fromkeys(f"'{name}'" for row in germs for name in answer.governing(row)):
            sentences.append(f"  and where {event_name(answer, limit, side)}, by {' and '.join(names)}")
    return sentences


def quantity_table(study: Study, most: int | None = None) -> tuple[Table, list[str]]:
    """Return a row for each quantity, and sentences on their limits and places.

    If there are more than `most` quantities, those with limits come first.
    """
    answers = list(study.answers.values())
    if most is not None and len(answers) > most:
        answers = sorted(answers, key=lambda a: not a.limits)[:most]
    rows = [["quantity", "mean", "std", "error", "mesh error", "5%", "95%", "main input (total Sobol')"]]
    sentences = []
    doubts = doubts_of(study)
    for answer in answers:
        record = answer.record
        label, index = max(_indices(answer)[1].items(), key=lambda item: item[1], default=("", 0))
        rows.append(
            [
                f"{record.name} [{record.unit}]" if record.unit else record.name,
                f"{answer.mean:.6g}",
                f"{answer.std:.4g}",
                "-" if record.error is None else f"{record.error:.1e}",
                mesh_error_cell(study, record.name, doubts),
                *(f"{value:.6g}" for value in np.quantile(answer.sample, [0.05, 0.95])),
                f"{label} {index:.2f}" if index else "-",
            ]
        )
        if study.variables and record.error and not answer.varies:
            sentences.append(f"{record.name} does not vary beyond its error")
        sentences += _place_sentences(answer) + governing_sentences(answer)
        for limit, side in () if study.is_cut_short else answer.limits:
            sentences += tail_sentences(
                event_name(answer, limit, side), tail_of(answer, limit, side, explained=True)
            )
            sentences += [f"  {remark}" for remark in beside_probability(doubts, answer, limit, side)]
    if study.is_cut_short and any(answer.limits for answer in answers):
        sentences.append("The run ended before its check, so no probability of a limit is given.")
    if left := len(study.answers) - len(answers):
        sentences.append(f"{left:,} more quantities are in the report and the export.")
    return rows, sentences


def timing(study: Study, whole: float | None = None) -> str:
    """Give the recorded times. The rest of the `whole` seconds went on what came after the record."""
    seconds = dict(study.record.seconds)
    if whole is not None:
        seconds["saving and summary"] = whole - sum(seconds.values())
    parts = ", ".join(f"{activity} {spent:.1f} s" for activity, spent in seconds.items())
    ranks = counted(study.record.ranks, "rank")
    return f"{study.record.solves:,} patch solves in {sum(seconds.values()):.1f} s on {ranks}: {parts}"


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join(
            text.rjust(width) if i else text.ljust(width)
            for i, (text, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in table
    ]


def worst_first(study: Study) -> Table:
    """Return the table of regions; if it is long, in the order of their errors."""
    headings, *rows = region_table(study)
    if len(rows) > _ROWS:
        rows.sort(key=lambda row: -study.errors.get(row[0], 0))
    return [headings, *rows]


def _worst_regions(study: Study) -> list[str]:
    table = worst_first(study)
    shown = _ROWS // 2
    if len(study.regions) <= _ROWS:
        return aligned(table)
    return [
        *aligned(table[: 1 + shown]),
        f"{len(study.regions) - shown:,} more regions have no larger errors.",
    ]


def summary(study: Study, started: float) -> str:
    """Write what a run prints at its end. It began at `started`, by `time.perf_counter`."""
    lines = ["", *_worst_regions(study), ""]
    if reason := withheld(study):
        lines += [f"{reason}.", ""]
    elif study.quantities:
        table, sentences = quantity_table(study, _ROWS)
        lines += [*aligned(table), *sentences, ""]
    if sentences := unsolvable_sentences(study):
        lines += [*sentences, ""]
    if not study.is_cut_short and (judged := design_verdict(study)):
        lines += [judged[1], ""]
    warnings = [f"warning: {text}" for text in warnings_of(study)]
    times = timing(study, time.perf_counter() - started)  # last, since the statistics above take time
    return "\n".join([*lines, times, mesh_note(study), verdict(study), *warnings])
