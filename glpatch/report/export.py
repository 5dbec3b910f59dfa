"""Files for other programs: fields for ParaView, and the quantities as CSV or JSON."""

import csv
import io
import json
import re
from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.common.errors import InputError, suggestion
from glpatch.common.files import replacing, write_atomically
from glpatch.common.validation import DECIMAL_COMMA
from glpatch.mesh.elements import VTK_NAMES, vtk_order
from glpatch.report.summary import quantity_facts
from glpatch.results.study import Study

_MAX_VARIABLES = 64
"""Only this many variables, the most influential, get fields of their own."""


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


def _write_fields(study: Study, path: Path, xi: np.ndarray | None) -> None:
    import meshio

    names, statistics = _statistics(study, xi)
    points, blocks, numbers, values = np.empty((0, 3)), [], [], []
    for region in study.fields:
        space = region.material
        used, cells = np.unique(space.dofmap, return_inverse=True)
        kind = space.grid.shape, space.degree
        blocks.append((VTK_NAMES[kind], len(points) + cells[:, vtk_order(*kind)]))
        points = np.vstack([points, _in_space(space.coordinates[used])])
        numbers.append(np.full(len(cells), study.regions.index(region), dtype=np.int32))
        values.append(region.at_nodes(statistics)[:, used])
    # meshio writes a name into the XML as it is.
    fields = {
        escape(name).encode("ascii", "xmlcharrefreplace").decode(): _in_space(field)
        for name, field in zip(names, np.concatenate(values, axis=1), strict=True)
    }
    with replacing(path) as partial:
        meshio.Mesh(points, blocks, fields, {"region": numbers}).write(partial, "vtu")


def _in_space(rows: np.ndarray) -> np.ndarray:
    """ParaView wants three components in a vector, and none in a scalar."""
    return rows[:, 0] if rows.shape[1] == 1 else np.pad(rows, [(0, 0), (0, max(0, 3 - rows.shape[1]))])


def _statistics(study: Study, xi: np.ndarray | None) -> tuple[list[str], Callable[[Expansion], np.ndarray]]:
    """Return the fields' names, and a function that gives a row for each."""
    chosen = [] if study.inputs.sampled else list(study.variables)
    if len(chosen) > _MAX_VARIABLES:
        print(f"note: only the {_MAX_VARIABLES} most influential of the {len(chosen)} variables get fields")
        chosen = study.most_influential(_MAX_VARIABLES)
    names = ["mean", "std", "variance", *["realisation"] * (xi is not None)]
    names += [f"{kind} {name}" for kind in ("sobol_first", "sobol_total", "sensitivity") for name in chosen]

    def statistics(expansion: Expansion) -> np.ndarray:
        rows = [expansion.mean, np.sqrt(expansion.variance), expansion.variance]
        if xi is not None:
            rows.append(expansion.at_values(study.inputs.basis, xi))
        if chosen:
            rows += [study.sobol(total, chosen)(expansion) for total in (False, True)]
            rows.append(study.sensitivity(chosen)(expansion))
        return np.vstack(rows)

    return names, statistics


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


WRITERS = {".vtu": _write_fields, ".csv": _write_csv, ".json": _write_json}
