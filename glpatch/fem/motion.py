"""Moving a patch's mesh."""

from typing import Any

import numpy as np

from glpatch.common.errors import InputError, place
from glpatch.mesh.elements import lagrange
from glpatch.mesh.space import Space

_SLIP = 1e-3
"""How far the interface may move, in mean cell sizes. Such a slip is taken for rounding, and dropped."""
_FLAT = 1e-9
"""A cell that keeps less of its volume than this counts as inverted."""


class Mover:
    """Moves a DOLFINx `mesh`, which `space` describes unmoved, and holds the nodes `interface` still."""

    def __init__(self, space: Space, interface: np.ndarray, mesh: Any) -> None:
        self._space = space
        self._interface = interface
        self._mesh = mesh
        grid = space.grid
        self._reference = lagrange(grid.shape, grid.degree).points
        cells, local = np.divmod(np.unique(grid.cells, return_index=True)[1], len(self._reference))
        self._to_points = space.shapes(cells, self._reference[local])
        self._unmoved = grid.determinants(self._reference)
        self._tolerance = _SLIP * grid.volumes.mean() ** (1 / grid.dimension)

    def __call__(self, shift: np.ndarray) -> None:
        """Move the unmoved mesh by `shift`, (nodes, dimension)."""
        grid = self._space.grid
        shift = shift.copy()
        slip = np.abs(shift[self._interface]).max(axis=1)
        if slip.max(initial=0) > self._tolerance:
            where = place(self._space.coordinates[self._interface[slip.argmax()]])
            raise InputError(
                f"the displacement must be zero on the interface, but is {slip.max():.3g} at {where}"
            )
        shift[self._interface] = 0
        points = grid.points + self._to_points @ shift
        ratio = (grid.determinants(self._reference, points) / self._unmoved).min(axis=1)
        if ratio.min() <= _FLAT:
            raise InputError(
                f"the displacement leaves an inverted cell at {place(grid.centroids[ratio.argmin()])}"
            )
        self._mesh.geometry.x[:, : grid.dimension] = points
