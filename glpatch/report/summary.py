"""A result in words and tables, for the terminal, the report and the exports."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glpatch.common.errors import counted
from glpatch.results.quantity import Quantity
from glpatch.results.study import Study

type Table = list[list[str]]
"""Rows of text, the headings first."""


def extent(patches: int, variables: int) -> str:
    return f"{counted(patches, 'patch', 'patches')}, {counted(variables, 'variable')}"


def verdict(study: Study) -> str:
    record, options = study.record, study.record.options
    error = f"{max(study.errors.values()):.1e}" if study.errors else None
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


def warnings_of(study: Study) -> list[str]:
    ratios = errors_against_deviation(study)
    poor = [region for region in study.fields if ratios.get(region.name, 0) > 0.1]
    found = []
    if poor:
        worst = max(poor, key=lambda region: ratios[region.name])
        needed = min(0.03 * max(region.deviation / region.size, study.errors[region.name]) for region in poor)
        share = f"{ratios[worst.name]:.0%} of" if ratios[worst.name] < 1 else "larger than"
        found.append(
            f"in region '{worst.name}' the error is {share} the standard deviation, "
            "so variances and sensitivities there are unreliable. "
            f"Use --tolerance {max(10 ** np.floor(np.log10(needed)), 1e-12):.0e}"
        )
    for name, quantity in study.quantities.items():
        if study.variables and (error := quantity.error or 0) > max(
            0.1 * quantity.std, 1e-10 * abs(quantity.mean)
        ):
            found.append(
                f"the error of quantity '{name}', {error:.1e}, is over 10% of its standard deviation"
            )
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


def quantity_facts(study: Study, quantity: Quantity) -> dict[str, Any]:
    """Collect what is known of a quantity, as plain numbers."""
    levels = [0.05, 0.5, 0.95]
    facts = {
        "mean": quantity.mean,
        "std": quantity.std,
        "error": quantity.error,
        "quantiles": dict(zip(map(str, levels), quantity.quantile(levels).tolist(), strict=True)),
        "exceedance": [
            dict(zip(("limit", "probability", "doubt"), (limit, *quantity._exceedance(limit)), strict=True))
            for limit in quantity._limits
        ],
    }
    for key, total in [("sobol_first", False), ("sobol_total", True)]:
        facts[key] = (
            {}
            if study.inputs.sampled
            else dict(zip(study.variables, quantity.sobol(total).tolist(), strict=True))
        )
    return facts


def quantity_table(study: Study) -> tuple[Table, list[str]]:
    """Return a row for each quantity, and a sentence for each of their limits."""
    rows, sentences = [["quantity", "mean", "std", "error", "5%", "95%", "main input (total Sobol')"]], []
    for name, quantity in study.quantities.items():
        facts = quantity_facts(study, quantity)
        main = max(facts["sobol_total"].items(), key=lambda item: item[1], default=("", 0))
        numbers = [
            f"{value:.6g}"
            for value in (facts["mean"], facts["quantiles"]["0.05"], facts["quantiles"]["0.95"])
        ]
        error = "-" if quantity.error is None else f"{quantity.error:.1e}"
        rows.append(
            [
                name,
                numbers[0],
                f"{quantity.std:.4g}",
                error,
                *numbers[1:],
                f"{main[0]} {main[1]:.2f}" if main[1] else "-",
            ]
        )
        for entry in facts["exceedance"]:
            doubt = f", which is {entry['doubt']}" if entry["doubt"] else ""
            sentences.append(f"P({name} > {entry['limit']:g}) = {entry['probability']:.3g}{doubt}")
    return rows, sentences


def timing(study: Study) -> str:
    record = study.record
    parts = ", ".join(f"{activity} {seconds:.1f} s" for activity, seconds in record.seconds.items())
    ranks = counted(record.ranks, "rank")
    return f"{study.record.solves:,} patch solves in {sum(record.seconds.values()):.1f} s on {ranks}: {parts}"


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join(
            text.rjust(width) if i else text.ljust(width)
            for i, (text, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in table
    ]


def summary(study: Study) -> str:
    lines = ["", *aligned(region_table(study)), ""]
    if study.quantities:
        table, sentences = quantity_table(study)
        lines += [*aligned(table), *sentences, ""]
    return "\n".join(
        [*lines, timing(study), verdict(study), *(f"warning: {text}" for text in warnings_of(study))]
    )
