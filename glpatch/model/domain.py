"""A linear model outside the patches that depends on variables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse


class Assembled(NamedTuple):
    """The model outside the patches, at one sample. The names are those of `Model`.

    Attributes:
        matrix: Need not be whole unless it is random.
        weights: Of the quantities' parts, as (unknowns, quantities).
        constants: Of the same.
    """

    matrix: sparse.csr_array
    load: np.ndarray
    fixed_values: np.ndarray
    weights: np.ndarray
    constants: np.ndarray


@dataclass(frozen=True, eq=False)
class AffineSplit:
    """The model outside the patches as a sum of terms, each times a function of the domain's variables.

    The matrix at a sample is the sum of `factors[q] * matrices[q]`, and likewise for the load and the
    quantities. What does not depend on the variables is a term too, whose factor is 1.

    Attributes:
        matrices: (unknowns, unknowns) for each term, with the Dirichlet rows and columns. Some have no
            entries. Like `Assembled.matrix`, they need not be whole unless the matrix is random.
        loads: (terms, unknowns), sparse.
        weights: Of the quantities' parts, as a sparse (unknowns, quantities) for each term.
        constants: Of the same, as (terms, quantities).
        factors: Maps values (samples, variables) to (samples, terms). Raises if one is not finite.
        dirichlet: The unknowns with a Dirichlet condition, in ascending order.
        dirichlet_values: Maps values (samples, variables) to (samples, len(dirichlet)).
        random_dirichlet: Whether those depend on the variables.
        admit: Raises if any of some values (samples, variables) is not physical, as a negative modulus is.
    """

    matrices: list[sparse.csr_array]
    loads: sparse.csr_array
    weights: list[sparse.csr_array]
    constants: np.ndarray
    factors: Callable[[np.ndarray], np.ndarray]
    dirichlet: np.ndarray
    dirichlet_values: Callable[[np.ndarray], np.ndarray]
    random_dirichlet: bool
    admit: Callable[[np.ndarray], None]

    @property
    def affine(self) -> "AffineSplit":
        """Itself, since it is the `DomainAssembler` of a domain that has a split."""
        return self

    def __call__(self, values: np.ndarray) -> Assembled:
        """Sum the terms for the `values` (variables,) of one sample."""
        self.admit(values[None])
        factors = self.factors(values[None])[0]
        fixed_values = np.zeros(self.loads.shape[1])
        fixed_values[self.dirichlet] = self.dirichlet_values(values[None])[0]
        weights = (self._stacked_weights @ factors).reshape(self.weights[0].shape)
        load = self._stacked_loads @ factors
        return Assembled(self._matrix_sum(factors), load, fixed_values, weights, factors @ self.constants)

    @cached_property
    def _stacked_loads(self) -> sparse.csc_array:
        return self.loads.T

    @cached_property
    def _stacked_weights(self) -> sparse.csc_array:
        """(unknowns * quantities, terms)."""
        return sparse.vstack([term.reshape(1, -1) for term in self.weights], format="csr").T

    @cached_property
    def _matrix_sum(self) -> "_MatrixSum":
        return _MatrixSum(self.matrices)


class _MatrixSum:
    """Linear combinations of sparse matrices, all on the union of their patterns."""

    def __init__(self, matrices: list[sparse.csr_array]) -> None:
        self._terms = [term for term, matrix in enumerate(matrices) if matrix.nnz] or [0]
        present = [matrices[term] for term in self._terms]
        self._pattern = present[0]
        self._entries: np.ndarray | sparse.csc_array = present[0].data[:, None]
        if len(present) > 1:
            self._pattern = sum(map(abs, present[1:]), abs(present[0]))
            self._pattern.sort_indices()
            self._entries = _on_pattern(self._pattern, present)
        self._last: tuple[np.ndarray, sparse.csr_array] | None = None

    def __call__(self, factors: np.ndarray) -> sparse.csr_array:
        factors = factors[self._terms]
        if self._last is None or not np.array_equal(self._last[0], factors):
            unscaled = factors.tolist() == [1.0]  # a large matrix is then not held twice
            arrays = (
                self._pattern.data if unscaled else self._entries @ factors,
                self._pattern.indices,
                self._pattern.indptr,
            )
            self._last = (factors, sparse.csr_array(arrays, self._pattern.shape))
        return self._last[1]


def _on_pattern(pattern: sparse.csr_array, matrices: list[sparse.csr_array]) -> sparse.csc_array:
    """Return the entries of each matrix in the order of a sorted `pattern`, as (entries, matrices)."""

    def keys(matrix: sparse.csr_array) -> np.ndarray:
        rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr))
        return rows * matrix.shape[1] + matrix.indices

    every = keys(pattern)
    rows = np.concatenate([np.searchsorted(every, keys(matrix)) for matrix in matrices])
    entries = np.concatenate([matrix.data for matrix in matrices])
    starts = np.cumsum([0, *(matrix.nnz for matrix in matrices)])
    return sparse.csc_array((entries, rows, starts), (pattern.nnz, len(matrices)))


class DomainAssembler(Protocol):
    """Gives the model outside the patches for the values (variables,) of the domain's variables."""

    @property
    def affine(self) -> AffineSplit | None:
        """None if the forms must be assembled anew for each sample."""

    def __call__(self, values: np.ndarray) -> Assembled: ...


@dataclass(frozen=True)
class Reassembled:
    """The `DomainAssembler` of a domain that has no affine split."""

    assemble: Callable[[np.ndarray], Assembled]
    affine: None = None

    def __call__(self, values: np.ndarray) -> Assembled:
        return self.assemble(values)


@dataclass(frozen=True, eq=False)
class RandomDomain:
    """How the model outside the patches changes with its variables.

    Attributes:
        variables: The numbers of those that it depends on.
        build: Makes, on the rank that needs it, what assembles it for their values.
        random_matrix: Whether the matrix changes, and not only the load, the values and the quantities.
    """

    variables: np.ndarray
    build: Callable[[], DomainAssembler]
    random_matrix: bool
