"""A deck's supports, prescribed temperatures and films, as the `boundary` of a case."""

from typing import Any

import numpy as np

from glpatch.common.errors import InputError
from glpatch.deck.analysis import Analysis
from glpatch.deck.history import StepState
from glpatch.deck.outline import ELASTICITY
from glpatch.deck.sets import Sets

MAX_CONDITIONS = 200
"""A case with more would not be readable, and each film costs a term in the weak form."""


def require_same_supports(analysis: Analysis) -> None:
    """Refuse steps that differ in more than their loads."""
    count = len(analysis.mesh.grid.points)
    (first, base), *others = analysis.states.items()
    for number, state in others:
        is_same = np.array_equal(base.prescribed(count), state.prescribed(count), equal_nan=True)
        if not is_same or _films(base) != _films(state):
            raise InputError(
                f"its steps {first} and {number} differ in *{'FILM' if is_same else 'BOUNDARY'}, and a "
                "load case changes only loads. Give each a case of its own, as with "
                f"`glpatch import --step {number}`"
            )


def boundary(analysis: Analysis, sets: Sets) -> list[dict[str, Any]]:
    """Return the conditions that all the steps share."""
    state = next(iter(analysis.states.values()))
    films = _films(state)
    prescribed = state.prescribed(len(analysis.mesh.grid.points))
    distinct = sum(len(np.unique(column[~np.isnan(column)])) for column in prescribed.T) + len(films)
    if distinct > MAX_CONDITIONS:
        raise InputError(
            f"it prescribes {distinct:,} different values or films, more than the limit of {MAX_CONDITIONS}"
        )
    conditions: list[dict[str, Any]] = [
        {"on": sets.faces("film", np.array(faces)), "transfer": transfer, "ambient": ambient}
        for (transfer, ambient), faces in films.items()
    ]
    for name, values in _dirichlet_groups(state, prescribed, sets, analysis.physics == ELASTICITY).items():
        if analysis.physics != ELASTICITY:
            conditions.append({"on": name, "value": values[0]})
        elif len(values) == analysis.mesh.grid.dimension:
            conditions.append({"on": name, "value": [values[axis] for axis in sorted(values)]})
        else:
            conditions += [{"on": name, "component": "xyz"[a], "value": values[a]} for a in sorted(values)]
    return conditions


def _films(state: StepState) -> dict[tuple[float, ...], list[int]]:
    """Return the faces that have each coefficient and ambient."""
    of_face: dict[int, tuple[float, ...]] = {}
    for load in state.loads:
        for face in load.places.tolist() if load.kind == "film" else []:
            if face in of_face:
                raise InputError("it gives one face two films in one step")
            of_face[face] = tuple(load.values.tolist())
    films: dict[tuple[float, ...], list[int]] = {}
    for face in sorted(of_face):
        if of_face[face][0]:
            films.setdefault(of_face[face], []).append(face)
    return films


def _dirichlet_groups(
    state: StepState, prescribed: np.ndarray, sets: Sets, is_solid: bool
) -> dict[str, dict[int, float]]:
    """Return the value of each component that each group holds. No two disagree at a node."""
    groups: dict[str, dict[int, float]] = {}
    is_left = ~np.isnan(prescribed)
    for word, points, component, value in state.supports:
        is_whole = not word.isdigit() and (prescribed[points, component] == value).all()
        if is_whole and (name := sets.own_nodes(word, points)):
            groups.setdefault(name, {})[component] = value
            is_left[points, component] = False
    # The deck calls the rest by number, or by sets that a case cannot use.
    new: dict[tuple[int, ...], dict[int, float]] = {}
    for component, column in enumerate(prescribed.T):
        for value in np.unique(column[is_left[:, component]]).tolist():
            points = np.flatnonzero((column == value) & is_left[:, component])
            if not sets.can_hold(points):  # the ends of its edges may be in the named sets
                points = np.flatnonzero(column == value)
            new.setdefault(tuple(points), {})[component] = value
    for members, values in new.items():
        axes = "".join("xyz"[axis] for axis in values)
        groups |= dict.fromkeys(sets.nodes(f"held_{axes}" if is_solid else "held", np.array(members)), values)
    return groups
