"""Which of a model's own errors matter beside the spread of its quantities, and what to do about them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from glpatch.common.errors import place
from glpatch.results.answer import Answer
from glpatch.results.review import Estimate, Review
from glpatch.results.study import Study
from glpatch.results.tails import moved_probability, tail_of

SIGNIFICANT = 0.1
"""An error matters from this share of the standard deviation."""
_OF_FIXED = 0.02
"""That of a quantity which does not vary matters from this share of its size."""
_NARROWEST = 0.05
"""A probability's interval counts as this share of it at least, since the estimate is no sharper."""
_NAMED = 3
"""The most quantities, or patches, that the warnings name one by one."""
_MESHES, _PATCHES = "the meshes' error", "the cut at the patches' edges"
_VERIFIED = "the meshes' own error is large, so this holds for these meshes and not for the part"


class Doubt(NamedTuple):
    """Why a quantity's figures hold for the model but not for the part.

    Attributes:
        cause: Completes "without ...".
        change: What the quantity lacks at the medians, if that is known.
        text: The whole of it, with the remedy.
    """

    quantity: str
    cause: str
    change: float | None
    text: str


def mesh_error_of(study: Study, name: str) -> float | None:
    """Return the meshes' error in a quantity: that of `verify --mesh`, or else the nominal estimate."""
    for error in study.supplement.mesh_errors:
        if error.quantity == name:
            return error.error
    estimate = study.supplement.review.estimates.get(name) if study.supplement.review else None
    return abs(estimate.change) if estimate else None


def mesh_error_cell(study: Study, name: str, doubts: list[Doubt]) -> str:
    """Give a quantity's mesh error for a table, and say if it is one of the `doubts`."""
    error = mesh_error_of(study, name)
    if error is None:
        return "-"
    matters = any(doubt.quantity == name and doubt.cause == _MESHES for doubt in doubts)
    return f"{error:.1e}{' (matters)' * matters}"


def doubts_of(study: Study) -> list[Doubt]:
    """List those of a result. The figures of `verify --mesh` take the place of the nominal estimates."""
    verified = {error.quantity: error for error in study.supplement.mesh_errors}
    review = study.supplement.review or Review()
    degrees = {region.name: region.space.degree for region in study.regions}
    found = [
        doubt
        for doubt in nominal_doubts(review, degrees, study.answers)
        if not (doubt.cause == _MESHES and doubt.quantity in verified)
    ]
    for name, answer in study.answers.items():
        if error := verified.get(name):
            scale = SIGNIFICANT * answer.std if answer.varies else study.record.tolerance * abs(answer.mean)
            if not error.converges or error.error > max(answer.record.tolerance or 0, scale):
                found.append(Doubt(name, _MESHES, None, _VERIFIED))
    return found


def nominal_doubts(
    review: Review, degrees: Mapping[str, int], answers: Mapping[str, Answer]
) -> Iterator[Doubt]:
    """Yield the doubts that the nominal checks raise.

    Args:
        degrees: Of each region's cells, by its name.
        answers: By quantity. One that is missing is judged as if it did not vary.
    """
    for name, estimate in review.estimates.items():
        if estimate.corner:
            yield Doubt(name, _MESHES, None, _singular(name, estimate.corner))
        elif size := _significance(estimate.change, estimate, answers.get(name)):
            about = "about" if review.settled else "at least"
            text = (
                f"the meshes' own error in '{name}' is {about} {abs(estimate.change):.2g}, which {size}, "
                f"so this holds for these meshes and not for the part. {_remedy(review, estimate, degrees)}"
            )
            yield Doubt(name, _MESHES, estimate.change, text)
    for name, change in review.truncation.changes.items() if review.truncation else ():
        if name in review.estimates and (
            size := _significance(change, review.estimates[name], answers.get(name))
        ):
            yield Doubt(name, _PATCHES, change, _too_small(review, name, change, size))


def warnings_for(doubts: list[Doubt]) -> list[str]:
    """Give the first few doubts of each cause in full, and name the other quantities."""
    warnings = []
    if verified := [doubt for doubt in doubts if doubt.text == _VERIFIED]:
        warnings.append(
            f"the meshes' own error in {_listed(verified)} is large, so the figures and probabilities hold "
            "for these meshes and not for the part. The table of mesh errors says what to refine"
        )
    for cause in (_MESHES, _PATCHES):
        some = [doubt for doubt in doubts if doubt.cause == cause and doubt.text != _VERIFIED]
        warnings += [doubt.text for doubt in some[:_NAMED]]
        if more := some[_NAMED:]:
            warnings.append(f"{cause} also matters in {_listed(more)}")
    return warnings


def _listed(doubts: list[Doubt]) -> str:
    others = f" and {len(doubts) - _NAMED:,} more" * (len(doubts) > _NAMED)
    return ", ".join(f"'{doubt.quantity}'" for doubt in doubts[:_NAMED]) + others


def beside_probability(doubts: list[Doubt], answer: Answer, limit: float, side: int) -> list[str]:
    """Say what each doubt of a quantity would make of one of its probabilities."""
    remarks = []
    for doubt in (doubt for doubt in doubts if doubt.quantity == answer.record.name):
        moved = 0.0 if doubt.change is None else moved_probability(answer, limit, side, doubt.change)
        if 0 < moved < 1 or (doubt.change is not None and not answer.varies):
            remarks.append(f"without {doubt.cause} it would be about {moved:.2g}")
        else:
            remarks.append(f"it leaves out {doubt.cause}, which is large")
    return remarks


def _significance(change: float, estimate: Estimate, answer: Answer | None) -> str | None:
    """Say why a change of a quantity matters, or return None if it does not."""
    if not change or (answer and abs(change) <= (answer.record.tolerance or 0)):
        return None
    if answer and answer.varies:
        ratio = abs(change) / answer.std
        if ratio > SIGNIFICANT:
            return f"is {f'{ratio:.0%} of' if ratio < 1 else f'{ratio:.2g} times'} its standard deviation"
    elif abs(change) > _OF_FIXED * estimate.size:
        return f"takes it from {estimate.nominal:.4g} to {estimate.nominal + change:.4g} at the medians"
    for limit, side in answer.limits if answer else ():
        assert answer is not None
        tail = tail_of(answer, limit, side)
        slack = _NARROWEST * min(tail.probability, 1 - tail.probability)
        low = min(tail.interval[0], tail.probability - slack)
        high = max(tail.interval[1], tail.probability + slack)
        if not low <= moved_probability(answer, limit, side, change) <= high:
            return f"moves the probability of its limit {limit:g} beyond that one's interval"
    return None


def _singular(name: str, corner: list[float]) -> str:
    return (
        f"'{name}' is read at {place(corner)}, which is a singular point: a sharp inner corner, the edge of "
        "a support, or where materials or unequal values meet. It grows without bound as the cells shrink, "
        "so its figures only describe the mesh. Round the corner, or take an average, or read it in a region "
        "that leaves this point out. For a flux, give one side a transfer in place of its value"
    )


def _remedy(review: Review, estimate: Estimate, degrees: Mapping[str, int]) -> str:
    where = "the domain" if estimate.region == "outside" else f"patch '{estimate.region}'"
    if degrees[estimate.region] > 1:
        return f"Halve the cells of {where}"
    if review.locking:
        return "First-order cells lock here, as they do in bending, and are far too stiff. Set degree = 2"
    return f"Set degree = 2, or refine {where}"


def _too_small(review: Review, name: str, change: float, size: str) -> str:
    assert review.truncation is not None
    boxes = list(review.truncation.boxes.items())
    advice = [
        f"'{patch}' to the box from {place(box[0])} to {place(box[1])}" for patch, box in boxes[:_NAMED]
    ]
    others = f", and likewise {len(boxes) - _NAMED:,} more" * (len(boxes) > _NAMED)
    return (
        "a patch is too small: its law still differs from the domain's at its interface. Carrying that law "
        f"on would change '{name}' by about {change:.2g}, which {size}. Grow {'; '.join(advice)}{others}"
    )
