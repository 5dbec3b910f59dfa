"""Everything that a run leaves behind, as the project's own code sees it. Users see a `Result`."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from glpatch.chaos.basis import Basis
from glpatch.chaos.expansion import Expansion
from glpatch.common.arguments import numbers
from glpatch.common.errors import InputError, place
from glpatch.results.answer import answers_of
from glpatch.results.influence import Influence
from glpatch.results.inputs import Groups, Inputs
from glpatch.results.quantity import Quantity
from glpatch.results.record import Record
from glpatch.results.region import Region
from glpatch.results.supplement import Supplement


class Study:
    """A solution with its record.

    Attributes:
        regions: The one outside the patches first.
        variables: Their names.
        answers: The quantities by name. `quantities` holds the same, as users see them.
        errors: The checked relative error by region; empty if the run stopped before a check.
    """

    def __init__(
        self,
        basis: Basis,
        regions: list[Region],
        quantities: Sequence[Expansion],
        record: Record,
        supplement: Supplement,
    ) -> None:
        self.regions = regions
        self.record = record
        by_patch = {patch.name: patch.variables for patch in record.patches}
        self.inputs = Inputs(basis, by_patch, sampled=record.method == "monte-carlo" and bool(len(basis)))
        self.variables = basis.names
        self.supplement = supplement
        self.answers = answers_of(self.inputs, regions, quantities, record, supplement)
        self.quantities = {name: Quantity(answer) for name, answer in self.answers.items()}
        self.errors = {
            region.name: error for region, error in zip(regions, record.errors or (), strict=False)
        }

    @property
    def fields(self) -> list[Region]:
        return [region for region in self.regions if region.field is not None]

    @cached_property
    def largest_variance(self) -> float:
        largest = max(region.moments[1].max() for region in self.fields)
        return largest if largest > (1e-13 * max(region.size for region in self.fields)) ** 2 else np.inf

    def sobol(self, total: bool, groups: Groups | None) -> Callable[[Expansion], np.ndarray]:
        members, size = self.inputs.groups(groups), max(region.size for region in self.fields)
        return lambda expansion: expansion.sobol(len(self.variables), members, total, size)

    def sensitivity(self, groups: Groups | None) -> Callable[[Expansion], np.ndarray]:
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
        left = np.arange(len(points))
        for region in [*self.fields[1:], self.regions[0]]:
            cells, reference = region.material.grid.locate(points[left])
            if (found := cells >= 0).any():
                yield region, left[found], region.material.interpolation(cells[found], reference[found])
                left = left[~found]

    def at(self, points: ArrayLike, function: Callable[[Expansion], np.ndarray]) -> np.ndarray:
        """Evaluate a statistic at points."""
        dimension, components = self.regions[0].space.grid.dimension, self.regions[0].space.components
        points = np.array(numbers("points", points), dtype=float, ndmin=2)
        if points.ndim == 2 and points.shape[1] == 3 and dimension == 2 and not points[:, 2].any():
            points = points[:, :2]
        if points.ndim != 2 or points.shape[1] != dimension:
            raise InputError(f"points must have shape (points, {dimension}), not {points.shape}")
        located = list(self.locate(points))
        self._require_all(points, [which for _, which, _ in located])
        parts = [(which, region.statistic(rows, function)) for region, which, rows in located]
        shape = parts[0][1].shape[:-1] if parts else function(Expansion.constant(np.empty(0))).shape[:-1]
        values = np.empty((*shape, len(points), components))
        for which, part in parts:
            values[..., which, :] = part.reshape(*shape, len(which), components)
        return values[..., 0] if components == 1 else values

    def _require_all(self, points: np.ndarray, found: list[np.ndarray]) -> None:
        left = np.delete(np.arange(len(points)), np.concatenate(found or [np.empty(0, int)]))
        if len(left):
            where = "outside the domain or in a hole"
            for region in self.regions:
                if region.field is None and region.space.grid.locate(points[left[:1]])[0][0] >= 0:
                    where = f"in patch '{region.name}', whose solver returns no field"
            others = f" ({len(left) - 1} more have no value either)" if len(left) > 1 else ""
            raise InputError(f"point {left[0]}, {place(points[left[0]])}, is {where}{others}")
