"""One review of a model from the reviews of its load cases."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from glpatch.methods.case_solvers import CaseSolvers
from glpatch.model.load_cases import is_joint
from glpatch.model.model import Model
from glpatch.model.quantity import QuantityPart
from glpatch.results.review import Estimate, Review, Truncation


def governing_cases(cases: CaseSolvers) -> list[int]:
    """Return the numbers of the load cases that give some quantity its value at the medians."""
    numbers = set()
    for column, part in enumerate(cases.model.quantities):
        values = {
            number: np.asarray(cases.solvers[number].nominal)[cases.solvers[number].layout.quantities][column]
            for number in _owners(part)
        }
        if values:
            numbers.add(max(values, key=lambda number: _sign(part) * values[number]))
    return sorted(numbers) or [0]


def merged(model: Model, reviews: Mapping[int, Review]) -> Review:
    """Join the reviews of some of a model's load cases, by their numbers."""
    assert model.load_cases is not None
    names = model.load_cases.names
    first = next(iter(reviews.values()))
    review = Review(axes=first.axes, covers=first.covers)
    for number, each in reviews.items():
        suffix = f" in '{names[number]}'" if len(names) > 1 else ""
        review.resultants += [replace(row, name=row.name + suffix) for row in each.resultants]
    review.settled = all(each.settled for each in reviews.values())
    review.locking = any(each.locking for each in reviews.values())
    review.warnings = _remarks({names[number]: each.warnings for number, each in reviews.items()}, len(names))
    review.notes = _remarks({names[number]: each.notes for number, each in reviews.items()}, len(names))
    if len(reviews) < len(names):
        review.notes.append(
            "only the load cases that govern at the medians were checked; `glpatch check --solve` takes all"
        )
    truncation = Truncation({}, {})
    for part in model.quantities:
        own = [reviews[number] for number in _owners(part) if number in reviews]
        if own := [each for each in own if part.name in each.estimates]:
            review.estimates[part.name] = _envelope(part, [each.estimates[part.name] for each in own])
            cut = max(own, key=lambda each: _sign(part) * each.estimates[part.name].nominal).truncation
            if cut and part.name in cut.changes:
                truncation.boxes.update(cut.boxes)
                truncation.changes[part.name] = cut.changes[part.name]
    review.truncation = truncation if truncation.changes else None
    _add_formulas(model, review)
    if missing := [
        f"'{part.name}'" for part in model.quantities if is_joint(part) and part.name not in review.estimates
    ]:
        review.notes.append(
            f"the meshes' error is not estimated across load cases, as in {missing[0]}; "
            "`glpatch verify --mesh` does that"
        )
    return review


def _owners(part: QuantityPart) -> list[int]:
    """Return the numbers of the load cases that work out a quantity, or their part of an envelope."""
    if is_joint(part):
        return []
    return (
        sorted({postprocessor.cases[0] for postprocessor in part.extreme.postprocessors})
        if part.extreme
        else [part.case]
    )


def _sign(part: QuantityPart) -> int:
    return part.extreme.sign if part.extreme else 1


def _envelope(part: QuantityPart, estimates: list[Estimate]) -> Estimate:
    """One degree higher, another load case may govern."""
    nominal = max((each.nominal for each in estimates), key=lambda value: _sign(part) * value)
    higher = max(estimates, key=lambda each: _sign(part) * (each.nominal + each.change))
    return replace(higher, nominal=nominal, change=higher.nominal + higher.change - nominal)


def _add_formulas(model: Model, review: Review) -> None:
    """Estimate each formula whose inputs all have estimates."""
    named = dict(zip(model.basis.names, model.basis.median, strict=True))
    for part in model.quantities:
        if not part.formula or not part.formula.inputs:
            continue
        found = {i: review.estimates.get(model.quantities[i].name) for i in part.formula.inputs.values()}
        inputs = {i: each for i, each in found.items() if each}
        if len(inputs) < len(found):
            continue
        values = {i: np.array([each.nominal, each.nominal + each.change]) for i, each in inputs.items()}
        nominal, higher = part.formula.of(values, named, 2).tolist()
        worst = max(inputs.values(), key=lambda each: abs(each.change) / (each.size or 1))
        if np.isfinite(higher - nominal):
            review.estimates[part.name] = replace(
                worst, nominal=nominal, change=higher - nominal, size=abs(nominal)
            )


def _remarks(by_case: Mapping[str, list[str]], cases: int) -> list[str]:
    """Give each remark once, and name its load cases unless it holds for all."""
    owners: dict[str, list[str]] = {}
    for name, remarks in by_case.items():
        for remark in remarks:
            owners.setdefault(remark, []).append(f"'{name}'")
    return [
        remark if len(names) == cases else f"in load case {', '.join(names)}, {remark}"
        for remark, names in owners.items()
    ]
