"""The quantities as CSV or JSON, and the parameters of a realisation."""

import csv
import io
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from glpatch.common.errors import InputError, suggestion
from glpatch.common.files import write_atomically
from glpatch.common.text import printable
from glpatch.common.validation import DECIMAL_COMMA
from glpatch.report.summary import quantity_facts
from glpatch.results.study import Study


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
    return {
        name: quantity_facts(study, quantity)
        | ({} if xi is None else {"realisation": quantity.evaluate(xi)[0]})
        for name, quantity in study.quantities.items()
    }


def _write_json(study: Study, path: Path, xi: np.ndarray | None) -> None:
    content = {"format_version": 1, "converged": study.record.converged, "quantities": _facts(study, xi)}
    write_atomically(path, json.dumps(content, indent=1).encode())


def _write_csv(study: Study, path: Path, xi: np.ndarray | None) -> None:
    def text(name: str) -> str:
        """Keep a spreadsheet from reading a name as a formula, a number or a date."""
        # Where the separator is a semicolon, a new cell begins after one.
        name = re.sub(r"([;\t\n][\s\"]*)([=+@-])", r"\1'\2", printable(name))
        return name if name[0].isalpha() else f"'{name}"

    table = csv.writer(stream := io.StringIO())
    table.writerow(["quantity", "statistic", "of", "value", "note"])
    note = "" if study.record.converged else "the run did not meet its tolerance"
    for name, facts in _facts(study, xi).items():
        rows = [
            [key, "", facts[key], note] for key in ("mean", "std", "error", "realisation") if key in facts
        ]
        rows += [["quantile", level, value, note] for level, value in facts["quantiles"].items()]
        rows += [
            ["exceedance", e["limit"], e["probability"], e["doubt"] or note] for e in facts["exceedance"]
        ]
        for key in ("sobol_first", "sobol_total"):
            rows += [[key, text(variable), index, note] for variable, index in facts[key].items()]
        table.writerows([text(name), *row] for row in rows)
    write_atomically(path, stream.getvalue().encode("utf-8-sig"))  # Excel needs the mark to read UTF-8


WRITERS = {".csv": _write_csv, ".json": _write_json}
