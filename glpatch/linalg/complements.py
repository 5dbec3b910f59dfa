"""The patches' Schur complements, as dense blocks that are added to a sparse matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Complements:
    """A matrix of `size` unknowns. It is large in 3D, so only those parts are made sparse that are asked for.

    Attributes:
        interfaces: The unknowns of each block. Blocks add up where they share some.
        blocks: As (fluxes, traces).
    """

    size: int
    interfaces: Sequence[np.ndarray] = ()
    blocks: Sequence[np.ndarray] = ()

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        product = np.zeros(self.size)
        for unknowns, block in zip(self.interfaces, self.blocks, strict=True):
            product[unknowns] += block @ vector[unknowns]
        return product

    def part(self, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        """Return the entries in some rows and columns, which are numbered in the order given."""
        if not self.blocks:
            return sparse.csr_array((len(rows), len(columns)))
        row_numbers = _positions(rows, self.size)
        column_numbers = _positions(columns, self.size)
        own_rows = [np.flatnonzero(row_numbers[unknowns] >= 0) for unknowns in self.interfaces]
        own_columns = [np.flatnonzero(column_numbers[unknowns] >= 0) for unknowns in self.interfaces]
        lengths = np.repeat(list(map(len, own_columns)), list(map(len, own_rows)))
        index = sparse.get_index_dtype(maxval=max(lengths.sum(), self.size))
        starts = np.r_[0, np.cumsum(lengths)].astype(index)
        values = np.empty(starts[-1])
        indices = np.empty(starts[-1], dtype=index)
        targets = []
        start = 0
        for unknowns, block, down, across in zip(
            self.interfaces, self.blocks, own_rows, own_columns, strict=True
        ):
            shape = (len(down), len(across))
            entries = slice(start, start + len(down) * len(across))
            values[entries].reshape(shape)[:] = block if shape == block.shape else block[np.ix_(down, across)]
            indices[entries].reshape(shape)[:] = column_numbers[unknowns[across]]
            targets.append(row_numbers[unknowns[down]])
            start = entries.stop
        stacked = sparse.csr_array(
            (values, indices, np.r_[starts, starts[-1:]]), (len(lengths) + 1, len(columns))
        )
        return _added_up(stacked, np.concatenate(targets), len(rows))


def _added_up(stacked: sparse.csr_array, targets: np.ndarray, count: int) -> sparse.csr_array:
    """Add each row but the last, which is empty, to its target among `count` rows.

    A product with a matrix of ones would do so too, but leaves the entries to be sorted again.
    """
    layers: list[sparse.csr_array] = []
    left = np.arange(len(targets))
    while len(left) or not layers:
        sources = np.full(count, len(targets))
        sources[targets[left]] = left
        layers.append(stacked[sources])
        left = np.setdiff1d(left, sources)
    return sum(layers[1:], layers[0])


def _positions(chosen: np.ndarray, size: int) -> np.ndarray:
    """Return where each of `size` unknowns stands among the `chosen` ones, or -1."""
    positions = np.full(size, -1, dtype=sparse.get_index_dtype(maxval=size))
    positions[chosen] = np.arange(len(chosen))
    return positions
