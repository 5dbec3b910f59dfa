"""The report's table of inputs."""

import re
from collections import defaultdict
from collections.abc import Iterator

from glpatch.report.markup import heading, paragraph, rounded, significant, table
from glpatch.results.study import Study

_APART, _NAMES = 12, 32
"""Beyond so many variables, those with the same law share a row, which names so many of them."""


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES:,} more" * (len(names) > _NAMES)
    return ", ".join(names[:_NAMES]) + more


def inputs(study: Study) -> Iterator[str]:
    yield heading(2, "Inputs")
    rows = [["input", "law", "mean", "std", "5%", "95%"]]
    descriptions = study.inputs.descriptions
    alike = defaultdict(list)
    for entry in descriptions:
        mean, low, high = (rounded(value, entry.std) for value in (entry.mean, entry.low, entry.high))
        law = re.sub(r"\d+\.\d{7,}", lambda number: f"{float(number[0]):.6g}", entry.law)
        cells = law, mean, significant(entry.std), low, high
        alike[cells, entry.name if len(descriptions) <= _APART else None].append(entry.name)
    rows += [[_listed(names), *cells] for (cells, _), names in alike.items()]
    rows += [[name, "fixed", f"{value:.10g}", "", "", ""] for name, value in study.inputs.basis.fixed.items()]
    yield table(rows, words=(0, 1), kind="inputs") if len(rows) > 1 else paragraph("Nothing is uncertain.")
    if pairs := study.inputs.correlations:
        correlations = [[f"{one} and {other}", f"{value:.3g}"] for one, other, value in pairs]
        yield table([["correlated inputs", "rank correlation"], *correlations])
        yield paragraph("Correlated inputs share one Sobol' index, under a name such as a+b.", "note")
    elif len(study.variables) > 1:
        yield paragraph("The inputs are independent.", "note")
