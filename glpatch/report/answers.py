"""The top of the report: the quantities, their limits, and the inputs that drive them."""

from collections.abc import Iterator, Sequence
from string import ascii_uppercase
from typing import Any

import numpy as np

from glpatch.common.errors import place
from glpatch.report import charts
from glpatch.report.doubts import Doubt, beside_probability, doubts_of, mesh_error_cell
from glpatch.report.markup import bars, chart, figure, heading, paragraph, rounded, row, significant, table
from glpatch.report.mesh_errors import mesh_table
from glpatch.report.probabilities import main_factors
from glpatch.report.summary import governing_sentences, mesh_note, share
from glpatch.results.study import Study

type Facts = dict[str, Any]
"""What `summary.quantity_facts` returns."""

_CARDS, _BARS = 16, 8
"""So many quantities get charts, those with limits first, and each shows so many inputs."""
_PLACES, _UNUSUAL, _MARKS = 4, 5, 12
"""The places or failure regions that are listed, the inputs for each region, and the marks on a picture."""
_RARE = 0.02
"""A histogram does not show a probability under this, so the tail gets a chart."""


def answers(study: Study, facts: dict[str, Facts]) -> Iterator[str]:
    yield heading(2, "Answers")
    meshes = mesh_note(study).replace("`", "")
    if not facts:
        yield paragraph("The problem names no quantity, so its answers are the fields below.")
        yield paragraph(meshes, "note")
        return
    doubts = doubts_of(study)
    if any(_events(entry) for entry in facts.values()):
        yield _limit_table(study, facts, doubts)
    yield _quantity_table(study, facts, doubts)
    yield paragraph(f"The error is the checked root mean square, in the quantity's unit. {meshes}", "note")
    if study.supplement.mesh_errors:
        rows, sentences = mesh_table(study)
        yield figure("The meshes' own error", table(rows, words=(0, 6)) + "".join(map(paragraph, sentences)))
    for name, marked in marks(facts).items():
        yield from _card(study, name, facts[name], [mark["label"] for mark in marked])
    if len(facts) > _CARDS:
        yield paragraph(f"At most {_CARDS} of the {len(facts):,} quantities are drawn.", "note")


def _drawn(facts: dict[str, Facts]) -> list[str]:
    varying = [name for name, entry in facts.items() if entry["varies"]]
    return sorted(varying, key=lambda name: not _events(facts[name]))[:_CARDS]


def _events(facts: Facts) -> list[tuple[str, dict[str, Any]]]:
    """List each limit's event in words, such as "> 398 K", with what is known of it."""
    return [
        (f"{sign} {entry['limit']:.10g} {facts['unit']}".strip(), entry)
        for sign, key in [(">", "exceedance"), ("<", "below")]
        for entry in facts[key]
    ]


def _probability(value: float, digits: int = 3) -> str:
    if value > 0.999:
        return f"1 − {1 - value:.1e}" if value < 1 else "1"
    return f"{value:.{digits - 1}e}" if 0 < value < 1e-3 else f"{value:.{digits}g}"


def _limit_table(study: Study, facts: dict[str, Facts], doubts: list[Doubt]) -> str:
    rows = [["event", "probability", "95% interval", "reliability index", "allowed", "importance", "remark"]]
    for name, entry in facts.items():
        for event, tail in _events(entry):
            probability, (low, high) = _probability(tail["probability"]), tail["interval"]
            interval = f"{_probability(low, 2)} to {_probability(high, 2)}"
            if high and not tail["probability"]:
                probability = f"under {high:.0e}"
                interval = ""
            of_model = beside_probability(
                doubts, study.answers[name], tail["limit"], 1 if event[0] == ">" else -1
            )
            remark = (
                "; ".join(filter(None, [tail["doubt"], *of_model])) or "checked by solves" * tail["checked"]
            )
            beta = "" if tail["beta"] is None else f"{tail['beta']:.2f}"
            allowed = f"{tail['allowed']:g}: {tail['verdict'].removeprefix('is ')}" if tail["allowed"] else ""
            factors = main_factors(tail["importance"])
            rows.append([f"{name} {event}", probability, interval, beta, allowed, factors, remark])
    return table(rows, words=(0, 4, 5, 6))


def _quantity_table(study: Study, facts: dict[str, Facts], doubts: list[Doubt]) -> str:
    rows = [
        ["quantity", "unit", "mean", "std", "5%", "95%", "error", "mesh error", "main inputs (total index)"]
    ]
    for name, entry in facts.items():
        main = [f"{label} ({index:.2f})" for label, index in _ranked(entry)[:3] if index >= 0.05]
        if not entry["varies"] and entry["error"]:
            main = ["none beyond its error"]
        mean, low, high = (
            rounded(value, entry["std"] * entry["varies"])
            for value in (entry["mean"], entry["quantiles"]["0.05"], entry["quantiles"]["0.95"])
        )
        std = significant(entry["std"])
        error = "-" if entry["error"] is None else f"{entry['error']:.1e}"
        rows.append(
            [
                name,
                entry["unit"],
                mean,
                std,
                low,
                high,
                error,
                mesh_error_cell(study, name, doubts),
                ", ".join(main),
            ]
        )
    return table(rows, words=(0, 1, 8))


def _ranked(facts: Facts) -> list[tuple[str, float]]:
    return sorted(facts["sobol_total"].items(), key=lambda item: -item[1])


def _card(study: Study, name: str, facts: Facts, labels: list[str]) -> Iterator[str]:
    sample = study.answers[name].sample
    unit = facts["unit"]
    events = _events(facts)
    parts = [chart("Distribution", charts.histogram(sample, [tail["limit"] for _, tail in events], unit))]
    if any(0 < tail["probability"] < _RARE for _, tail in events):
        parts.append(chart("Tail", charts.tails(sample, facts["exceedance"], facts["below"], unit)))
    if facts["sobol_total"]:
        parts.append(_main_inputs(facts))
    yield heading(3, name)
    if sentences := governing_sentences(study.answers[name]):
        yield paragraph(",".join(sentences) + ".")
    yield row(parts)
    details = [_failing_inputs(study, event, tail["inputs"]) for event, tail in events if tail["inputs"]]
    if facts["places"]:
        details.append(_places(facts["places"], labels))
    if details:
        yield row(details)


def _main_inputs(facts: Facts) -> str:
    entries = [
        (label, [total, facts["sobol_first"][label]], f"{total:.2f}")
        for label, total in _ranked(facts)[:_BARS]
        if total >= 0.005
    ]
    key = paragraph("Total Sobol' indices. The dark part is what the input causes alone.", "note")
    return figure("Main inputs", bars(entries) + key)


def _failing_inputs(study: Study, event: str, regions: Sequence[dict[str, Any]]) -> str:
    """Set a column for each failure region, and a row for each input that is unusual in one of them."""
    regions = regions[:_PLACES]
    medians = dict(zip(study.variables, study.inputs.basis.median, strict=True))
    names = dict.fromkeys(name for region in regions for name in list(region["values"])[:_UNUSUAL])
    headings = [f"in {share(region['share'])}" if len(regions) > 1 else "value" for region in regions]
    rows = [["input", "median", *headings]]
    for name in names:
        values = [medians[name], *(region["values"].get(name, medians[name]) for region in regions)]
        rows.append([name, *(rounded(value, 10 * np.ptp(values)) for value in values)])
    return figure(f"Most likely inputs for {event}", table(rows))


def marks(facts: dict[str, Facts]) -> dict[str, list[dict[str, Any]]]:
    """Letter the places where the first quantities' extremes occur, for the pictures of the fields."""
    letters = iter(ascii_uppercase[:_MARKS])
    return {
        name: [
            {"point": spot["point"], "label": letter}
            for spot, letter in zip(facts[name]["places"][:_PLACES], letters, strict=False)
        ]
        for name in _drawn(facts)
    }


def _places(spots: Sequence[dict[str, Any]], labels: list[str]) -> str:
    rows = [["mark", "region", "near", "how often"]]
    for spot, label in zip(spots[:_PLACES], labels + [""] * _PLACES, strict=False):
        rows.append([label, spot["region"], place(spot["point"]), share(spot["share"])])
    return figure("Where it occurs", table(rows, words=(1,), kind="places"))
