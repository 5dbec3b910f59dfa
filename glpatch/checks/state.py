"""The nominal solution, as all the checks see it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from glpatch.case.region import CaseRegion
from glpatch.checks.effects import Effects
from glpatch.checks.linearised import LinearisedRegion
from glpatch.checks.points import Body
from glpatch.checks.two_level import CoarseSolver, EnrichedProblem, Update
from glpatch.model.model import Model
from glpatch.model.whole import WholeLayout

_UNIFORM = 1e-9
"""A range of u under this share of its size is rounding."""


class State:
    """A `model`'s `whole` solution at the medians, after one more Newton step in its own spaces.

    That step removes what a rough solve has left, which would otherwise pass for the meshes' error.

    Args:
        stated: The equation of each region, the domain first.
        coarse: Solves with the nominal factors.

    Attributes:
        names: Of the regions.
        fields: Each region's, as (components, nodes).
        residuals: Each region's, as (components, enriched nodes).
    """

    def __init__(
        self, model: Model, stated: Sequence[CaseRegion], whole: np.ndarray, coarse: CoarseSolver
    ) -> None:
        assert model.outline is not None
        self.model = model
        self.outline = model.outline
        self.names = ["outside", *(patch.name for patch in model.patches)]
        layout = WholeLayout(model)
        self._rough_values = whole[layout.quantities]
        pairs = zip(stated, layout.regions, strict=True)
        self.regions = [LinearisedRegion(Body(region), whole[part]) for region, part in pairs]
        self.problem = EnrichedProblem(self.regions, self.outline.footprints, coarse)
        steps = self.problem.coarse_fields([region.residual for region in self.regions])
        self._step = self.problem.embedded(steps)
        responses = self.problem.split(self._step.response)
        self.fields = [region.field + step for region, step in zip(self.regions, steps, strict=True)]
        self.residuals = [
            region.residual + part for region, part in zip(self.regions, responses, strict=True)
        ]

    @cached_property
    def bounds(self) -> np.ndarray:
        """The least and the largest value of each component of u, as (2, components)."""
        used = np.hstack([r.field[:, r.body.space.dofmap[r.body.region.cells].ravel()] for r in self.regions])
        return np.array([used.min(axis=1), used.max(axis=1)])

    @property
    def span(self) -> float:
        """The largest range of a component of u."""
        return float(np.ptp(self.bounds, axis=0).max())

    @property
    def is_uniform(self) -> bool:
        """Whether u is the same everywhere, so that all its gradients are rounding."""
        return bool(self.span <= _UNIFORM * np.abs(self.bounds).max())

    @cached_property
    def effects(self) -> Effects:
        return Effects(self.model, self.regions, self.fields)

    @cached_property
    def values(self) -> np.ndarray:
        """Of the quantities."""
        values = self._rough_values - self._changes(Update(-self._step.change, -self._step.response), False)
        values[list(self.effects.values)] = list(self.effects.values.values())
        return self.with_formulas(values)

    def _changes(self, correction: Update, extremes: bool = True) -> np.ndarray:
        """Do the work of `changes` but for the formulas, and for the extremes too if so told."""
        split = self.problem.split
        return self.effects(split(correction.change), split(correction.response), extremes)

    def changes(self, correction: Update) -> np.ndarray:
        """Return the change of each quantity that a correction causes."""
        return self.with_formulas(self.values + self._changes(correction)) - self.values

    def with_formulas(self, values: np.ndarray) -> np.ndarray:
        """Work out again those of the quantities' `values` that are formulas of the others."""
        values = values.copy()
        for column, part in enumerate(self.model.quantities):
            if part.formula:
                values[column] = part.formula.of(dict(enumerate(values)), self.effects.named, 1)[0]
        return values
