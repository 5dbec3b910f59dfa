"""The discrete coupled problem, as vectors and matrices."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from glpatch.chaos.basis import Basis
from glpatch.common.errors import InputError
from glpatch.mesh.space import Space
from glpatch.mesh.unassembled import Matrix, assembled
from glpatch.model.domain import Assembled, RandomDomain
from glpatch.model.outline import Outline
from glpatch.model.patch import Patch
from glpatch.model.postprocessor import Derived
from glpatch.model.quantity import QuantityPart

if TYPE_CHECKING:
    from glpatch.model.load_cases import LoadCases


@dataclass(frozen=True, eq=False)
class Model:
    """matrix @ U + (the patches' fluxes) = load, with U = fixed_values where `fixed`.

    Attributes:
        basis: The variables, and their polynomial chaos basis.
        space: The global space on the cells outside the patches. It numbers the unknowns beneath
            them too, which stay 0.
        operator: The matrix, which for a model that ranks share is not assembled yet.
        load: (unknowns,).
        fixed: Marks the Dirichlet unknowns, as (unknowns,).
        fixed_values: u at those, and 0 elsewhere, as (unknowns,).
        filling: The matrix and load of the domain's own material beneath the patches.
        notes: What the user should know about how the model was built.
        warnings: What may well be a mistake in it.
        domain: Set if the model outside the patches is random. The rest is then at the variables' medians.
        derived: The post-processed fields and alarms that the physics adds unasked.
        outline: The equations as expressions, for the checks of the model.
        load_cases: If set, its whole solutions hold all of these, and each is solved as a model of its own.
    """

    basis: Basis
    space: Space
    operator: Matrix
    load: np.ndarray
    fixed: np.ndarray
    fixed_values: np.ndarray
    filling: tuple[sparse.csr_array, np.ndarray]
    patches: list[Patch]
    quantities: list[QuantityPart]
    notes: list[str] = field(default_factory=list)
    domain: RandomDomain | None = None
    warnings: list[str] = field(default_factory=list)
    derived: Derived = field(default_factory=Derived)
    outline: Outline | None = None
    load_cases: "LoadCases | None" = None

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The whole of `operator`, on the rank that asks."""
        return assembled(self.operator)

    @cached_property
    def rounding(self) -> float:
        """The relative precision beyond which no solve can go, if a patch's solver prints few digits."""
        return max((patch.rounding for patch in self.patches), default=0.0)

    @cached_property
    def free(self) -> np.ndarray:
        """The numbers of the global unknowns to solve for: not Dirichlet, and not beneath a patch."""
        active = self.space.weights > 0
        for patch in self.patches:
            active[patch.dofs] = True
        return np.flatnonzero(active & ~self.fixed)

    @cached_property
    def functionals(self) -> tuple[np.ndarray, np.ndarray]:
        """The quantities' parts outside the patches: weights (unknowns, quantities) and constants."""
        weights = np.array([part.weights for part in self.quantities]).reshape(-1, self.space.size).T
        return weights, np.array([part.constant for part in self.quantities])

    def quantity_values(
        self,
        fields: np.ndarray,
        outputs: Sequence[np.ndarray],
        values: np.ndarray,
        shares: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """Return the quantities in their own units, as (samples, quantities).

        Args:
            fields: The global ones, as (samples, unknowns).
            outputs: Each patch's, as (samples, its outputs).
            values: Of all the variables, as (samples, variables).
            shares: What a random domain adds, as (samples, quantities).
        """
        total = fields @ self.functionals[0] + self.functionals[1] + shares
        for patch, rows in zip(self.patches, outputs, strict=True):
            total[:, patch.quantities] += rows[:, patch.shares]
        inside = [rows[:, patch.field] for patch, rows in zip(self.patches, outputs, strict=True)]
        return self.with_extremes(total, values, [fields, *inside])

    def with_extremes(
        self, totals: np.ndarray, values: np.ndarray, fields: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Return `totals` (samples, quantities), with the extremes, read from `fields`, and the formulas."""
        totals = totals.copy()
        named = dict(zip(self.basis.names, values.T, strict=True))
        for column, part in zip(totals.T, self.quantities, strict=True):
            if part.extreme:
                column[:] = part.extreme.of(fields, named)
        is_solved = ~np.isnan(totals).any(axis=1)
        for column, part in zip(totals.T, self.quantities, strict=True):
            if part.formula:
                column[:] = part.formula.of(dict(enumerate(totals.T)), named, len(totals))
            if not part.is_fitted and (undefined := is_solved & ~np.isfinite(column)).any():
                sample = self.describe(np.arange(len(named)), values[undefined.argmax()])
                raise InputError(f"quantity '{part.name}' is infinite or undefined{sample}")
        return totals

    def domain_shares(self, sample: Assembled, field: np.ndarray) -> np.ndarray:
        """Return what a sample of a random domain adds to `quantity_values`, for its global field."""
        weights, constants = self.functionals
        return field @ (sample.weights - weights) + sample.constants - constants

    def describe(self, variables: np.ndarray, values: np.ndarray) -> str:
        """Name parameter values for a message."""
        named = [f"{self.basis.names[i]} = {value:.6g}" for i, value in zip(variables, values, strict=True)]
        return f" at {', '.join(named)}" if named else ""

    def describe_patch(self, patch: Patch, values: np.ndarray) -> str:
        """Name a patch and the values of its own variables, for a message."""
        return f"patch '{patch.name}'{self.describe(patch.variables, values)}"
