"""Which variables a field depends on, at a cost that stays small for each of a thousand regions."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from glpatch.chaos.subspace import largest
from glpatch.results.field import Amplitudes, Field, FieldBlock
from glpatch.results.region import Region

_PRECISION = 1e-2
"""A picture may leave out terms up to this share of the standard deviation nearby."""
_ENTRIES = 1 << 22
"""The most entries of a dense array of terms by unknowns that is held at once."""


class Influence:
    """The part that each group of variables has in the fields of `regions`. No two groups share a variable.

    Attributes:
        shares: About how much variance each group has a part in, as (regions, groups).
        degrees: The highest degree of each variable, as (regions, variables).
    """

    def __init__(self, regions: Sequence[Region], groups: Sequence[Sequence[int]]) -> None:
        self._regions = regions
        self._groups = groups
        self._fields = [region.field for region in regions if region.field is not None]
        self._tables = {each: _Tables(each, groups) for each in {field.amplitudes for field in self._fields}}

    @cached_property
    def shares(self) -> np.ndarray:
        # This leaves out the covariance of different amplitudes, which is enough to rank the groups.
        return np.array([energies @ tables.variances[felt] for tables, felt, energies in self._felt])

    @cached_property
    def degrees(self) -> np.ndarray:
        return np.array([tables.degrees[felt].max(axis=0, initial=0) for tables, felt, _ in self._felt])

    @cached_property
    def highest(self) -> np.ndarray:
        """The highest degree of each variable in any region."""
        return self.degrees.max(axis=0).astype(int)

    @cached_property
    def _felt(self) -> list[tuple["_Tables", np.ndarray, np.ndarray]]:
        """For each region, the amplitudes that it feels, and the mean square of the shape of each."""
        found = []
        for region, field in zip(self._regions, self._fields, strict=True):
            energies = np.zeros(len(field.amplitudes.sizes))
            for block in field.blocks:
                overlaps = (block.shapes * region.weights[block.unknowns]) @ block.shapes.T
                energies[block.sources] += np.sum((block.mixing @ overlaps) * block.mixing, axis=1)
            felt = np.flatnonzero(energies)
            found.append((self._tables[field.amplitudes], felt, energies[felt]))
        return found

    def alone(self, field: Field, chosen: Sequence[int]) -> np.ndarray:
        """Return, for a picture, the variance that a group causes alone, as (1 + chosen, unknowns).

        The first row is that of the strongest of all the groups, and the others of the `chosen` ones.
        """
        variances = np.zeros((1 + len(chosen), len(field.mean)))
        for block in field.blocks:
            owners, coefficients = self._tables[field.amplitudes].own_terms(block)
            present, rows = np.unique(owners, return_inverse=True)
            adding = sparse.csr_array(
                (np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(present), len(rows))
            )
            picking = np.equal.outer(chosen, present)
            width = max(1, _ENTRIES // max(len(rows), 1))
            for part in (slice(start, start + width) for start in range(0, len(block.unknowns), width)):
                by_group = adding @ (coefficients @ block.shapes[:, part]) ** 2
                variances[0, block.unknowns[part]] = by_group.max(axis=0, initial=0)
                variances[1:, block.unknowns[part]] = picking @ by_group
        return variances


class _Tables:
    """What the regions that share these amplitudes need not each work out from the terms."""

    def __init__(self, amplitudes: Amplitudes, groups: Sequence[Sequence[int]]) -> None:
        variables = [variable for group in groups for variable in group]
        owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        members = sparse.csr_array((np.ones(len(owners)), (variables, owners)), (len(owners), len(groups)))
        self._matrix = amplitudes.matrix
        self._orders = amplitudes.degrees(len(variables))
        self._involved = sparse.csr_array(self._orders @ members > 0)  # (terms, groups)

    @cached_property
    def variances(self) -> sparse.csr_array:
        """The variance that each group has a part in, as (amplitudes, groups)."""
        return sparse.csr_array((self._matrix**2).T @ self._involved)

    @cached_property
    def degrees(self) -> np.ndarray:
        """The highest degree of each variable, as (amplitudes, variables)."""
        table = np.zeros((self._matrix.shape[1], self._orders.shape[1]), dtype=np.uint8)
        present = (self._matrix != 0).T
        for degree in np.unique(self._orders.data):
            table[(present @ (self._orders == degree)).nonzero()] = degree
        return table

    @cached_property
    def _own(self) -> tuple[np.ndarray, sparse.csc_array]:
        """The terms that involve one group alone: that group, and their rows of the matrix."""
        rows = np.flatnonzero(np.diff(self._involved.indptr) == 1)
        return self._involved[rows].indices, self._matrix[rows]

    def own_terms(self, block: FieldBlock) -> tuple[np.ndarray, np.ndarray]:
        """Return the group and the coefficients (terms, rank) of those that matter in a block."""
        owners, matrix = self._own
        coefficients = matrix[:, block.sources] @ block.mixing
        energies = np.sum(coefficients @ (block.shapes @ block.shapes.T) * coefficients, axis=1)
        kept = largest(energies, _PRECISION**2 * energies.sum())
        return owners[kept], coefficients[kept]
