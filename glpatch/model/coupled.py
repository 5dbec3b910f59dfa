"""One Newton iteration on some patches together with the linear model around them."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from glpatch.common.errors import GlpatchError
from glpatch.linalg.factor import symmetric_pattern, values_on
from glpatch.linalg.newton import Newton
from glpatch.model.patch import PatchModel


class Coupled:
    """Solves matrix @ U + (the patches' fluxes) = load, for U and every patch's interior at once.

    The sparsity pattern, and with it the symbolic factorisation, is the same for every solve.

    Args:
        matrix: The linear model.
        free: Its unknowns that are not held at given values.
        patches: Their solvers.
        interfaces: The unknowns that each patch meets.
        blame: Names a patch, by its position, in an error that it raised.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        free: np.ndarray,
        patches: Sequence[PatchModel],
        interfaces: Sequence[np.ndarray],
        blame: Callable[[int, GlpatchError], GlpatchError] = lambda _, error: error,
    ) -> None:
        self._matrix, self._free, self._patches, self._blame = matrix, free, patches, blame
        size = matrix.shape[0]
        starts = np.cumsum([size, *(len(patch.interior) for patch in patches)])
        identity = sparse.eye_array(starts[-1], format="csr")
        # The states of all regions, stacked, are lift @ (U, the interiors) + offsets.
        lifts = [
            patch.lift @ identity[np.r_[dofs, start : start + len(patch.interior)]]
            for patch, dofs, start in zip(patches, interfaces, starts, strict=False)
        ]
        lift = sparse.vstack([identity[:size], *lifts]).tocsr()
        self._hold, self._lift = lift[:, :size], lift[:, np.r_[free, size : starts[-1]]]
        self._restrict = self._lift.T.tocsr()
        self._ends = np.cumsum([size, *(len(patch.offset) for patch in patches)])[:-1]
        blocks = [matrix, *(patch.pattern for patch in patches)]
        corners = np.cumsum([[0, 0]] + [[block.shape[0], block.nnz] for block in blocks], axis=0)
        indices = np.concatenate(
            [block.indices + row for block, row in zip(blocks, corners[:, 0], strict=False)]
        )
        indptr = np.concatenate(
            [[0], *(block.indptr[1:] + n for block, n in zip(blocks, corners[:, 1], strict=False))]
        )
        self._stacked = sparse.csr_array((np.ones(len(indices)), indices, indptr), (lift.shape[0],) * 2)
        self._pattern = symmetric_pattern(abs(self._restrict) @ self._stacked @ abs(self._lift))
        self._newton = Newton(self._pattern, self._residual, self._jacobian)

    def solve(
        self,
        values: Callable[[float], Sequence[np.ndarray]],
        load: np.ndarray,
        field: np.ndarray,
        guesses: Sequence[np.ndarray],
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return U and each patch's outputs.

        Args:
            values: Gives each patch's variables, a fraction of the way from nominal to wanted.
            load: Of the linear model.
            field: Predicts U, and holds its values where it is not free.
            guesses: Predict the patches' fields.
        """
        interiors = [guess[patch.interior] for guess, patch in zip(guesses, self._patches, strict=True)]
        start, held = np.concatenate([field[self._free], *interiors]), field.copy()
        held[self._free], self._load = 0, load

        def prepare(fraction: float) -> None:
            now = values(fraction)
            self._each(lambda i, patch: patch.prepare(now[i]))
            self._offset = self._hold @ held + np.concatenate([0 * held, *(p.offset for p in self._patches)])

        prepare(1)
        self._newton.solve(prepare, start, lambda: start, np.abs(self._offset).max())
        return self._states[0], self._each(lambda _, patch: patch.outputs())

    def _each[T](self, action: Callable[[int, PatchModel], T]) -> list[T]:
        results: list[T] = []
        try:
            for i, patch in enumerate(self._patches):
                results.append(action(i, patch))
        except GlpatchError as error:
            raise self._blame(len(results), error) from error.__cause__
        return results

    def _residual(self, unknowns: np.ndarray) -> np.ndarray:
        self._states = np.split(self._lift @ unknowns + self._offset, self._ends)
        parts = self._each(lambda i, patch: patch.residual(self._states[i + 1]))
        return self._restrict @ np.concatenate([self._matrix @ self._states[0] - self._load, *parts])

    def _jacobian(self) -> np.ndarray:
        self._stacked.data = np.concatenate(
            [self._matrix.data, *self._each(lambda _, patch: patch.jacobian())]
        )
        return values_on(self._pattern, self._restrict @ (self._stacked @ self._lift))
