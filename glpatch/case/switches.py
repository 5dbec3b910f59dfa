"""Finding switches: comparisons that hold only variables, at which a problem jumps."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from glpatch.case.expressions import Node
from glpatch.chaos.marginals import Law
from glpatch.chaos.strata import MOST_STRATA

_SCORES = np.linspace(-7, 7, 5601) + 1e-4 * np.pi
"""Where a comparison is tried. Beyond lies a probability of 1e-12. The shift avoids round values."""
_BISECTIONS = 50
_SAME = 1e-9
"""Breaks that are nearer than this, in scores, are one."""


def with_breaks(
    laws: Mapping[str, Law], comparisons: Iterable[Node], correlated: Collection[str]
) -> tuple[dict[str, Law], list[Node]]:
    """Give each law the scores at which a comparison of its variable changes.

    Returns:
        The laws, and the comparisons that no such score describes: those of several continuous
        variables, or of a correlated one.
    """
    breaks: dict[str, list[float]] = {}
    oblique = []
    for comparison in dict.fromkeys(comparisons):
        if comparison.groups or not comparison.names <= laws.keys():
            continue
        levels = {name: steps.values for name in comparison.names if (steps := laws[name].steps)}
        if not (continuous := sorted(comparison.names - levels.keys())):
            continue
        name = continuous[0]
        if len(continuous) > 1 or prod(map(len, levels.values())) > MOST_STRATA:
            oblique.append(comparison)
            continue
        others = [dict(zip(levels, values, strict=True)) for values in product(*levels.values())]
        found = [score for fixed in others for score in _changes(comparison, name, laws[name], fixed)]
        if name not in correlated:
            breaks.setdefault(name, []).extend(found)
        elif found:
            oblique.append(comparison)
    broken = {
        name: replace(laws[name], breaks=_distinct(scores)) for name, scores in breaks.items() if scores
    }
    return {**laws, **broken}, oblique


def _changes(comparison: Node, name: str, law: Law, fixed: Mapping[str, float]) -> list[float]:
    """Return the scores of one variable at which a comparison changes, with the others `fixed`."""

    def holds(scores: np.ndarray) -> np.ndarray:
        return np.asarray(comparison.evaluate({**fixed, name: law.at(scores)}))

    outcomes = holds(_SCORES)
    cells = np.flatnonzero(np.diff(outcomes))
    low, high = _SCORES[cells], _SCORES[cells + 1]
    for _ in range(_BISECTIONS if len(cells) else 0):
        middle = (low + high) / 2
        unchanged = holds(middle) == outcomes[cells]
        low = np.where(unchanged, middle, low)
        high = np.where(unchanged, high, middle)
    return list(high.tolist())


def _distinct(scores: list[float]) -> tuple[float, ...]:
    rising = np.sort(scores)
    return tuple(rising[np.diff(rising, prepend=-np.inf) > _SAME].tolist())
