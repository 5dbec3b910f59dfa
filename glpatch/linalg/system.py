"""A linear system with some of its unknowns held at given values."""

import numpy as np
from scipy import sparse

from glpatch.common.errors import InputError
from glpatch.linalg.factor import Factor


class Unanchored(InputError):
    """The global operator is singular."""


class FixedSystem:
    """A factored matrix on the `free` unknowns, with the rest held at `values`."""

    def __init__(
        self, matrix: sparse.csr_array, load: np.ndarray, free: np.ndarray, values: np.ndarray
    ) -> None:
        self._free, self._values, self._load = free, values, load - matrix @ values
        if not len(free):
            return
        block = matrix[free][:, free]
        self._factor = Factor.of(block)
        # Inverse iteration finds a mode that costs no energy, such as a constant or a rotation.
        diagonal, mode = np.abs(block.diagonal()), np.random.default_rng(0).random((1, len(free)))
        for _ in range(2):
            mode = self._factor.solve(diagonal * mode / np.abs(mode).max())
            if not np.abs(mode).max() < 2e13:
                raise Unanchored(
                    "nothing fixes u, so the problem has no unique solution. Give every connected part a "
                    "boundary with a value or a transfer condition, or a reaction"
                )

    def solve(self, fluxes: np.ndarray, loaded: np.ndarray | float) -> np.ndarray:
        """Return the fields (systems, unknowns) for rows of fluxes, with a share of the load and data."""
        shares = np.broadcast_to(loaded, len(fluxes))
        fields, right = np.zeros(fluxes.shape), -fluxes.take(self._free, axis=1)
        for row in np.flatnonzero(shares):
            fields[row] = shares[row] * self._values
            right[row] += shares[row] * self._load[self._free]
        if right.size:
            for field, solution in zip(fields, self._factor.solve(right), strict=True):
                field[self._free] = solution  # by rows, which is several times faster than by columns
        return fields

    def adjoint(self, rows: np.ndarray) -> np.ndarray:
        """Return rows @ inverse: how each functional of the field responds to a load."""
        responses = np.zeros(rows.shape)
        if len(self._free):
            responses[:, self._free] = self._factor.solve(rows[:, self._free], transposed=True)
        return responses
