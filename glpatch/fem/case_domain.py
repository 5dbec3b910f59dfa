"""The linear model outside a case's patches, at the variables' medians and at any sample."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import ufl
from scipy import sparse

from glpatch.case.expressions import Node
from glpatch.case.problem import Guards, Problem
from glpatch.case.separation import Inseparable, Separator, slope_names
from glpatch.case.sites import Values
from glpatch.common.errors import InputError
from glpatch.fem.domain import Assembler
from glpatch.fem.meshes import make_function_space
from glpatch.fem.weak_form import WeakForm
from glpatch.model.domain import Assembled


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
        self.factors: list[Node] = []
        matrices, rests, empty = {}, [], sparse.csr_array((size, size))
        for name, factor in factors.items():
            forms.take(dict.fromkeys(factors, 0.0) | {name: 1.0})
            matrix, load, slopes, constants = forms.integrals(
                cells.all, forms.matrix(cells.in_matrix) if name in in_matrix else empty
            )
            rest = np.concatenate([load, slopes.ravel(), constants])
            if matrix.nnz:
                matrices[len(self.factors)] = matrix
            if matrix.nnz or rest.any() or not factor.names:  # else it acts only under the patches
                self.factors.append(factor)
                rests.append(sparse.csr_array(rest[None]))
        self._shape = slopes.shape
        self._rests = sparse.vstack(rests).T.tocsr() if rests else sparse.csr_array((len(rest), 0))
        self._pattern = sum(map(abs, matrices.values()), empty)
        self._pattern.sort_indices()
        self._in_matrix = list(matrices)
        self._entries = _on_pattern(self._pattern, list(matrices.values()))
        self.random_matrix = any(self.factors[i].names for i in matrices)
        self.names = set().union(*(factor.names for factor in self.factors))
        self._certain: sparse.csr_array | None = None

    def start(self) -> Callable[[Values], Integrals]:
        return self

    def __call__(self, values: Values) -> Integrals:
        weights = np.array([factor.evaluate(values) for factor in self.factors], dtype=float)
        if not np.isfinite(weights).all():
            raise InputError("a coefficient is infinite or undefined somewhere in the domain's mesh")
        matrix, pattern = self._certain, self._pattern
        if matrix is None:
            entries = self._entries @ weights[self._in_matrix]
            matrix = sparse.csr_array((entries, pattern.indices, pattern.indptr), pattern.shape)
            self._certain = None if self.random_matrix else matrix
        count, size = self._shape
        load, slopes, constants = np.split(self._rests @ weights, [size, size * (count + 1)])
        return Integrals(matrix, load, slopes.reshape(self._shape), constants)


def _on_pattern(pattern: sparse.csr_array, matrices: list[sparse.csr_array]) -> sparse.csc_array:
    """Return the entries of each matrix in the order of a sorted `pattern`, as (entries, matrices)."""

    def keys(matrix: sparse.csr_array) -> np.ndarray:
        rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr))
        return rows * matrix.shape[1] + matrix.indices

    every = keys(pattern)
    rows = np.concatenate([every[:0], *(np.searchsorted(every, keys(matrix)) for matrix in matrices)])
    entries = np.concatenate([np.empty(0), *(matrix.data for matrix in matrices)])
    starts = np.cumsum([0, *(matrix.nnz for matrix in matrices)])
    return sparse.csc_array((entries, rows, starts), (pattern.nnz, len(matrices)))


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

    def __call__(self) -> Callable[[np.ndarray], Assembled]:
        problem, integrals = self.problem, self.source.start()
        guards = Guards(problem, problem.equation.requirements, np.flatnonzero(self.cells))

        def assemble(values: np.ndarray) -> Assembled:
            named = problem.named(values)
            guards.require(named)
            return _completed(problem, integrals(named), named)

        return assemble


def _completed(problem: Problem, integrals: Integrals, named: Values) -> Assembled:
    """Add the held values, and the parts of the quantities that are no integrals."""
    matrix, load, weights, constants = integrals
    for number, share in enumerate(problem.shares.values()):
        if share.on_field is not None:
            weights[number] += share.on_field
        if share.on_residual is not None:
            weights[number] += share.on_residual @ matrix
            constants[number] -= share.on_residual @ load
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
        integrals = source(named)
    except Inseparable:
        forms = Forms(function_space, problem)
        integrals = _Reassembled(problem, marked, None).start(forms)(named)
        source = _Reassembled(problem, marked, integrals.matrix if is_certain(problem) else None)
    acting = source.names | problem.supports.names
    nominal = {name: median for name, median in problem.nominal.items() if name in acting}
    idle = {name: median for name, median in problem.nominal.items() if name not in acting}
    outside = Outside(replace(problem, nominal=nominal, idle=idle), cells, source)
    return _completed(problem, integrals, named), forms, outside if nominal else None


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
