"""The motions that cost a free body no energy, and finding one that nothing holds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from glpatch.common.errors import place

_NEGLIGIBLE = 1e-6
"""A share of a motion under this is rounding."""


@dataclass(frozen=True)
class Layout:
    """Where a system's unknowns are.

    Attributes:
        unknowns: Their numbers, node * components + component.
        points: Of all nodes, as (nodes, dimension), if they are known.
    """

    unknowns: np.ndarray
    points: np.ndarray | None
    components: int

    @property
    def turns(self) -> bool:
        """Whether the unknown may be a displacement."""
        return self.points is not None and self.points.shape[1] == self.components

    def subset(self, rows: np.ndarray) -> "Layout":
        return Layout(self.unknowns[rows], self.points, self.components)

    def frame(self) -> tuple[np.ndarray, float]:
        """Return the centre and the size of the box round the nodes."""
        assert self.points is not None
        points = self.points[self.unknowns // self.components]
        lower, upper = points.min(axis=0), points.max(axis=0)
        return (lower + upper) / 2, float((upper - lower).max()) or 1.0

    def motions(self) -> np.ndarray:
        """Return, as (unknowns, motions), a constant in each component and then any rotations."""
        nodes, component = np.divmod(self.unknowns, self.components)
        constants = np.eye(self.components)[component]
        if self.points is None or not self.turns:
            return constants
        centre, size = self.frame()
        arms = np.zeros((len(nodes), 3))
        arms[:, : self.components] = (self.points[nodes] - centre) / size
        rotations = np.cross(arms, np.eye(3)[component])
        return np.hstack([constants, rotations if self.components == 3 else rotations[:, 2:]])


def unheld_motion(
    resist: Callable[[np.ndarray], np.ndarray], layout: Layout, parts: np.ndarray, noise: float
) -> str | None:
    """Describe a rigid motion of a connected part that meets no resistance, if there is one.

    Each row is judged against its own size, so a part that is held through a very weak layer counts as held.

    Args:
        resist: Applies the matrix to columns on the unknowns of `layout`, and divides each row by its size.
        parts: Labels each unknown's connected part.
        noise: The relative size under which a row's resistance is rounding.
    """
    members = np.split(np.argsort(parts, kind="stable"), np.cumsum(np.bincount(parts))[:-1])
    motions = np.empty((len(parts), layout.subset(members[0][:1]).motions().shape[1]))
    for rows in members:
        motions[rows] = layout.subset(rows).motions()
    resistances = resist(motions)
    for rows in members:
        _, sizes, directions = np.linalg.svd(motions[rows], full_matrices=False)
        moving = directions[sizes > _NEGLIGIBLE * sizes[0]].T  # not those of Dirichlet unknowns alone
        weakest = moving @ np.linalg.svd(resistances[rows] @ moving, full_matrices=False)[2][-1]
        for mix in [*np.eye(len(weakest)), weakest]:  # the plain motions first, whose names are the clearest
            size = np.abs(motions[rows] @ mix).max()
            if size > _NEGLIGIBLE and np.abs(resistances[rows] @ mix).max() <= noise * size:
                return _described(layout.subset(rows), mix, whole=len(members) == 1)
    return None


def _described(layout: Layout, mix: np.ndarray, whole: bool) -> str:
    body = "the body" if whole else "a part"
    if not whole and layout.points is not None:
        body = f"the part that holds {place(layout.points[layout.unknowns[0] // layout.components])}"
    if layout.components == 1:
        return f"any constant can be added in {body}"
    if not layout.turns:
        return f"any constant can be added to component {np.abs(mix).argmax()} in {body}"
    shift = np.zeros(3)
    spin = np.zeros(3)
    shift[: layout.components] = mix[: layout.components]
    spin[layout.components - len(mix) :] = mix[layout.components :]
    if np.abs(spin).max() < _NEGLIGIBLE:
        return f"{body} is free to move along {_direction(shift)}"
    centre, size = layout.frame()
    pivot = centre + size * (np.cross(spin, shift) / (spin @ spin))[: layout.components]
    pivot[np.abs(pivot) < _NEGLIGIBLE * size] = 0
    axis = f"the axis along {_direction(spin)} through " if layout.components == 3 else ""
    return f"{body} is free to rotate about {axis}{place(pivot)}"


def _direction(vector: np.ndarray) -> str:
    unit = (vector / vector[np.abs(vector).argmax()]).round(3) + 0.0
    return "xyz"[unit.argmax()] if np.count_nonzero(unit) == 1 else place(unit)
