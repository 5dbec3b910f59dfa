"""The whole coupled problem, for one sample."""

from collections.abc import Sequence

import numpy as np

from glpatch.common.errors import GlpatchError, SolveError
from glpatch.linalg.newton import toward
from glpatch.model.coupled import Coupled
from glpatch.model.model import Model
from glpatch.model.patch import PatchModel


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

    def join(self, field: np.ndarray, outputs: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
        """Make a whole solution from the global field, each patch's outputs and the variables' values."""
        fields = [row[patch.field] for patch, row in zip(self._model.patches, outputs, strict=True)]
        quantities = self._model.quantity_values(field[None], [row[None] for row in outputs], values[None])[0]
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
    """Solves for the free global unknowns and every patch at once."""

    def __init__(self, model: Model, patches: Sequence[PatchModel]) -> None:
        self._model, self._layout = model, WholeLayout(model)
        self._coupled = Coupled(
            model.matrix, model.free, patches, [p.dofs for p in model.patches], self._blame
        )

    def solve(self, values: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """Return the whole solution, starting from the prediction `guess`."""
        model, self._values = self._model, values
        field, *fields = (guess[part] for part in self._layout.regions)
        start = model.fixed_values.copy()
        start[model.free] = field[model.free]

        def by_patch(fraction: float) -> list[np.ndarray]:
            now = toward(model.basis.median, values, fraction)
            return [now[patch.variables] for patch in model.patches]

        try:
            return self._layout.join(*self._coupled.solve(by_patch, model.load, start, fields), values)
        except SolveError as error:
            raise SolveError(
                f"the whole problem{model.describe(np.arange(len(values)), values)}: {error}"
            ) from None

    def _blame(self, number: int, error: GlpatchError) -> GlpatchError:
        patch = self._model.patches[number]
        return type(error)(f"{self._model.describe_patch(patch, self._values[patch.variables])}: {error}")
