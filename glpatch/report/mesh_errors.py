"""What is known of the meshes' own error, in words."""

from glpatch.report.summary import Table, aligned
from glpatch.results.study import Study
from glpatch.results.supplement import MeshError

_MOSTLY = 0.75
"""One kind of mesh is named alone if it causes this share of an error."""
_SHIFTS = 0.5
"""Up to this share of the standard deviation, a mesh's error may be taken as a shift of the limit."""


def _culprit(error: MeshError) -> str:
    if not error.error:
        return "neither"
    if error.patch_share >= _MOSTLY:
        return "the patches"
    return "the domain" if error.patch_share <= 1 - _MOSTLY else "both"


def mesh_table(study: Study) -> tuple[Table, list[str]]:
    """Return a row for u and for each quantity, and sentences on what follows from them."""
    rows = [["", "mesh error", "error / std", "nominal", "extrapolated", "order", "refine"]]
    sentences = []
    for error in study.supplement.mesh_errors:
        name = error.quantity or "u (relative)"
        answer = study.answers.get(error.quantity or "")
        rows.append(
            [
                name,
                f"{'' if error.converges else 'over '}{error.error:.1e}",
                f"{error.error / answer.std:.1e}" if answer and answer.varies else "-",
                f"{error.nominal[0]:.6g}" if error.nominal else "-",
                f"{error.nominal[1]:.6g}" if error.nominal and error.converges else "-",
                f"{error.order:.1f}" if error.order else "-",
                _culprit(error),
            ]
        )
        if not error.converges:
            sentences.append(
                f"{name} does not settle as the meshes are refined. Either they are far too coarse, or it is "
                "infinite, as a stress is at a sharp inner corner: round the corner, or use an average."
            )
        for limit, side, probability in error.probabilities:
            figure = f"about {probability:.2g}" if probability else "too small to resolve"
            event = f"P({name} {'>' if side > 0 else '<'} {limit:g})"
            if answer and answer.varies and error.error > _SHIFTS * answer.std:
                sentences.append(f"{event} may be wrong by orders of magnitude. Refine, and run again.")
            else:
                sentences.append(f"Without the mesh error, {event} would be {figure}.")
    if study.supplement.mesh_errors and study.supplement.unsolvable:
        sentences.append(
            "The mesh error of P(no solution) is not measured here. A run measures it for a collapse, "
            "and gives it in a note or a warning. Otherwise run again on finer meshes to see it."
        )
    return rows, sentences


def mesh_report(study: Study, faceted: bool) -> str:
    """Lay out the table for a terminal. A `faceted` mesh may stand for a curved shape."""
    return "\n".join([*aligned(mesh_table(study)[0]), *mesh_remarks(study, faceted)])


def mesh_remarks(study: Study, faceted: bool) -> list[str]:
    """Return the sentences that follow the table in a terminal."""
    sentences = mesh_table(study)[1]
    errors = study.supplement.mesh_errors
    if any(error.error and error.converges for error in errors) and not any(error.order for error in errors):
        sentences.append(
            "The order was not measured, so each error is taken as twice the change on halving the edges."
        )
    if faceted:
        sentences.append(
            "A mesh of straight cells stays a polygon when refined: the error of its shape is not seen."
        )
    return sentences
