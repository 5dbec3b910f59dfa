"""The top of the report: the quantities, their limits, and the inputs that drive them."""

from collections.abc import Iterator
from typing import Any

from glpatch.report import charts
from glpatch.report.markup import bars, chart, figure, heading, paragraph, rounded, row, table
from glpatch.results.study import Study

type Facts = dict[str, Any]
"""What `summary.quantity_facts` returns."""

_CARDS, _BARS = 16, 8
"""So many quantities get charts, those with limits first, and each shows so many inputs."""


def answers(study: Study, facts: dict[str, Facts]) -> Iterator[str]:
    yield heading(2, "Answers")
    if not facts:
        yield paragraph("The problem names no quantity, so its answers are the fields below.")
        return
    if any(_events(entry) for entry in facts.values()):
        yield _limit_table(facts)
    yield _quantity_table(facts)
    varying = [name for name, entry in facts.items() if entry["std"] > 1e-12 * abs(entry["mean"])]
    for name in sorted(varying, key=lambda name: not _events(facts[name]))[:_CARDS]:
        yield from _card(study, name, facts[name])
    if len(varying) > _CARDS:
        yield paragraph(f"Only {_CARDS} of the {len(facts):,} quantities are drawn.", "note")


def _events(facts: Facts) -> list[tuple[str, dict[str, Any]]]:
    """List each limit's event in words, such as "> 398 K", with what is known of it."""
    return [
        (f"{sign} {entry['limit']:.10g} {facts.get('unit', '')}".strip(), entry)
        for sign, key in [(">", "exceedance"), ("<", "below")]
        for entry in facts.get(key, [])
    ]


def _probability(value: float, digits: int = 3) -> str:
    if value > 0.999:
        return f"1 − {1 - value:.1e}" if value < 1 else "1"
    return f"{value:.{digits - 1}e}" if 0 < value < 1e-3 else f"{value:.{digits}g}"


def _limit_table(facts: dict[str, Facts]) -> str:
    rows = [["event", "probability", "95% interval", "remark"]]
    for name, entry in facts.items():
        for event, known in _events(entry):
            interval = " to ".join(_probability(end, 2) for end in known.get("interval", []))
            rows.append(
                [f"{name} {event}", _probability(known["probability"]), interval, known["doubt"] or ""]
            )
    return table(rows, words=(0, 3))


def _quantity_table(facts: dict[str, Facts]) -> str:
    rows = [["quantity", "unit", "mean", "std", "5%", "95%", "error", "main inputs (total index)"]]
    for name, entry in facts.items():
        main = [f"{label} ({index:.2f})" for label, index in _ranked(entry)[:3] if index >= 0.05]
        mean, low, high = (
            rounded(value, entry["std"])
            for value in (entry["mean"], entry["quantiles"]["0.05"], entry["quantiles"]["0.95"])
        )
        error = "-" if entry["error"] is None else f"{entry['error']:.1e}"
        rows.append(
            [name, entry.get("unit", ""), mean, f"{entry['std']:.3g}", low, high, error, ", ".join(main)]
        )
    return table(rows, words=(0, 1, 7))


def _ranked(facts: Facts) -> list[tuple[str, float]]:
    return sorted(facts["sobol_total"].items(), key=lambda item: -item[1])


def _card(study: Study, name: str, facts: Facts) -> Iterator[str]:
    sample, unit, events = study.answers[name].sample, facts.get("unit", ""), _events(facts)
    parts = [chart("Distribution", charts.histogram(sample, [known["limit"] for _, known in events], unit))]
    if facts["sobol_total"]:
        entries = [
            (label, [total, facts["sobol_first"][label]], f"{total:.2f}")
            for label, total in _ranked(facts)[:_BARS]
            if total >= 0.005
        ]
        key = paragraph("Total Sobol' indices. The dark part is what the input causes alone.", "note")
        parts.append(figure("Main inputs", bars(entries) + key))
    yield heading(3, name)
    yield row(parts)
