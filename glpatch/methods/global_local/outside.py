"""The fields of thousands of modes outside the patches, without a matrix of modes by unknowns.

On a small block of neighbouring nodes all those fields solve one equation, and look much alike.
"""

from collections.abc import Iterator

import numpy as np

from glpatch.chaos.subspace import GrowingBasis
from glpatch.mesh.space import Space
from glpatch.results.field import Amplitudes, FieldBlock

_BLOCK_NODES = 2048
"""A larger block needs more shapes, and more blocks need more coordinates of each mode."""


def clusters(points: np.ndarray, numbers: np.ndarray) -> Iterator[np.ndarray]:
    """Halve the points `numbers` across their longest extent, until the parts are small."""
    if len(numbers) <= _BLOCK_NODES:
        yield np.sort(numbers)
        return
    along = points[numbers, np.ptp(points[numbers], axis=0).argmax()]
    for half in np.array_split(numbers[np.argsort(along, kind="stable")], 2):
        yield from clusters(points, half)


class OutsideField:
    """For each block, shapes that grow in number, and the coordinates of every mode in them.

    Args:
        space: The global one, on the cells outside the patches.
        interfaces: The unknowns on the patches' interfaces.
    """

    def __init__(self, space: Space, interfaces: np.ndarray) -> None:
        used = np.zeros(space.nodes, dtype=bool)
        used[space.dofmap] = True
        used[interfaces // space.components] = True  # patches that touch have unknowns in no cell outside
        self._unused = space.unknowns(np.flatnonzero(~used))
        parts = clusters(space.coordinates, np.flatnonzero(used))
        self._unknowns = [space.unknowns(nodes) for nodes in parts if len(nodes)]
        self._shapes = [GrowingBasis(len(unknowns)) for unknowns in self._unknowns]
        self._varies = np.zeros(space.size, dtype=bool)
        self._batches: list[tuple[np.ndarray, list[np.ndarray]]] = []

    def store(self, numbers: np.ndarray, fields: np.ndarray, weights: np.ndarray, share: float) -> None:
        """Keep the `fields` of some modes. Times `weights`, they may err by `share` in mean square."""
        self._varies |= fields.any(axis=0)
        coordinates = []
        for unknowns, shapes in zip(self._unknowns, self._shapes, strict=True):
            part = fields.take(unknowns, axis=1) * weights[:, None]
            weighted = shapes.absorb(part, np.sqrt(share * len(unknowns)))
            coordinates.append(weighted / np.where(weights > 0, weights, 1)[:, None])
        self._batches.append((numbers, coordinates))

    def blocks(self, amplitudes: Amplitudes, modes: int, allowed: float) -> list[FieldBlock]:
        """Return the field for `amplitudes`, of which the first `modes` are those of the modes."""
        blocks = [
            FieldBlock(self._unused, np.empty(0, int), np.empty((0, 0)), np.empty((0, len(self._unused))))
        ]
        for i, (unknowns, shapes) in enumerate(zip(self._unknowns, self._shapes, strict=True)):
            mixing = np.zeros((modes, len(shapes)))
            for numbers, coordinates in self._batches:  # a later batch is finer, and no narrower
                mixing[numbers, : coordinates[i].shape[1]] = coordinates[i]
            exact = shapes.vectors * self._varies[unknowns]  # with no rounding where u is fixed
            blocks.append(
                FieldBlock(unknowns, np.arange(modes), mixing, exact).compressed(amplitudes, allowed)
            )
        return blocks
