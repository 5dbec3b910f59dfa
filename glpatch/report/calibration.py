"""What `glpatch calibrate` prints."""

from glpatch.common.errors import counted
from glpatch.report.probabilities import design_verdict
from glpatch.report.summary import aligned, quantity_table
from glpatch.results.study import Study

_ROWS = 24
"""The most variables, correlations and quantities that are listed."""


def calibration_summary(study: Study) -> str:
    """Set the posterior of the variables beside their prior, and give the updated quantities."""
    assert study.prior is not None
    pairs = list(zip(study.prior.inputs.descriptions, study.inputs.descriptions, strict=True))
    if len(pairs) > _ROWS:  # those that the readings have moved or narrowed most
        pairs.sort(
            key=lambda pair: (pair[1].std - abs(pair[1].mean - pair[0].mean)) / -pair[0].std, reverse=True
        )
    rows = [["variable", "prior mean", "prior std", "mean", "std", "5%", "95%"]]
    for before, after in pairs[:_ROWS]:
        moments = [f"{before.mean:.6g}", f"{before.std:.4g}", f"{after.mean:.6g}", f"{after.std:.4g}"]
        rows.append([after.name, *moments, f"{after.low:.6g}", f"{after.high:.6g}"])
    strongest = sorted(study.inputs.correlations, key=lambda entry: -abs(entry[2]))[:_ROWS]
    correlations = [
        f"{one} and {other} have a rank correlation of {value:.2f}" for one, other, value in strongest
    ]
    table, sentences = quantity_table(study, _ROWS)
    lines = [f"The posterior, from {counted(len(study.observations), 'reading')}:", ""]
    lines += [*aligned(rows), *correlations, "", *aligned(table), *sentences, ""]
    if judged := design_verdict(study):
        lines.append(judged[1])
    return "\n".join([*lines, *(f"warning: {text}" for text in study.supplement.warnings)])
