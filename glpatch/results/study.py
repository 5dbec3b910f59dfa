"""Everything that a run leaves behind, as the project's own code sees it. Users see a `Result`."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from glpatch.chaos.basis import Basis
from glpatch.chaos.expansion import Expansion
from glpatch.common.arguments import numbers
from glpatch.common.errors import InputError, place, suggestion
from glpatch.results.answer import answers_of
from glpatch.results.influence import Influence
from glpatch.results.inputs import Groups, Inputs
from glpatch.results.quantity import Quantity
from glpatch.results.record import Record
from glpatch.results.region import Region
from glpatch.results.supplement import Supplement

UNRELIABLE = 0.1
"""An error of this share of the standard deviation makes the statistics unreliable."""


class Study:
    """A solution with its record.

    Attributes:
        regions: The one outside the patches first. With load cases they have the field of one, `case`.
        stacked: The same, with the fields of all the load `cases` end to end.
        variables: Their names.
        answers: The quantities by name. `quantities` holds the same, as users see them.
        errors: The checked relative error by region; empty if the run stopped before a check.
        prior: After a calibration, the study before it, which has the surrogate.
        observations: The readings of that calibration.
    """

    def __init__(
        self,
        basis: Basis,
        regions: list[Region],
        quantities: Sequence[Expansion],
        record: Record,
        supplement: Supplement,
        posterior: np.ndarray | None = None,
    ) -> None:
        self.stacked = regions
        self.cases = regions[0].cases
        self.case = self.cases[0] if self.cases else None
        self.regions = [region.in_cases((0,)) for region in regions] if self.cases else regions
        self.record = record
        by_patch = {patch.name: patch.variables for patch in record.patches}
        outside = regions[0].field
        sampled = outside is not None and outside.amplitudes.terms is None
        self.inputs = Inputs(basis, by_patch, sampled, posterior)
        self.prior: Study | None = None
        self.observations: Sequence[Any] = ()
        self.variables = basis.names
        self.supplement = supplement
        self.answers = answers_of(self.inputs, regions, quantities, record, supplement)
        self.quantities = {name: Quantity(answer) for name, answer in self.answers.items()}
        self.errors = {
            region.name: error for region, error in zip(regions, record.errors or (), strict=False)
        }

    def in_case(self, case: str | None) -> "Study":
        """Return the study with the `regions` of a load case, which must be named if there are several."""
        if case is None and len(self.cases) > 1:
            raise InputError(f'say which load case is meant, as in case="{self.cases[0]}"')
        if case is None or case == self.case:
            return self
        if case not in self.cases:
            advice = suggestion(str(case), self.cases) if self.cases else "This result has none"
            raise InputError(f"there is no load case '{case}'. {advice}")
        view = copy(self)
        for name in ("largest_variance", "influence"):
            vars(view).pop(name, None)
        view.case = case
        view.regions = [region.in_cases((self.cases.index(case),)) for region in self.stacked]
        return view

    @property
    def is_of_limits(self) -> bool:
        """Whether its limits come from the reliability method, and all else from a small sample."""
        is_small = self.record.method != "monte-carlo" or self.supplement.unsolvable is not None
        return self.inputs.sampled and is_small and not self.prior

    @property
    def is_cut_short(self) -> bool:
        """Whether a limit ended the run before its first check."""
        return bool(not self.errors and self.variables and self.record.shortfall)

    @property
    def is_unsupported(self) -> bool:
        """Whether that was so early that its fits support no statistics."""
        if not self.is_cut_short:
            return False
        spread = max((region.deviation / region.size for region in self.fields if region.size), default=0)
        return not (self.record.history and self.record.history[-1].distance <= UNRELIABLE * spread)

    @property
    def fields(self) -> list[Region]:
        """The regions that have a field."""
        return [region for region in self.regions if region.field is not None]

    @cached_property
    def largest_variance(self) -> float:
        """That of u at any unknown. It is infinite if u does not vary, so that a share of it is 0."""
        largest = max(region.moments[1].max() for region in self.fields)
        return largest if largest > (1e-13 * max(region.size for region in self.fields)) ** 2 else np.inf

    def sobol(self, total: bool, groups: Groups | None) -> Callable[[Expansion], np.ndarray]:
        """Return what maps an expansion to its Sobol' indices, as (groups, outputs)."""
        members = self.inputs.groups(groups)
        size = max(region.size for region in self.fields)
        return lambda expansion: expansion.sobol(len(self.variables), members, total, size)

    def sensitivity(self, groups: Groups | None) -> Callable[[Expansion], np.ndarray]:
        """Return what maps an expansion to its first-order variances over the `largest_variance`."""
        members = self.inputs.groups(groups)
        return lambda e: e.partial_variance(len(self.variables), members, total=False) / self.largest_variance

    @cached_property
    def influence(self) -> Influence:
        """For the regions that have a field, and the inputs' `labels`."""
        return Influence(self.fields, self.inputs.groups(None))

    def most_influential(self, count: int) -> list[str]:
        """Name the variables, or blocks of correlated ones, that cause the most variance in some region."""
        order = np.argsort(-self.influence.shares.max(axis=0), kind="stable")
        return [self.inputs.labels[i] for i in order[:count]]

    def locate(self, points: np.ndarray) -> Iterator[tuple[Region, np.ndarray, sparse.csr_array]]:
        """Yield each region, the numbers of the points in it, and the rows that interpolate there."""
        for region, which, cells, reference in self.find(points):
            yield region, which, region.material.interpolation(cells, reference)

    def find(self, points: np.ndarray) -> Iterator[tuple[Region, np.ndarray, np.ndarray, np.ndarray]]:
        """Like `locate`, with each point's cell of the region's material and its reference coordinates."""
        left = np.arange(len(points))
        for region in [*self.fields[1:], self.regions[0]]:
            cells, reference = region.material.grid.locate(points[left])
            if (found := cells >= 0).any():
                yield region, left[found], cells[found], reference[found]
                left = left[~found]

    def points(self, points: ArrayLike) -> np.ndarray:
        """Turn what a user gives into an array (points, dimension)."""
        dimension = self.regions[0].space.grid.dimension
        points = np.array(numbers("points", points), dtype=float, ndmin=2)
        if points.ndim == 2 and points.shape[1] == 3 and dimension == 2 and not points[:, 2].any():
            points = points[:, :2]
        if points.ndim != 2 or points.shape[1] != dimension:
            raise InputError(f"points must have shape (points, {dimension}), not {points.shape}")
        return points

    def at(self, points: ArrayLike, function: Callable[[Expansion], np.ndarray]) -> np.ndarray:
        """Evaluate a statistic at points."""
        points = self.points(points)
        components = self.regions[0].space.components
        located = list(self.locate(points))
        self.require_all(points, [which for _, which, _ in located])
        parts = [(which, region.statistic(rows, function)) for region, which, rows in located]
        shape = parts[0][1].shape[:-1] if parts else function(Expansion.constant(np.empty(0))).shape[:-1]
        values = np.empty((*shape, len(points), components))
        for which, part in parts:
            values[..., which, :] = part.reshape(*shape, len(which), components)
        return values[..., 0] if components == 1 else values

    def require_all(self, points: np.ndarray, found: list[np.ndarray]) -> None:
        """Raise unless every point's number is among those `found`."""
        left = np.delete(np.arange(len(points)), np.concatenate(found or [np.empty(0, int)]))
        if len(left):
            where = "outside the domain or in a hole"
            for region in self.regions:
                if region.field is None and region.space.grid.locate(points[left[:1]])[0][0] >= 0:
                    where = f"in patch '{region.name}', whose solver returns no field"
            others = f" ({len(left) - 1} more have no value either)" if len(left) > 1 else ""
            raise InputError(f"point {left[0]}, {place(points[left[0]])}, is {where}{others}")
