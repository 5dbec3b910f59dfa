"""Which condition holds where several name one facet. `marks` has a row of facets for each condition."""

from collections.abc import Sequence

import numpy as np

from glpatch.case.equation import Condition, Remarks
from glpatch.case.expressions import AXES

_PARALLEL = 1 - 1e-6
"""A normal lies along an axis from this cosine on."""


def _names_all(condition: Condition) -> bool:
    return "all" in map(str.lower, condition.on)


def by_priority(conditions: Sequence[Condition]) -> list[int]:
    """Order conditions so that the last to name a facet gets it. Any name overrides "all"."""
    return sorted(range(len(conditions)), key=lambda i: not _names_all(conditions[i]))


def override(conditions: Sequence[Condition], marks: list[np.ndarray]) -> None:
    """Unmark, for each condition, the facets on which a later one overrides it."""
    for i, earlier in enumerate(conditions):
        for later, taken in zip(conditions[i + 1 :], marks[i + 1 :], strict=True):
            if later.overrides(earlier):
                marks[i] = marks[i] & ~taken


def remark_on_overrides(conditions: Sequence[Condition], marks: list[np.ndarray], remarks: Remarks) -> None:
    """Tell of one table's conditions that later ones replace, and of its loads that they replace in part."""
    kept = list(marks)
    override(conditions, kept)
    for i, earlier in enumerate(conditions):
        lost = marks[i] & ~kept[i]
        if _names_all(earlier) or not lost.any():
            continue
        rivals = zip(conditions[i + 1 :], marks[i + 1 :], strict=True)
        later = next(rival for rival, taken in rivals if rival.overrides(earlier) and (taken & lost).any())
        both_loads = earlier.is_load and later.is_load
        advice = ". To apply both, write their sum in one condition" if both_loads else ""
        if not kept[i].any():
            remarks.warnings.append(
                f"{earlier.caption} has no effect, since a later condition replaces it: "
                f"{later.caption}{advice}"
            )
        elif both_loads:
            remarks.notes.append(f"{later.caption} replaces {earlier.caption} where they overlap{advice}")


def cancelled(load: Condition, support: Condition, normals: np.ndarray) -> np.ndarray:
    """Mark the facets, given by their `normals`, on which a support of one component takes a whole load."""
    if support.channel == "normal" and load.inflow:
        return np.full(len(normals), load.channel == "pressure" or not load.is_load)
    if support.channel not in AXES or not load.inflow:
        return np.zeros(len(normals), dtype=bool)
    axis = AXES.index(support.channel)
    if all(node.is_zero for component, node in load.inflow.items() if component != axis):
        return np.ones(len(normals), dtype=bool)
    return (np.abs(normals[:, axis]) > _PARALLEL) & (load.channel == "pressure")
