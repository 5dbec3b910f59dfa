"""One Newton iteration on the whole coupled problem, for one sample."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from glpatch.errors import SolveError, concerning
from glpatch.fem.linear import symmetric_pattern, values_on
from glpatch.fem.newton import Newton
from glpatch.solvers.model import Model, PatchModel


class WholeLayout:
    """Where each part sits in a whole solution: the global field, each patch's, then the quantities."""

    def __init__(self, model: Model) -> None:
        ends = np.cumsum(
            [0, model.space.size, *(patch.space.size * patch.has_field for patch in model.patches)]
        )
        self.regions = [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:], strict=True)]
        self.size = int(ends[-1]) + len(model.quantities)
        self.quantities = slice(ends[-1], self.size)
        self._model = model

    def join(self, field: np.ndarray, outputs: Sequence[np.ndarray]) -> np.ndarray:
        """Make a whole solution from the global field and each patch's outputs."""
        fields = [row[patch.field] for patch, row in zip(self._model.patches, outputs, strict=True)]
        quantities = self._model.quantity_values(field[None], [row[None] for row in outputs])[0]
        return np.concatenate([field, *fields, quantities])

    def weighted(self, rows: np.ndarray) -> list[np.ndarray]:
        """Split whole solutions by region, into rows whose norms are root mean squares of u."""
        model = self._model
        return [rows[:, self.regions[0]] * np.sqrt(model.space.weights)] + [
            rows[:, part] * np.sqrt(patch.space.weights)
            if patch.has_field
            else patch.weighted(rows, rows[:, patch.dofs])
            for patch, part in zip(model.patches, self.regions[1:], strict=True)
        ]


class WholeSolver:
    """Solves for the free global unknowns and every patch's interior at once.

    The sparsity pattern, and with it the symbolic factorisation, is the same for every sample.
    """

    def __init__(self, model: Model, patches: Sequence[PatchModel]) -> None:
        self._model, self._patches, self._layout = model, patches, WholeLayout(model)
        identity = sparse.eye_array(self._layout.size, format="csr")
        interiors = [
            part.start + patch.interior for part, patch in zip(self._layout.regions[1:], patches, strict=True)
        ]
        self._unknowns = np.concatenate([model.free, *interiors])
        # The states of all regions, stacked, are lift @ (a whole solution) + offsets.
        lifts = [
            p.lift @ identity[np.r_[q.dofs, inner]]
            for p, q, inner in zip(patches, model.patches, interiors, strict=True)
        ]
        lift = sparse.vstack([identity[self._layout.regions[0]], *lifts]).tocsr()
        self._held = lift[:, self._layout.regions[0]] @ model.fixed_values
        self._lift = lift[:, self._unknowns]
        self._restrict = self._lift.T.tocsr()
        self._ends = np.cumsum([model.space.size, *(len(patch.offset) for patch in patches)])[:-1]
        blocks = [model.matrix, *(patch.pattern for patch in patches)]
        starts = np.cumsum([[0, 0]] + [[block.shape[0], block.nnz] for block in blocks], axis=0)
        indices = np.concatenate(
            [block.indices + start for block, start in zip(blocks, starts[:, 0], strict=False)]
        )
        indptr = np.concatenate(
            [[0], *(block.indptr[1:] + start for block, start in zip(blocks, starts[:, 1], strict=False))]
        )
        self._stacked = sparse.csr_array((np.ones(len(indices)), indices, indptr), (lift.shape[0],) * 2)
        self._pattern = symmetric_pattern(abs(self._restrict) @ self._stacked @ abs(self._lift))
        self._newton = Newton(self._pattern, self._residual, self._jacobian)

    def solve(self, values: np.ndarray, guess: np.ndarray | None) -> np.ndarray:
        """Return the whole solution, starting from the prediction `guess`."""
        assert guess is not None
        model, start = self._model, guess[self._unknowns]

        def prepare(fraction: float) -> None:
            self._values = (
                values if fraction == 1 else model.basis.median + fraction * (values - model.basis.median)
            )
            self._each(lambda i: self._patches[i].prepare(self._values[model.patches[i].variables]))
            self._offset = self._held + np.concatenate(
                [np.zeros(model.space.size), *(p.offset for p in self._patches)]
            )

        prepare(1)
        try:
            self._newton.solve(prepare, start, lambda: start, np.abs(self._offset).max())
        except SolveError as error:
            raise SolveError(
                f"the whole problem{model.describe(np.arange(len(values)), values)}: {error}"
            ) from None
        return self._layout.join(self._states[0], self._each(lambda i: self._patches[i].outputs()))

    def _each[T](self, action: Callable[[int], T]) -> list[T]:
        results = []
        for i, patch in enumerate(self._model.patches):
            with concerning(
                f"patch '{patch.name}'{self._model.describe(patch.variables, self._values[patch.variables])}"
            ):
                results.append(action(i))
        return results

    def _residual(self, unknowns: np.ndarray) -> np.ndarray:
        self._states = np.split(self._lift @ unknowns + self._offset, self._ends)
        parts = self._each(lambda i: self._patches[i].residual(self._states[i + 1]))
        return self._restrict @ np.concatenate(
            [self._model.matrix @ self._states[0] - self._model.load, *parts]
        )

    def _jacobian(self) -> np.ndarray:
        self._stacked.data = np.concatenate(
            [self._model.matrix.data, *self._each(lambda i: self._patches[i].jacobian())]
        )
        return values_on(self._pattern, self._restrict @ (self._stacked @ self._lift))
