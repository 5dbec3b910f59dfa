"""Assembling the linear model outside the patches, at the variables' medians and at any sample."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import ufl
from scipy import sparse

from glpatch.fem.quadrature import sound
from glpatch.fem.rewriting import at_zero, lowered
from glpatch.fem.separation import Inseparable, Separator
from glpatch.fem.specification import DomainSpecification, Factors, Forms, NodalLoads, Weights
from glpatch.fem.subdomains import Assembler
from glpatch.model.domain import AffineSplit, Assembled, RandomDomain, Reassembled


class _LinearForms(NamedTuple):
    """The forms behind the fields of `Assembled` that have their names. None stands for zero.

    Attributes:
        weights: One for each quantity.
        constants: Likewise.
    """

    matrix: Any
    load: Any
    weights: list[Any]
    constants: list[Any]

    @classmethod
    def of(cls, forms: Forms, quantities: int) -> "_LinearForms":
        """Take each affine form apart into its slope in u and its value at u = 0."""
        integrals = [forms.integrals.get(column) for column in range(quantities)]
        return cls(
            _slope(forms.residual, forms.u),
            at_zero(lowered(sound(-forms.residual)), forms.u),
            [None if form is None else _slope(form, forms.u) for form in integrals],
            [None if form is None else at_zero(lowered(sound(form)), forms.u) for form in integrals],
        )

    def mapped(self, change: Callable[[Any], Any]) -> "_LinearForms":
        """Apply a function to each form that is not None."""

        def changed(form: Any) -> Any:
            return None if form is None else change(form)

        return _LinearForms(
            changed(self.matrix),
            changed(self.load),
            [changed(form) for form in self.weights],
            [changed(form) for form in self.constants],
        )


def _slope(form: Any, u: Any) -> Any:
    derivative = lowered(sound(ufl.derivative(form, u)))
    return None if derivative.empty() else derivative


def assemble_matrix(residual: Any, u: Any, cells: np.ndarray) -> sparse.csr_array:
    """Assemble the Jacobian of a residual that is affine in `u`, on the marked `cells`."""
    return Assembler(u.function_space).matrix(_slope(residual, u), cells)


class AssembledDomain:
    """Assembles a domain that has so many `quantities`.

    Attributes:
        matrix_has_variables: Whether the matrix may depend on the variables, if only beneath a patch.
    """

    def __init__(self, domain: DomainSpecification, quantities: int) -> None:
        self._domain = domain
        self._quantities = quantities
        self._assembler = Assembler(domain.forms.u.function_space)
        self._dirichlet_values = domain.forms.assign(domain.nominal)
        self._forms = _LinearForms.of(domain.forms, quantities)
        matrix = self._forms.matrix
        changing = [] if matrix is None else domain.forms.changing(matrix)
        self.matrix_has_variables = bool(domain.medians) and (changing is None or len(changing) > 0)

    def outside(self, numbers: Mapping[str, int], with_matrix: bool) -> tuple[Assembled, RandomDomain | None]:
        """Assemble the cells outside the patches.

        Args:
            numbers: Of all the problem's variables, by name.
            with_matrix: If false, the matrix is right only where a quantity reads a reaction.

        Returns:
            The model at the medians, and how it varies, if it does.
        """
        domain = self._domain
        cells = domain.owners < 0
        matrix_cells = cells if with_matrix else cells & _at_reactions(domain)
        variables = np.array([numbers[name] for name in domain.medians], dtype=int)
        if len(variables):
            try:
                return self._affine(variables, cells, matrix_cells)
            except Inseparable:
                pass
        matrix = self._assembler.matrix(self._forms.matrix, matrix_cells, self.matrix_has_variables)
        nominal = _assembled(self._assembler, self._forms, cells, matrix, domain.quantities)
        nominal.fixed_values[domain.dirichlet] = self._dirichlet_values
        _add_loads(nominal, domain.loads, domain.quantities, domain.nominal)
        if not len(variables):
            return nominal, None
        certain = None if self.matrix_has_variables else matrix
        builder = _Reassembler(
            domain.write, cells, certain, domain.dirichlet, domain.quantities, self._quantities, domain.loads
        )
        return nominal, RandomDomain(variables, builder, self.matrix_has_variables)

    def matrix(self, cells: np.ndarray) -> sparse.csr_array:
        """Assemble the matrix of the marked `cells`, at the medians."""
        return self._assembler.matrix(self._forms.matrix, cells)

    def load(self, cells: np.ndarray) -> np.ndarray:
        """Assemble the load of the marked `cells`, at the medians."""
        return self._assembler.vector(self._forms.load, cells)

    def _affine(
        self, variables: np.ndarray, cells: np.ndarray, matrix_cells: np.ndarray
    ) -> tuple[Assembled, RandomDomain | None]:
        """Do the work of `outside` by an affine split, or raise `Inseparable`."""
        domain = self._domain
        separator = Separator(domain.forms)
        split_forms = self._forms.mapped(separator.split)
        factors = separator.factors()
        at_medians = factors(domain.nominal[None])[0]
        terms = {}
        for number in range(len(at_medians)):
            term = self._term(split_forms, number, cells, matrix_cells)
            if number == 0 or not term.is_zero:  # else it acts only beneath the patches
                terms[number] = term
        # The cells beneath the patches reuse the code that has just been compiled.
        self._forms = split_forms.mapped(lambda form: form.combined(at_medians))
        nodes = [*factors.subset(list(terms)).nodes, *(domain.loads.factors.nodes if domain.loads else [])]
        split, acting = _affine_split(
            domain, [*terms.values(), *self._load_terms()], Factors(nodes, factors.derived)
        )
        nominal = split(domain.nominal[acting])
        if not len(acting):
            return nominal, None
        random_matrix = any(term.matrix.nnz for number, term in terms.items() if number)
        return nominal, RandomDomain(variables[acting], _Sent(split), random_matrix)

    def _load_terms(self) -> list["_Term"]:
        """Return a term for each of the nodal loads."""
        domain = self._domain
        if domain.loads is None:
            return []
        size = domain.space.size
        no_matrix = sparse.csr_array((size, size))
        no_weights = sparse.csr_array((size, self._quantities))
        constants = _load_constants(domain.loads, domain.quantities, self._quantities)
        return [
            _Term(no_matrix, domain.loads.vectors[[i]], no_weights, row) for i, row in enumerate(constants)
        ]

    def _term(self, forms: _LinearForms, number: int, cells: np.ndarray, matrix_cells: np.ndarray) -> "_Term":
        """Assemble one term of forms that are each a `SplitForm`."""
        selected = forms.mapped(lambda form: form.term(number))
        quantities = self._domain.quantities
        if number:  # the weights of the field do not depend on the variables
            quantities = {column: weights._replace(on_field=None) for column, weights in quantities.items()}
        matrix = self._assembler.matrix(selected.matrix, matrix_cells)
        term = _assembled(self._assembler, selected, cells, matrix, quantities)
        return _Term(
            matrix, sparse.csr_array(term.load[None]), sparse.csr_array(term.weights), term.constants
        )


class _Term(NamedTuple):
    """One term of an `AffineSplit`. The load is (1, unknowns)."""

    matrix: sparse.csr_array
    load: sparse.csr_array
    weights: sparse.csr_array
    constants: np.ndarray

    @property
    def is_zero(self) -> bool:
        return not (self.matrix.nnz or self.load.nnz or self.weights.nnz or self.constants.any())


def _assembled(
    assembler: Assembler,
    forms: _LinearForms,
    cells: np.ndarray,
    matrix: sparse.csr_array,
    quantities: Mapping[int, Weights],
) -> Assembled:
    """Assemble all but the `matrix` on the marked `cells`. The Dirichlet values are left at zero."""
    load = assembler.vector(forms.load, cells)
    weights = np.array([assembler.vector(form, cells) for form in forms.weights]).reshape(-1, len(load))
    constants = np.array([assembler.scalar(form, cells) for form in forms.constants])
    for column, (on_field, on_residual, _) in quantities.items():
        if on_field is not None:
            weights[column] += on_field
        if on_residual is not None:
            weights[column] += on_residual @ matrix
            constants[column] -= on_residual @ load
    return Assembled(matrix, load, np.zeros(len(load)), weights.T, constants)


def _load_constants(loads: NodalLoads, quantities: Mapping[int, Weights], count: int) -> np.ndarray:
    """Return what each nodal load adds to each of `count` quantities, as (terms, quantities)."""
    constants = np.zeros((loads.vectors.shape[0], count))
    for column, weights in quantities.items():
        if weights.on_loads is not None:
            constants[:, column] += weights.on_loads
        if weights.on_residual is not None:
            constants[:, column] -= loads.vectors @ weights.on_residual
    return constants


def _add_loads(
    sample: Assembled, loads: NodalLoads | None, quantities: Mapping[int, Weights], values: np.ndarray
) -> None:
    """Add the nodal loads at a sample's `values` to what its forms gave."""
    if loads is not None:
        factors = loads.factors(values[None])[0]
        sample.load[:] += factors @ loads.vectors
        sample.constants[:] += factors @ _load_constants(loads, quantities, len(sample.constants))


def _at_reactions(domain: DomainSpecification) -> np.ndarray:
    """Mark the cells at whose nodes a quantity reads the residual."""
    space = domain.space
    read = np.zeros(space.size, dtype=bool)
    for weights in domain.quantities.values():
        if weights.on_residual is not None:
            read |= weights.on_residual != 0
    return read.reshape(space.nodes, -1).any(axis=1)[space.dofmap].any(axis=1)


def _affine_split(
    domain: DomainSpecification, terms: list[_Term], factors: Factors
) -> tuple[AffineSplit, np.ndarray]:
    """Return the split, and the positions among the domain's variables of those that it depends on."""
    in_dirichlet = [i for i, name in enumerate(domain.medians) if name in domain.dirichlet_variables]
    acting = np.array(sorted({*factors.variables, *in_dirichlet}), dtype=int)
    dirichlet, from_end = np.unique(domain.dirichlet[::-1], return_index=True)
    last = len(domain.dirichlet) - 1 - from_end

    def of_acting(function: Callable[[np.ndarray], Any]) -> _OfActing:
        return _OfActing(function, domain.nominal, acting)

    split = AffineSplit(
        matrices=[term.matrix for term in terms],
        loads=sparse.vstack([term.load for term in terms], format="csr"),
        weights=[term.weights for term in terms],
        constants=np.array([term.constants for term in terms]),
        factors=of_acting(factors),
        dirichlet=dirichlet,
        dirichlet_values=replace(of_acting(domain.dirichlet_values), columns=last),
        random_dirichlet=bool(in_dirichlet),
        admit=of_acting(domain.admit),
    )
    return split, acting


# The classes below stand for closures, which could not be sent to other ranks.


@dataclass(frozen=True, eq=False)
class _OfActing:
    """A `function` of values (samples, variables), as one of those at the positions `acting` alone.

    The others stay at their `medians`. Of the answer, only the `columns` are kept if they are set.
    """

    function: Callable[[np.ndarray], Any]
    medians: np.ndarray
    acting: np.ndarray
    columns: np.ndarray | None = None

    def __call__(self, values: np.ndarray) -> Any:
        every = np.empty((len(values), len(self.medians)))
        every[:] = self.medians
        every[:, self.acting] = values
        answer = self.function(every)
        return answer if self.columns is None else answer[:, self.columns]


@dataclass(frozen=True, eq=False)
class _Sent:
    """Calling it returns the `split`, which needs no building."""

    split: AffineSplit

    def __call__(self) -> AffineSplit:
        return self.split


@dataclass(frozen=True, eq=False)
class _Reassembler:
    """Calling it writes the forms, and returns what assembles the marked `cells` anew for each sample.

    Attributes:
        matrix: Set if it never changes.
    """

    write: Callable[[], Forms]
    cells: np.ndarray
    matrix: sparse.csr_array | None
    dirichlet: np.ndarray
    quantities: Mapping[int, Weights]
    quantity_count: int
    loads: NodalLoads | None

    def __call__(self) -> Reassembled:
        forms = self.write()
        linear = _LinearForms.of(forms, self.quantity_count)
        assembler = Assembler(forms.u.function_space)

        def assemble(values: np.ndarray) -> Assembled:
            dirichlet_values = forms.assign(values)
            forms.admit()
            matrix = self.matrix
            if matrix is None:
                matrix = assembler.matrix(linear.matrix, self.cells, keep_zeros=True)
            sample = _assembled(assembler, linear, self.cells, matrix, self.quantities)
            sample.fixed_values[self.dirichlet] = dirichlet_values
            _add_loads(sample, self.loads, self.quantities, values)
            return sample

        return Reassembled(assemble)
