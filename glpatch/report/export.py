"""The quantities as CSV or JSON, and the parameters of a realisation."""

import csv
import io
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glpatch.common.errors import InputError, place, suggestion
from glpatch.common.files import write_atomically
from glpatch.common.text import printable
from glpatch.common.validation import DECIMAL_COMMA
from glpatch.report.doubts import doubts_of, mesh_error_of
from glpatch.report.summary import quantity_facts, warnings_of, withheld
from glpatch.results.study import Study

_IN_ITS_UNIT = ("mean", "std", "error", "mesh_error", "realisation", "tolerance", "quantile")
_SHORTFALL = "the run did not meet its tolerance"


def parameters_from(study: Study, assignments: Sequence[str]) -> np.ndarray:
    """Read NAME=VALUE words. The variables that they leave out take their medians."""
    study.inputs.require_surrogate()
    xi = study.inputs.basis.median.copy()
    for word in assignments:
        name, _, value = word.rpartition("=")
        if name not in study.variables:
            raise InputError(
                f"--at {word}: write a variable's NAME=VALUE. {suggestion(name, study.variables)}"
            )
        try:
            xi[study.variables.index(name)] = float(value)
        except ValueError:
            problem = DECIMAL_COMMA if re.search(r"\d,\d", value) else "is not a number"
            raise InputError(f"--at {word}: '{value}' {problem}") from None
    study.inputs.basis.germs(xi)
    return xi


def _facts(study: Study, xi: np.ndarray | None) -> dict[str, dict[str, Any]]:
    if not study.quantities:
        raise InputError("the result has no quantities; add a [[quantity]] to its case")
    if reason := withheld(study):
        raise InputError(reason)
    facts = {name: quantity_facts(study, quantity) for name, quantity in study.quantities.items()}
    doubts = doubts_of(study)
    for name, entry in facts.items():
        if (error := mesh_error_of(study, name)) is not None:
            entry["mesh_error"] = error
        entry["doubts"] = [doubt.text for doubt in doubts if doubt.quantity == name]
    if xi is not None:
        for name, quantity in study.quantities.items():
            facts[name]["realisation"] = quantity.evaluate(xi)[0]
    return facts


def _write_json(study: Study, path: Path, xi: np.ndarray | None) -> None:
    content = {
        "format_version": 1,
        "converged": study.record.converged,
        "warnings": warnings_of(study),
        "quantities": _facts(study, xi),
        "unsolvable": study.supplement.unsolvable and asdict(study.supplement.unsolvable),
        "inputs": [entry._asdict() for entry in study.inputs.descriptions],
        "fixed": dict(study.inputs.basis.fixed),
        "correlations": [{"between": [a, b], "spearman": value} for a, b, value in study.inputs.correlations],
    }
    write_atomically(path, json.dumps(content, indent=1).encode())


def _write_csv(study: Study, path: Path, xi: np.ndarray | None) -> None:
    table = csv.writer(stream := io.StringIO())
    table.writerow(["quantity", "statistic", "of", "value", "note", "unit"])
    shortfall = "" if study.record.converged else _SHORTFALL
    of_model = study.supplement.review.warnings if study.supplement.review else []
    for name, facts in _facts(study, xi).items():
        for row in _rows(facts):
            unit = _text(facts["unit"]) if row.statistic in _IN_ITS_UNIT else ""
            note = ", and ".join(filter(None, [row.note or shortfall, *of_model, *facts["doubts"]]))
            table.writerow([_text(name), row.statistic, row.of, row.value, _text(note), unit])
    if tail := study.supplement.unsolvable:
        note = tail.doubt or "it counts as beyond every limit, and the moments leave it out"
        for suffix, value in zip(("", "_low", "_high"), (tail.probability, *tail.interval), strict=True):
            table.writerow(["", f"unsolvable{suffix}", "", value, note, ""])
    write_atomically(path, stream.getvalue().encode("utf-8-sig"))  # Excel needs the mark to read UTF-8


class _Row(NamedTuple):
    statistic: str
    of: float | str
    value: float | None
    note: str | None = None


def _rows(facts: dict[str, Any]) -> Iterator[_Row]:
    for key in ("mean", "std", "error", "mesh_error", "realisation"):
        if key in facts:
            yield _Row(key, "", facts[key])
    if facts["tolerance"]:
        yield _Row("tolerance", "", facts["tolerance"])
    yield from (_Row("quantile", level, value) for level, value in facts["quantiles"].items())
    for key in ("exceedance", "below"):
        for tail in facts[key]:
            limit = tail["limit"]
            doubt = tail["doubt"]
            yield _Row(key, limit, tail["probability"], doubt)
            yield _Row(f"{key}_low", limit, tail["interval"][0], doubt)
            yield _Row(f"{key}_high", limit, tail["interval"][1], doubt)
            yield _Row(f"{key}_beta", limit, tail["beta"], doubt)
            if tail["allowed"]:
                yield _Row(f"{key}_allowed", limit, tail["allowed"], f"the design {tail['verdict']}")
            for variable, factor in tail["importance"].items():
                yield _Row(f"{key}_importance", _text(f"limit {limit}, {variable}"), factor)
            for number, region in enumerate(tail["inputs"], 1):
                yield _Row(f"{key}_share", f"limit {limit}, region {number}", region["share"])
                for variable, value in region["values"].items():
                    yield _Row(f"{key}_input", _text(f"limit {limit}, region {number}, {variable}"), value)
    for spot in facts["places"]:
        yield _Row("place", _text(f"{spot['region']} {place(spot['point'])}"), spot["share"])
    yield from (_Row("governing", _text(case), part) for case, part in facts["governing"].items())
    for key in ("sobol_first", "sobol_total"):
        yield from (_Row(key, _text(label), index) for label, index in facts[key].items())


def _text(name: str) -> str:
    """Keep a spreadsheet from reading a name as a formula, a number or a date."""
    # Where the separator is a semicolon, a new cell begins after one.
    name = re.sub(r"([;\t\n][\s\"]*)([=+@-])", r"\1'\2", printable(name))
    return f"'{name}" if name and not (name[0].isalpha() or name[0] == "°") else name


WRITERS = {".csv": _write_csv, ".json": _write_json}
