"""The random solution of a run, and its statistics at points."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from glpatch.chaos.basis import Basis
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.replicates import mean_interval, variance_interval
from glpatch.common.errors import InputError, place
from glpatch.results.quantity import Groups, Inputs, Quantity
from glpatch.results.region import Region


class Result:
    """What `glpatch.load` and `glpatch.solve` return.

    Points are arrays (points, dimension), in the coordinates of the meshes before any displacement.
    If the unknown is a vector, every array that a method returns gains a last axis of components.

    Attributes:
        variables: Their names, in the order of the columns of `xi`.
        quantities: By name.
        converged: Whether the run met its tolerance.
        errors: The checked relative error by region; empty if the run stopped before a check.
        local_solves: Every nonlinear patch solve of the run, checks included.
        history: A dictionary for each iteration.
    """

    def __init__(
        self, basis: Basis, regions: list[Region], quantities: Sequence[Expansion], record: dict[str, Any]
    ) -> None:
        self._regions, self._record = regions, record
        by_patch = {patch["name"]: patch["variables"] for patch in record["patches"]}
        self._inputs = Inputs(basis, by_patch, sampled=regions[0].terms is None)
        self.variables: tuple[str, ...] = basis.names
        self.quantities = {
            entry["name"]: Quantity(self._inputs, expansion, entry["error"], entry["limits"])
            for entry, expansion in zip(record["quantities"], quantities, strict=True)
        }
        self.converged: bool = record["converged"]
        self.errors: dict[str, float] = dict(
            zip((r.name for r in regions), record["errors"] or (), strict=False)
        )
        self.local_solves: int = sum(patch["solves"] for patch in record["patches"])
        self.history: list[dict[str, Any]] = record["history"]

    def evaluate(self, xi: ArrayLike, points: ArrayLike) -> np.ndarray:
        """Return u for each row of xi (samples, variables), in their own units, as (samples, points)."""
        self._inputs.require_surrogate()
        return self._at(points, lambda expansion: expansion.at_values(self._inputs.basis, xi))

    def mean(self, points: ArrayLike) -> np.ndarray:
        return self._at(points, lambda expansion: expansion.mean)

    def variance(self, points: ArrayLike) -> np.ndarray:
        return self._at(points, lambda expansion: expansion.variance)

    def std(self, points: ArrayLike) -> np.ndarray:
        return np.sqrt(self.variance(points))

    def sobol(self, points: ArrayLike, total: bool = False, groups: Groups | None = None) -> np.ndarray:
        """Return first-order or total Sobol' indices, as (variables, points); 0 where u does not vary.

        With `groups`, each a patch's name or a list of names, there is a row for each group instead.
        """
        return self._at(points, self._sobol(total, groups))

    def sensitivity(self, points: ArrayLike, groups: Groups | None = None) -> np.ndarray:
        """Return Var(E[u | variable]) over the largest variance in the domain, shaped like `sobol`."""
        return self._at(points, self._sensitivity(groups))

    def confidence(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """After Monte Carlo, return the half-widths of the 95% intervals of the mean and the variance."""
        if not self._inputs.sampled:
            raise InputError("only a Monte Carlo result has confidence intervals; see `errors`")
        mean, variance = self._at(
            points, lambda e: np.stack([mean_interval(e.coefficients), variance_interval(e.coefficients)])
        )
        return mean, variance

    @property
    def _fields(self) -> list[Region]:
        return [region for region in self._regions if region.coefficients is not None]

    @cached_property
    def _largest_variance(self) -> float:
        largest = max((region.coefficients[1:] ** 2).sum(axis=0).max() for region in self._fields)  # type: ignore[index]
        return largest if largest > (1e-13 * max(region.size for region in self._fields)) ** 2 else np.inf

    def _sobol(self, total: bool, groups: Groups | None) -> Callable[[Expansion], np.ndarray]:
        members, size = self._inputs.groups(groups), max(region.size for region in self._fields)
        return lambda expansion: expansion.sobol(len(self.variables), members, total, size)

    def _sensitivity(self, groups: Groups | None) -> Callable[[Expansion], np.ndarray]:
        members = self._inputs.groups(groups)
        return lambda e: (
            e.partial_variance(len(self.variables), members, total=False) / self._largest_variance
        )

    def _most_influential(self, count: int) -> list[str]:
        """Name the variables that cause the most variance in some region."""
        shares = [
            Expansion(region.terms or [], np.sqrt(region.energies)[:, None]).partial_variance(
                len(self.variables), self._inputs.groups(None), total=True
            )
            for region in self._fields
        ]
        return [self.variables[i] for i in np.argsort(-np.max(shares, axis=(0, 2)), kind="stable")[:count]]

    def _locate(self, points: np.ndarray) -> Iterator[tuple[Region, np.ndarray, sparse.csr_array]]:
        """Yield each region, the numbers of the points in it, and the rows that interpolate there."""
        left = np.arange(len(points))
        for region in [*self._fields[1:], self._regions[0]]:
            cells, reference = region.material.grid.locate(points[left])
            if (found := cells >= 0).any():
                yield region, left[found], region.material.interpolation(cells[found], reference[found])
                left = left[~found]

    def _at(self, points: ArrayLike, function: Callable[[Expansion], np.ndarray]) -> np.ndarray:
        """Evaluate a statistic at points."""
        dimension, components = self._regions[0].space.grid.dimension, self._regions[0].space.components
        points = np.array(points, dtype=float, ndmin=2)
        if points.ndim == 2 and points.shape[1] == 3 and dimension == 2 and not points[:, 2].any():
            points = points[:, :2]
        if points.ndim != 2 or points.shape[1] != dimension:
            raise InputError(f"points must have shape (points, {dimension}), not {points.shape}")
        located = list(self._locate(points))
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
            for region in self._regions:
                if region.coefficients is None and region.space.grid.locate(points[left[:1]])[0][0] >= 0:
                    where = f"in patch '{region.name}', whose solver returns no field"
            others = f" ({len(left) - 1} more have no value either)" if len(left) > 1 else ""
            raise InputError(f"point {left[0]}, {place(points[left[0]])}, is {where}{others}")
