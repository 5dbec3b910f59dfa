"""What a method returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from glpatch.chaos.checked import floored
from glpatch.chaos.expansion import WILD, Expansion
from glpatch.chaos.terms import Term
from glpatch.model.model import Model
from glpatch.results.field import Field
from glpatch.results.record import Step
from glpatch.results.region import Region

STORED_SHARE = 0.003
"""The share of the tolerance for compressing a result. It is small since this error is rough, and a
stress magnifies it."""


class Misfits(NamedTuple):
    """Squared relative errors (points,) in the worst region, at germs that stand for the laws."""

    germs: np.ndarray
    weights: np.ndarray
    squares: np.ndarray


@dataclass(frozen=True)
class Solution:
    """The regions, the one outside the patches first, and an expansion for each quantity.

    Attributes:
        germs: After Monte Carlo, those of its samples, in order.
        misfits: Against a reduced model that the expansion could not follow. Either may be the wrong one.
    """

    regions: list[Region]
    quantities: list[Expansion]
    germs: np.ndarray | None = None
    misfits: Misfits | None = None

    @property
    def terms(self) -> list[Term]:
        """Those of the fields' expansions. Regions that share their amplitudes count once."""
        shared = {
            id(region.field.amplitudes): region.field.amplitudes for region in self.regions if region.field
        }
        lists: list[list[Term]] = [amplitudes.terms or [] for amplitudes in shared.values()]
        return lists[0] if len(lists) == 1 else list(chain(*lists))

    def sizes(self, model: Model) -> np.ndarray:
        """Return the root mean square of u in each region; on its interface, for a patch with no field."""
        outside = self.regions[0].field
        assert outside is not None
        squares = outside.mean**2 + outside.variance
        sizes = [self.regions[0].size]
        for patch, region in zip(model.patches, self.regions[1:], strict=True):
            sizes.append(region.size if patch.has_field else np.sqrt(squares[patch.dofs].mean()))
        return floored(np.array(sizes))

    def whole(self, model: Model, germs: np.ndarray) -> np.ndarray:
        """Predict whole solutions at germs (samples, variables), as `WholeLayout` arranges them."""
        fields = [region.realise(model.basis, germs) for region in self.regions]
        columns = [quantity.evaluate(model.basis, germs) for quantity in self.quantities]
        totals = np.hstack([np.empty((len(germs), 0)), *columns])
        return np.hstack([*fields, model.with_extremes(totals, model.basis.values(germs), fields)])

    def tamed(self, model: Model, predicted: np.ndarray) -> np.ndarray:
        """Make starts for a solver of predicted whole solutions. Where they are wild, that is the mean."""
        fields = [region.field for region in self.regions if region.field]
        mean = np.concatenate([*(field.mean for field in fields), np.zeros(len(model.quantities))])
        size = np.sqrt(sum(np.sum(field.mean**2 + field.variance) for field in fields))
        count = len(mean) - len(model.quantities)
        wild = ~(np.linalg.norm(predicted[:, :count], axis=1) <= WILD * size)
        return np.where(wild[:, None], mean, predicted) if wild.any() else predicted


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


def regions(model: Model, fields: Sequence[Field | None]) -> list[Region]:
    """Name the field of each region, the one outside the patches first."""
    cases = model.load_cases.names if model.load_cases else ()
    outside = Region("outside", model.space, fields[0], np.zeros(len(model.space.dofmap), dtype=bool), cases)
    return [outside] + [
        Region(patch.name, patch.space, field if patch.has_field else None, patch.void, cases)
        for patch, field in zip(model.patches, fields[1:], strict=True)
    ]
