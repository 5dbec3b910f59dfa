"""How a random domain departs from the domain at the medians, which the global operator holds."""

from functools import cached_property

import numpy as np
from scipy import sparse

from glpatch.common.errors import InputError, concerning
from glpatch.model.domain import AffineSplit, Assembled
from glpatch.model.model import Model


class DomainSamples:
    """The domain at some values (samples, variables) of all the variables."""

    def __init__(self, domain: "DomainCorrection", values: np.ndarray) -> None:
        self._domain = domain
        self._model = domain.model
        self._values = values[:, domain.variables]

    def corrections(self, fields: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the flux corrections (samples, unknowns) of the samples `rows`, for their global fields.

        On a free unknown that is (A(xi) - A) U - (l(xi) - l). On a Dirichlet one it is how far the value
        at the sample falls short of the value at the medians.
        """
        corrections = self.of_loads(rows)
        if self._domain.random_matrix:
            corrections += self.of_matrix(fields, rows)
        return corrections

    def of_loads(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the part of `corrections` that the loads and the Dirichlet values cause."""
        model = self._model
        split = self._domain.split
        if split is None:
            samples = [self._assembled[row] for row in np.arange(len(self._values))[rows]]
            return np.array(
                [
                    np.where(model.fixed, model.fixed_values - s.fixed_values, model.load - s.load)
                    for s in samples
                ]
            )
        corrections = np.ascontiguousarray(-self.changes[rows] @ split.loads)
        corrections[:, model.fixed] = 0
        if split.random_dirichlet:
            corrections[:, split.dirichlet] = self.shortfalls[rows]
        return corrections

    def of_matrix(self, fields: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the rest of them, (A(xi) - A) U on the free unknowns."""
        split = self._domain.split
        columns = np.ascontiguousarray(fields.T)
        if split is None:
            samples = np.arange(len(self._values))[rows]
            products = np.array(
                [self._assembled[row].matrix @ field for row, field in zip(samples, fields, strict=True)]
            ).T
            products -= self._model.matrix @ columns
        else:
            products = np.zeros(columns.shape)
            for term in self._domain.matrix_terms:
                products += split.matrices[term] @ (columns * self.changes[rows, term])
        products[self._model.fixed] = 0
        return products.T

    def projected_loads(self, vectors: np.ndarray) -> np.ndarray:
        """Multiply `of_loads` by vectors (any, unknowns), as (samples, any)."""
        split = self._domain.split
        if split is None:
            return self.of_loads() @ vectors.T
        projected = -self.changes @ (split.loads @ (vectors * ~self._model.fixed).T)
        if split.random_dirichlet:
            projected += self.shortfalls @ vectors[:, split.dirichlet].T
        return projected

    def projected(self, fields: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return `corrections(fields) @ vectors.T`. The matrices multiply the vectors, if those are fewer."""
        split = self._domain.split
        if split is None or len(fields) <= len(vectors):
            return self.corrections(fields) @ vectors.T
        projected = self.projected_loads(vectors)
        columns = np.ascontiguousarray((vectors * ~self._model.fixed).T)
        for term in self._domain.matrix_terms:
            projected += self.changes[:, term, None] * (fields @ (split.matrices[term].T @ columns))
        return projected

    def shares(self, fields: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """Return what the variables add to the quantities outside the patches, as (`rows`, quantities)."""
        split = self._domain.split
        if split is None:
            pairs = zip(self._assembled[rows], fields, strict=True)
            return np.array([self._model.domain_shares(sample, field) for sample, field in pairs])
        shares = self.changes[rows] @ split.constants
        for term in self._domain.weight_terms:
            shares += self.changes[rows, term, None] * (fields @ split.weights[term])
        return shares

    @cached_property
    def changes(self) -> np.ndarray:
        """The factor of each affine term less its value at the medians, as (samples, terms)."""
        split = self._domain.split
        assert split is not None
        try:
            split.admit(self._values)
            return split.factors(self._values) - self._domain.nominal_factors
        except InputError:
            for values in self._values:  # one at a time, for a message that names the sample
                self._assemble(values)
            raise

    @cached_property
    def shortfalls(self) -> np.ndarray:
        """The Dirichlet values at the medians less those at each sample, as (samples, Dirichlet unknowns)."""
        split = self._domain.split
        assert split is not None
        return self._model.fixed_values[split.dirichlet] - split.dirichlet_values(self._values)

    def matrix_change(self, row: int) -> sparse.csr_array:
        """Return A(xi) - A at one sample of a domain that has no affine split."""
        return self._assembled[row].matrix - self._model.matrix

    @cached_property
    def _assembled(self) -> list[Assembled]:
        return [self._assemble(values) for values in self._values]

    def _assemble(self, values: np.ndarray) -> Assembled:
        with concerning(f"the domain{self._model.describe(self._domain.variables, values)}"):
            return self._domain.assembler(values)


class DomainCorrection:
    """A model's random domain, as one more source of flux corrections beside the patches.

    Attributes:
        split: Its affine terms, or None if it is assembled anew for each sample.
        matrix_terms: The numbers of the terms through which the variables change the matrix.
        weight_terms: Those through which they change the quantities' weights.
        copies: How many global fields take as much memory as one of its samples.
    """

    def __init__(self, model: Model) -> None:
        assert model.domain is not None
        self.model = model
        self.variables = model.domain.variables
        self.random_matrix = model.domain.random_matrix
        self.assembler = model.domain.build()
        self.split: AffineSplit | None = self.assembler.affine
        self.matrix_terms: list[int] = []
        self.weight_terms: list[int] = []
        self.copies = 2
        if self.split is None:
            self.copies += 2 * model.matrix.nnz // model.space.size if self.random_matrix else 0
            return
        self.nominal_factors = self.split.factors(model.basis.median[None, self.variables])[0]
        random_terms = range(1, len(self.nominal_factors))
        self.weight_terms = [term for term in random_terms if self.split.weights[term].count_nonzero()]
        if self.random_matrix:
            self.matrix_terms = [term for term in random_terms if self.split.matrices[term].nnz]

    @property
    def depends_on_field(self) -> bool:
        """Whether its corrections, or its shares in the quantities, may depend on the global field."""
        return self.split is None or bool(self.matrix_terms or self.weight_terms)

    def at(self, values: np.ndarray) -> DomainSamples:
        """Take the values (samples, variables) of all the variables."""
        return DomainSamples(self, values)
