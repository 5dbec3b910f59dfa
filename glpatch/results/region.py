"""The random field on one mesh: outside the patches, or in one of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from glpatch.chaos.basis import Basis
from glpatch.chaos.expansion import Expansion
from glpatch.mesh.space import Space
from glpatch.results.field import Field


@dataclass(frozen=True, eq=False)
class Region:
    """A region's mesh and field.

    Attributes:
        field: None if the patch's solver returns no field.
        void: Marks the cells that are a hole.
        cases: The names of the load cases, if `field` holds their fields end to end.
    """

    name: str
    space: Space
    field: Field | None
    void: np.ndarray
    cases: tuple[str, ...] = ()

    def in_cases(self, numbers: tuple[int, ...]) -> "Region":
        """Keep the fields of the numbered load cases. With no numbers, it stays as it is."""
        if not numbers or numbers == tuple(range(len(self.cases))):
            return self
        if numbers not in self._parts:
            size = self.space.size
            unknowns = (size * np.array(numbers)[:, None] + np.arange(size)).ravel()
            field = self.field and self.field.part(unknowns)
            self._parts[numbers] = replace(self, field=field, cases=tuple(self.cases[i] for i in numbers))
        return self._parts[numbers]

    @cached_property
    def _parts(self) -> dict[tuple[int, ...], "Region"]:
        return {}

    @cached_property
    def weights(self) -> np.ndarray:
        """A mean square over space and the load cases is weights @ field**2."""
        count = len(self.cases)
        return np.tile(self.space.weights / count, count) if count > 1 else self.space.weights

    @cached_property
    def material(self) -> Space:
        """Its space without the cells of a hole."""
        return self.space.subset(~self.void) if self.void.any() else self.space

    @cached_property
    def size(self) -> float:
        """The root mean square of u, over space and parameters."""
        if self.field is None:
            return 0.0
        return float(np.sqrt((self.field.mean**2 + self.field.variance) @ self.weights))

    @cached_property
    def deviation(self) -> float:
        """The root mean square of u's standard deviation."""
        return 0.0 if self.field is None else float(np.sqrt(self.field.variance @ self.weights))

    @property
    def term_count(self) -> int:
        """The terms that have a part in the field; 0 if it has no surrogate."""
        return self.field.term_count if self.field and self.field.amplitudes.terms else 0

    @property
    def moments(self) -> np.ndarray:
        """The mean and the variance, as (2, nodes, components)."""
        assert self.field is not None
        return self._by_node(np.stack([self.field.mean, self.field.variance]))

    def realise(self, basis: Basis, germs: np.ndarray) -> np.ndarray:
        """Return the unknowns at each row of germs."""
        if self.field is None or self.field.amplitudes.terms is None:
            return np.empty((len(germs), 0))
        return self.field.realise(basis, germs)

    def observed(self, rows: sparse.csr_array) -> Expansion:
        """Return the expansion of rows @ unknowns, without the terms that it has no part in."""
        assert self.field is not None
        return self.field.observed(rows)

    def statistic(self, rows: sparse.csr_array, function: Callable[[Expansion], np.ndarray]) -> np.ndarray:
        """Apply `function` to the expansion of rows @ unknowns, in bounded memory, as (..., rows)."""
        assert self.field is not None
        return self.field.statistic(rows, function)

    def at_nodes(self, function: Callable[[Expansion], np.ndarray]) -> np.ndarray:
        """Return a statistic as a field, (..., nodes, components)."""
        assert self.field is not None
        return self._by_node(self.field.at_unknowns(function))

    def _by_node(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-1], self.space.nodes, self.space.components)
