"""The linear model outside a case's patches, at the variables' medians and at any sample."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import ufl
from scipy import sparse

from glpatch.case.expressions import Node, number
from glpatch.case.problem import Guards, Problem
from glpatch.case.separation import Inseparable, Separator, slope_names
from glpatch.case.sites import Values
from glpatch.common.errors import InputError
from glpatch.fem.domain import Assembler
from glpatch.fem.meshes import make_function_space
from glpatch.fem.weak_form import WeakForm
from glpatch.model.domain import AffineSplit, Assembled, DomainAssembler, Reassembled


class Integrals(NamedTuple):
    """What the forms give: the operator, and the quantities' slopes (quantities, unknowns) and constants."""

    matrix: sparse.csr_array
    load: np.ndarray
    slopes: np.ndarray
    constants: np.ndarray


class Forms:
    """The domain's forms, to assemble on any of its cells. The problem has a share for every quantity."""

    def __init__(
        self, function_space: Any, problem: Problem, rewritten: Mapping[Node, Node] | None = None
    ) -> None:
        self._form, self._assembler = WeakForm(function_space, problem, rewritten), Assembler(function_space)
        residual, u = self._form.residual(), self._form.u
        self._bilinear, self._linear = ufl.derivative(residual, u), -residual
        self._functionals = [self._form.functional(share) for share in problem.shares.values()]
        self._slopes = [None if form is None else ufl.derivative(form, u) for form in self._functionals]

    def take(self, values: Values) -> None:
        self._form.symbols.update(values)

    def matrix(self, cells: np.ndarray, keep_zeros: bool = False) -> sparse.csr_array:
        return self._assembler.matrix(self._bilinear, cells, keep_zeros)

    def load(self, cells: np.ndarray) -> np.ndarray:
        return self._assembler.vector(self._linear, cells)

    def integrals(self, cells: np.ndarray, matrix: sparse.csr_array) -> Integrals:
        """Assemble all but the matrix."""
        load = self.load(cells)
        slopes = np.array([self._assembler.vector(form, cells) for form in self._slopes])
        constants = [
            0.0 if form is None else self._assembler.scalar(form, cells) for form in self._functionals
        ]
        return Integrals(matrix, load, slopes.reshape(-1, len(load)), np.array(constants))


class _Cells(NamedTuple):
    """Marks the cells to integrate over, and those of them whose matrix is wanted."""

    all: np.ndarray
    in_matrix: np.ndarray


class _Sum:
    """Integrals that are a sum of terms, each times a function of the variables. It needs no forms."""

    def __init__(
        self, forms: Forms, cells: _Cells, factors: dict[str, Node], in_matrix: Collection[str], size: int
    ) -> None:
        self.factors: list[Node] = [number(1)]
        self.terms: list[tuple[Any, ...]] = []
        empty = sparse.csr_array((size, size))
        for name, factor in factors.items():
            forms.take(dict.fromkeys(factors, 0.0) | {name: 1.0})
            matrix, load, slopes, constants = forms.integrals(
                cells.all, forms.matrix(cells.in_matrix) if name in in_matrix else empty
            )
            if not self.terms:
                self.terms.append(
                    (empty, sparse.csr_array((1, size)), sparse.csr_array(slopes.T.shape), 0 * constants)
                )
            term = (matrix, sparse.csr_array(load[None]), sparse.csr_array(slopes.T), constants)
            if not factor.names and factor.evaluate({}) == 1:
                self.terms[0] = term
            elif matrix.nnz or load.any() or slopes.any() or constants.any():
                self.factors.append(factor)
                self.terms.append(term)
        self.random_matrix = any(f.names and t[0].nnz for f, t in zip(self.factors, self.terms, strict=True))
        self.names = set().union(*(factor.names for factor in self.factors))

    def split(self, problem: Problem, guards: Guards) -> AffineSplit:
        matrices, loads, weights, constants = map(list, zip(*self.terms, strict=True))
        stacked, summed = sparse.vstack(loads, format="csr"), np.array(constants)
        on_field, on_residual = np.zeros((2, *weights[0].shape))
        for column, share in enumerate(problem.shares.values()):
            on_field[:, column] = 0 if share.on_field is None else share.on_field
            on_residual[:, column] = 0 if share.on_residual is None else share.on_residual
        reactions = sparse.csr_array(on_residual)
        weights = [w + (reactions.T @ matrix).T for w, matrix in zip(weights, matrices, strict=True)]
        weights[0] = weights[0] + sparse.csr_array(on_field)
        unknowns = problem.supports.unknowns
        dirichlet, from_end = np.unique(unknowns[::-1], return_index=True)

        def factors(values: np.ndarray) -> np.ndarray:
            named = problem.idle | dict(zip(problem.nominal, values.T, strict=True))
            found = np.empty((len(values), len(self.factors)))
            for column, factor in zip(found.T, self.factors, strict=True):
                column[:] = factor.evaluate(named)
            if not np.isfinite(found).all():
                raise InputError("a coefficient is infinite or undefined somewhere in the domain's mesh")
            return found

        def dirichlet_values(values: np.ndarray) -> np.ndarray:
            rows = [problem.supports.values(problem.named(row))[::-1][from_end] for row in values]
            return np.reshape(rows, (len(values), len(dirichlet)))

        def admit(values: np.ndarray) -> None:
            for row in values:
                guards.require(problem.named(row))

        random = not problem.supports.names.isdisjoint(problem.nominal)
        summed = summed - stacked @ on_residual
        return AffineSplit(
            matrices, stacked, weights, summed, factors, dirichlet, dirichlet_values, random, admit
        )


@dataclass(frozen=True)
class _Reassembled:
    """Integrals that the forms give anew for each sample. `matrix` is set if it never changes."""

    problem: Problem
    cells: _Cells
    matrix: sparse.csr_array | None

    @property
    def random_matrix(self) -> bool:
        return self.matrix is None

    @property
    def names(self) -> set[str]:
        return self.problem.names()

    def start(self, forms: Forms | None = None) -> Callable[[Values], Integrals]:
        grid, space = self.problem.grid, self.problem.space
        built = forms or Forms(make_function_space(grid, space.degree, space.components), self.problem)

        def integrals(values: Values) -> Integrals:
            built.take(values)
            matrix = (
                built.matrix(self.cells.in_matrix, keep_zeros=True) if self.matrix is None else self.matrix
            )
            return built.integrals(self.cells.all, matrix)

        return integrals


@dataclass(frozen=True)
class Outside:
    """Calling it makes the function that assembles the marked `cells`, for the problem's variables."""

    problem: Problem
    cells: np.ndarray
    source: _Sum | _Reassembled

    def __call__(self) -> DomainAssembler:
        problem = self.problem
        guards = Guards(problem, problem.equation.requirements, np.flatnonzero(self.cells))
        if isinstance(self.source, _Sum):
            return self.source.split(problem, guards)
        integrals = self.source.start()

        def assemble(values: np.ndarray) -> Assembled:
            named = problem.named(values)
            guards.require(named)
            return _completed(problem, integrals(named), named)

        return Reassembled(assemble)


def _completed(problem: Problem, integrals: Integrals, named: Values) -> Assembled:
    """Add the held values, and the parts of the quantities that are no integrals."""
    matrix, load, weights, constants = integrals
    for column, share in enumerate(problem.shares.values()):
        if share.on_field is not None:
            weights[column] += share.on_field
        if share.on_residual is not None:
            weights[column] += share.on_residual @ matrix
            constants[column] -= share.on_residual @ load
    values = np.zeros(len(load))
    values[problem.supports.unknowns] = problem.supports.values(named)
    return Assembled(matrix, load, values, weights.T, constants)


def assemble_domain(
    function_space: Any, problem: Problem, cells: np.ndarray, with_matrix: bool = True
) -> tuple[Assembled, Forms, Outside | None]:
    """Assemble the marked `cells`.

    A matrix that `is_certain` may be left out. It is then right only where a quantity reads it.

    Returns:
        The model at the medians; its forms, which hold the medians; and how it varies, if it does.
    """
    named = problem.named(problem.medians)
    if failures := Guards(problem, problem.equation.requirements, np.flatnonzero(cells)).failures(named):
        raise InputError(f"{failures[0]} everywhere" if failures[0].endswith("not positive") else failures[0])
    marked = _Cells(cells, cells if with_matrix else cells & _at_reactions(problem))
    if not problem.nominal:
        forms = Forms(function_space, problem)
        forms.take(named)
        matrix = forms.matrix(marked.in_matrix)
        return _completed(problem, forms.integrals(cells, matrix), named), forms, None
    source: _Sum | _Reassembled
    try:
        forms, source = _separated(function_space, problem, marked)
        at_medians = source.split(problem, Guards(problem, [], cells))(problem.medians)
    except Inseparable:
        forms = Forms(function_space, problem)
        integrals = _Reassembled(problem, marked, None).start(forms)(named)
        source = _Reassembled(problem, marked, integrals.matrix if is_certain(problem) else None)
        at_medians = _completed(problem, integrals, named)
    acting = source.names | problem.supports.names
    nominal = {name: median for name, median in problem.nominal.items() if name in acting}
    idle = {name: median for name, median in problem.nominal.items() if name not in acting}
    outside = Outside(replace(problem, nominal=nominal, idle=idle), cells, source)
    return at_medians, forms, outside if nominal else None


def is_certain(problem: Problem) -> bool:
    """Say whether a linear problem's matrix is free of its variables."""
    return slope_names([*problem.equation.terms(), *problem.inflows()]).isdisjoint(problem.nominal)


def _at_reactions(problem: Problem) -> np.ndarray:
    """Mark the cells at whose nodes a quantity reads the residual."""
    space, read = problem.space, np.zeros(problem.space.size, dtype=bool)
    for share in problem.shares.values():
        if share.on_residual is not None:
            read |= share.on_residual != 0
    return read.reshape(space.nodes, -1).any(axis=1)[space.dofmap].any(axis=1)


def _separated(function_space: Any, problem: Problem, cells: _Cells) -> tuple[Forms, _Sum]:
    separator, operator = Separator(problem.nominal), [*problem.equation.terms(), *problem.inflows()]
    integrands = [share.integrand for share in problem.shares.values() if share.integrand]
    rewritten = {node: separator(node) for node in operator + integrands}
    forms, factors = Forms(function_space, problem, rewritten), separator.factors
    source = _Sum(
        forms, cells, factors, slope_names(rewritten[node] for node in operator), problem.space.size
    )
    forms.take({name: factor.evaluate(problem.nominal) for name, factor in factors.items()})
    return forms, source
