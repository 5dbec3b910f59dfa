"""The report's table of inputs."""

from collections.abc import Iterator

from glpatch.report.markup import heading, paragraph, rounded, table
from glpatch.results.study import Study


def inputs(study: Study) -> Iterator[str]:
    yield heading(2, "Inputs")
    rows = [["input", "law", "mean", "std", "5%", "95%"]]
    for entry in study.inputs.descriptions:
        mean, low, high = (rounded(value, entry.std) for value in (entry.mean, entry.low, entry.high))
        rows.append([entry.name, entry.law, mean, f"{entry.std:.3g}", low, high])
    rows += [[name, "fixed", f"{value:.10g}", "", "", ""] for name, value in study.inputs.basis.fixed.items()]
    yield table(rows, words=(0, 1)) if len(rows) > 1 else paragraph("Nothing is uncertain.")
    if pairs := study.inputs.correlations:
        correlations = [[f"{one} and {other}", f"{value:.3g}"] for one, other, value in pairs]
        yield table([["correlated inputs", "rank correlation"], *correlations])
        yield paragraph("Correlated inputs share one Sobol' index, under a name such as a+b.", "note")
    elif len(study.variables) > 1:
        yield paragraph("The inputs are independent.", "note")
