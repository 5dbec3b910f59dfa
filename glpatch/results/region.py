"""The random field on one mesh: outside the patches, or in one of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from glpatch.chaos.basis import Basis, Term
from glpatch.chaos.expansion import Expansion
from glpatch.mesh.space import Space


@dataclass(frozen=True, eq=False)
class Region:
    """A region's field.

    Attributes:
        terms: None after Monte Carlo, whose rows `chaos.replicates` describes.
        coefficients: (terms, unknowns), or None if the patch's solver returns no field.
        void: Marks the cells that are a hole.
    """

    name: str
    space: Space
    terms: list[Term] | None
    coefficients: sparse.csr_array | None
    void: np.ndarray

    @cached_property
    def material(self) -> Space:
        return self.space.subset(~self.void) if self.void.any() else self.space

    @cached_property
    def energies(self) -> np.ndarray:
        """Each term's mean square over space."""
        return np.zeros(1) if self.coefficients is None else self.coefficients**2 @ self.space.weights

    @property
    def size(self) -> float:
        """The root mean square of u, over space and parameters."""
        return float(np.sqrt(self.energies.sum()))

    @property
    def deviation(self) -> float:
        """The root mean square of u's standard deviation."""
        return float(np.sqrt(self.energies[1:].sum()))

    def realise(self, basis: Basis, germs: np.ndarray) -> np.ndarray:
        """Return the unknowns at each row of germs."""
        if self.coefficients is None or self.terms is None:
            return np.empty((len(germs), 0))
        return basis.design(self.terms, germs) @ self.coefficients

    def observed(self, rows: sparse.csr_array) -> Expansion:
        """Return the expansion of rows @ unknowns, without the terms that it has no part in."""
        assert self.coefficients is not None
        values = self.coefficients @ rows.T
        if self.terms is None:
            return Expansion([], values.toarray())
        used = np.union1d([0], np.flatnonzero(np.diff(values.indptr)))
        return Expansion([self.terms[i] for i in used], values[used].toarray())

    def statistic(self, rows: sparse.csr_array, function: Callable[[Expansion], np.ndarray]) -> np.ndarray:
        """Apply `function` to the expansion of rows @ unknowns, in bounded memory, as (..., rows)."""
        assert self.coefficients is not None
        width = max(1, (1 << 23) // self.coefficients.shape[0])
        return np.concatenate(
            [function(self.observed(rows[i : i + width])) for i in range(0, rows.shape[0], width)], -1
        )

    def at_nodes(self, function: Callable[[Expansion], np.ndarray]) -> np.ndarray:
        """Return a statistic as a field, (..., nodes, components)."""
        values = self.statistic(sparse.eye_array(self.space.size, format="csr"), function)
        return values.reshape(*values.shape[:-1], self.space.nodes, self.space.components)
