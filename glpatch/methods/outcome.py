"""What a method returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.model.model import Model
from glpatch.results.field import Field
from glpatch.results.record import Step
from glpatch.results.region import Region


@dataclass(frozen=True)
class Solution:
    """The regions, the one outside the patches first, and an expansion for each quantity.

    Attributes:
        germs: After Monte Carlo, those of its samples, in order.
    """

    regions: list[Region]
    quantities: list[Expansion]
    germs: np.ndarray | None = None


@dataclass(frozen=True)
class Outcome:
    """A solution and what is known of it.

    Attributes:
        errors: The checked relative error in each region, or None if the run stopped before a check.
        quantity_errors: The checked absolute error of each quantity.
        shortfall: Why the tolerance was not reached, if it was not.
    """

    solution: Solution
    errors: np.ndarray | None
    quantity_errors: np.ndarray | None
    history: list[Step]
    shortfall: str | None = None

    def excess(self, model: Model, tolerance: float) -> float:
        """Return the largest ratio of a checked error to its tolerance, the quantities' own included."""
        assert self.errors is not None and self.quantity_errors is not None
        parts = zip(model.quantities, self.quantity_errors, strict=True)
        return max(
            [
                self.errors.max() / tolerance,
                *(error / part.tolerance for part, error in parts if part.tolerance),
            ]
        )


def regions(model: Model, fields: Sequence[Field | None]) -> list[Region]:
    """Name the field of each region, the one outside the patches first."""
    outside = Region("outside", model.space, fields[0], np.zeros(len(model.space.dofmap), dtype=bool))
    return [outside] + [
        Region(patch.name, patch.space, field if patch.has_field else None, patch.void)
        for patch, field in zip(model.patches, fields[1:], strict=True)
    ]
