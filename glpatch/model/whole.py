"""The monolithic solve of one sample, and the whole solution: one vector with every region's field."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from glpatch.common.errors import GlpatchError, SolveError, concerning
from glpatch.linalg.factor import Factor
from glpatch.linalg.newton import toward
from glpatch.mesh.space import Space
from glpatch.model.coupled import MonolithicSystem, Sample
from glpatch.model.domain import Assembled
from glpatch.model.model import Model
from glpatch.model.patch import PatchModel

_DECIDING = 2e-7
"""The loosest precision of a solve that decides whether there is a solution. Just beyond a collapse, the
elastic state is so nearly in balance that a rougher solve accepts it."""


class WholeLayout:
    """Where each part sits in a whole solution: the global field, each patch's, then the quantities.

    With load cases, each region has their fields end to end.
    """

    def __init__(self, model: Model) -> None:
        self.cases = len(model.load_cases.names) if model.load_cases else 1
        ends = self.cases * np.cumsum(
            [0, model.space.size, *(patch.space.size * patch.has_field for patch in model.patches)]
        )
        self.regions = [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:], strict=True)]
        self.size = int(ends[-1]) + len(model.quantities)
        self.quantities = slice(ends[-1], self.size)
        self._model = model

    def join(
        self,
        field: np.ndarray,
        outputs: Sequence[np.ndarray],
        values: np.ndarray,
        shares: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """Make a whole solution from the global field, each patch's outputs and the variables' values.

        `shares` (quantities,) is what a random domain adds.
        """
        fields = [row[patch.field] for patch, row in zip(self._model.patches, outputs, strict=True)]
        quantities = self._model.quantity_values(
            field[None], [row[None] for row in outputs], values[None], shares
        )[0]
        return np.concatenate([field, *fields, quantities])

    def in_case(self, rows: np.ndarray, case: int) -> np.ndarray:
        """Take one load case's whole solutions out of rows that hold all."""
        fields = [np.hsplit(rows[:, part], self.cases)[case] for part in self.regions]
        return np.hstack([*fields, rows[:, self.quantities]])

    def of_cases(self, wholes: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
        """Join each load case's whole solutions at some values. A row of NaN in one makes one in all."""
        model = self._model
        solved = ~np.any([np.isnan(rows[:, 0]) for rows in wholes], axis=0)
        parts = [slice(part.start // self.cases, part.stop // self.cases) for part in self.regions]
        fields = [np.hstack([rows[solved, part] for rows in wholes]) for part in parts]
        totals = np.zeros((np.count_nonzero(solved), len(model.quantities)))
        for column, quantity in enumerate(model.quantities):
            totals[:, column] = wholes[quantity.case][solved, parts[-1].stop + column]
        joined = np.full((len(values), self.size), np.nan)
        joined[solved] = np.hstack([*fields, model.with_extremes(totals, values[solved], fields)])
        return joined

    def weighted(self, rows: np.ndarray) -> list[np.ndarray]:
        """Split whole solutions by region, into rows whose norms are root mean squares of u."""
        model = self._model

        def roots(space: Space) -> np.ndarray:
            return np.tile(np.sqrt(space.weights / self.cases), self.cases)

        return [rows[:, self.regions[0]] * roots(model.space)] + [
            rows[:, part] * roots(patch.space)
            if patch.has_field
            else patch.weighted(rows, rows[:, patch.dofs])
            for patch, part in zip(model.patches, self.regions[1:], strict=True)
        ]


class MonolithicSolver:
    """Solves for the free global unknowns and every patch at once.

    Args:
        model: The problem.
        patch: Returns a patch's solver by its number.
    """

    def __init__(self, model: Model, patch: Callable[[int], PatchModel]) -> None:
        self._model = model
        self.layout = WholeLayout(model)
        self._domain = model.domain.build() if model.domain else None
        self._random_matrix = model.domain is not None and model.domain.random_matrix
        pattern = _neighbours(model.space) if self._random_matrix else model.matrix
        self._coupled = MonolithicSystem(pattern, model.free, patch, [p.dofs for p in model.patches])

    def solve(
        self,
        values: np.ndarray,
        guess: np.ndarray,
        precision: float = 0.0,
        nominal: Factor | None = None,
        may_have_none: bool = False,
        nominal_solution: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the whole solution at one sample, as (layout,).

        Args:
            values: Of all the variables, in their own units, as (variables,).
            guess: A predicted whole solution, from which Newton's method starts.
            precision: The error that may be left, relative to the spread of u. 0 asks for all digits.
            nominal: Factors from `factored`, which are tried before new ones.
            may_have_none: As for `Newton.solve`.
            nominal_solution: The whole solution at the medians, to start from if the guess leads nowhere.
        """
        model = self._model
        outside = self._outside(values)
        precision = max(min(precision, _DECIDING) if may_have_none else precision, model.rounding)

        def sample(fraction: float) -> Sample:
            now = toward(model.basis.median, values, fraction)
            return self._sample(now, outside if fraction == 1 else self._outside(now))

        try:
            field, outputs = self._coupled.solve(
                sample,
                self._fields(guess),
                precision,
                nominal,
                partial(self._blame, values),
                may_have_none,
                None if nominal_solution is None else self._fields(nominal_solution),
            )
        except SolveError as error:
            where = model.describe(np.arange(len(values)), values)
            raise type(error)(f"the monolithic problem{where}: {error}") from error.__cause__
        shares = model.domain_shares(outside, field) if model.domain else 0.0
        return self.layout.join(field, outputs, values, shares)

    def factored(self, solution: np.ndarray) -> Factor:
        """Return the factors of the Jacobian at a whole solution, with the variables at their medians."""
        median = self._model.basis.median
        sample = self._sample(median, self._outside(median))
        return self._coupled.factored(sample, self._fields(solution), partial(self._blame, median))

    def _outside(self, values: np.ndarray) -> Assembled:
        model = self._model
        if model.domain is None or self._domain is None:
            return Assembled(model.matrix, model.load, model.fixed_values, *model.functionals)
        own = values[model.domain.variables]
        with concerning(f"the domain{model.describe(model.domain.variables, own)}"):
            return self._domain(own)

    def _sample(self, values: np.ndarray, outside: Assembled) -> Sample:
        by_patch = [values[patch.variables] for patch in self._model.patches]
        matrix = outside.matrix if self._random_matrix else self._model.matrix
        return Sample(matrix, outside.load, outside.fixed_values, by_patch)

    def _fields(self, solution: np.ndarray) -> list[np.ndarray]:
        return [solution[part] for part in self.layout.regions]

    def _blame(self, values: np.ndarray, number: int, error: GlpatchError) -> GlpatchError:
        patch = self._model.patches[number]
        return type(error)(f"{self._model.describe_patch(patch, values[patch.variables])}: {error}")


def _neighbours(space: Space) -> sparse.csr_array:
    """Link the unknowns that share a cell. An entry that is zero at the medians need not stay so."""
    unknowns = space.unknowns(space.dofmap.ravel())
    cells = np.repeat(np.arange(len(space.dofmap)), space.dofmap.shape[1] * space.components)
    incidence = sparse.csr_array((np.ones(len(cells)), (cells, unknowns)), (len(space.dofmap), space.size))
    return (incidence.T @ incidence).tocsr()
