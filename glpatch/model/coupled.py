"""The monolithic system: the equations of the patches and of the linear model, for one Newton solve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from glpatch.common.errors import GlpatchError
from glpatch.linalg.convergence import admissible_start
from glpatch.linalg.factor import Factor
from glpatch.linalg.newton import Newton
from glpatch.linalg.patterns import symmetric_pattern, values_on
from glpatch.linalg.projected import ProjectedEntries
from glpatch.model.patch import PatchModel

type Blame = Callable[[int, GlpatchError], GlpatchError]
"""Names a patch, by its position, in an error that it raised."""


class Sample(NamedTuple):
    """matrix @ U + (the patches' fluxes) = load at one point of the parameter space.

    Attributes:
        dirichlet_values: U where it is not free.
        values: Each patch's own variables.
    """

    matrix: sparse.csr_array
    load: np.ndarray
    dirichlet_values: np.ndarray
    values: Sequence[np.ndarray]


@dataclass(frozen=True)
class _Layout:
    """The states of all regions, stacked, are lift @ unknowns + dirichlet_lift @ values + the offsets.

    Attributes:
        restrict: The transpose of `lift`.
        regions: Where each region's state lies in the stack, the linear model's first.
        inside: Puts the entries of the patches' Jacobians, end to end, on `pattern`.
        pattern: Of the whole Jacobian.
    """

    lift: sparse.csr_array
    dirichlet_lift: sparse.csr_array
    restrict: sparse.csr_array
    regions: list[slice]
    inside: ProjectedEntries
    pattern: sparse.csr_array


@dataclass
class _Outside:
    """Puts the linear model's entries on the Jacobian's pattern, only once for a matrix that stays."""

    pattern: sparse.csr_array
    free: np.ndarray
    _matrix: sparse.csr_array | None = None

    def __call__(self, matrix: sparse.csr_array) -> np.ndarray:
        if matrix is not self._matrix:
            block = _padded(matrix[self.free][:, self.free], self.pattern.shape)
            self._matrix, self._entries = matrix, values_on(self.pattern, block)
        return self._entries


class MonolithicSystem:
    """Solves a `Sample` for U and every patch's interior at once.

    The sparsity pattern, and with it the symbolic factorisation, is the same for every solve.

    Args:
        pattern: Holds the entries of every sample's matrix.
        free: Its unknowns that have no Dirichlet condition.
        patch: Returns a patch's solver by its position. That may be a new one, or another patch's too.
        interfaces: The unknowns that each patch meets.
    """

    def __init__(
        self,
        pattern: sparse.csr_array,
        free: np.ndarray,
        patch: Callable[[int], PatchModel],
        interfaces: Sequence[np.ndarray],
    ) -> None:
        self._free = free
        self._patch = patch
        size = count = pattern.shape[0]
        lifts = [sparse.eye_array(size, format="csr")]
        columns = [np.arange(size)]
        patterns = [sparse.csr_array((size, size))]
        self._interiors = []
        for number, dofs in enumerate(interfaces):
            solver = patch(number)
            lifts.append(solver.lift)
            patterns.append(solver.pattern)
            self._interiors.append(solver.interior)
            columns.append(np.r_[dofs, count : count + len(solver.interior)])
            count += len(solver.interior)
        gathered = np.concatenate(columns)
        stacked = _diagonal(lifts) @ sparse.eye_array(count, format="csr")[gathered]
        lift = stacked[:, np.r_[free, size:count]]
        blocks = _diagonal(patterns)
        restrict = lift.T.tocsr()
        ends = np.cumsum([0, *(block.shape[0] for block in lifts)])
        linked = abs(restrict) @ blocks @ abs(lift)
        linked += _padded(_ones_on(pattern)[free][:, free], linked.shape)
        regions = [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:], strict=True)]
        whole = symmetric_pattern(linked)
        inside = ProjectedEntries(lift, blocks, whole)
        self._layout = _Layout(lift, stacked[:, :size], restrict, regions, inside, whole)
        self._outside = _Outside(self._layout.pattern, free)
        starts = np.cumsum([0, len(free), *map(len, self._interiors)])
        self._newton = Newton(self._layout.pattern, starts.tolist())

    @property
    def bytes(self) -> int:
        """Roughly the memory that it holds."""
        return 48 * self._layout.pattern.nnz + self._newton.bytes

    def solve(
        self,
        sample: Callable[[float], Sample],
        fields: Sequence[np.ndarray],
        precision: float = 0.0,
        nominal: Factor | None = None,
        blame: Blame = lambda _, error: error,
        may_have_none: bool = False,
        safe_fields: Sequence[np.ndarray] | None = None,
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return U and each patch's outputs.

        Args:
            sample: Gives the problem a fraction of the way from nominal to wanted.
            fields: Predict U and each patch's field.
            precision: The error that may be left in each region, relative to its standard deviation.
            nominal: From `factored`.
            blame: Names a patch in its error.
            may_have_none: As for `Newton.solve`.
            safe_fields: To start from if `fields` lead nowhere, such as those at the nominal point.
        """
        start = self._unknowns(fields)
        cold_start = start if safe_fields is None else self._unknowns(safe_fields)
        equations = _Equations(self._layout, self._outside, self._patch, sample, cold_start, blame)
        equations.prepare(1)
        scale = np.abs(equations.offset).max(initial=0)
        self._newton.solve(equations, start, scale, precision, nominal, may_have_none, equations.read_outputs)
        return equations.field, equations.outputs

    def factored(self, sample: Sample, fields: Sequence[np.ndarray], blame: Blame = lambda _, e: e) -> Factor:
        """Return the factors of the Jacobian at U and the patches' fields."""
        state = self._unknowns(fields)
        equations = _Equations(self._layout, self._outside, self._patch, lambda _: sample, state, blame)
        equations.prepare(1)
        equations.residual(state)
        factor = Factor(self._layout.pattern, reused=True)
        factor.update(equations.jacobian())
        factor.factorise()
        return factor

    def _unknowns(self, fields: Sequence[np.ndarray]) -> np.ndarray:
        parts = zip(fields, [self._free, *self._interiors], strict=True)
        return np.concatenate([field[unknowns] for field, unknowns in parts])


class _Equations:
    """Implements `linalg.convergence.Equations` for one sample."""

    def __init__(
        self,
        layout: _Layout,
        outside: _Outside,
        patch: Callable[[int], PatchModel],
        sample: Callable[[float], Sample],
        start: np.ndarray,
        blame: Blame,
    ) -> None:
        self._layout = layout
        self._outside = outside
        self._patch = patch
        self._path = sample
        self._start = start
        self._blame = blame
        self._holding: WeakKeyDictionary[PatchModel, int] = WeakKeyDictionary()
        """The patch whose values and state each solver has."""

    @property
    def field(self) -> np.ndarray:
        return self._states[self._layout.regions[0]]

    def prepare(self, fraction: float) -> None:
        self._sample = self._path(fraction)
        dirichlet_values = self._sample.dirichlet_values.copy()
        dirichlet_values[self._outside.free] = 0
        self.offset = self._layout.dirichlet_lift @ dirichlet_values

        def admit(number: int, solver: PatchModel) -> None:
            solver.prepare(self._sample.values[number])
            self.offset[self._layout.regions[number + 1]] += solver.offset

        self._each(admit)

    def residual(self, unknowns: np.ndarray) -> np.ndarray:
        self._states = self._layout.lift @ unknowns + self.offset
        outside = self._sample.matrix @ self.field - self._sample.load
        return self._layout.restrict @ np.concatenate([outside, *self._each(self._patch_residual)])

    def jacobian(self) -> np.ndarray:
        entries = self._each(lambda *patch: self._restored(*patch).jacobian().copy())
        return self._layout.inside(np.concatenate([np.empty(0), *entries])) + self._outside(
            self._sample.matrix
        )

    def cold_start(self) -> np.ndarray:
        return admissible_start(self, self._start)

    def read_outputs(self) -> None:
        """Set `outputs` to each patch's, or raise if the state of one is not physical."""
        self.outputs = self._each(lambda *patch: self._restored(*patch).outputs())

    def _patch_residual(self, number: int, solver: PatchModel) -> np.ndarray:
        if self._holding.get(solver) != number:
            solver.prepare(self._sample.values[number], admit=False)
        return solver.residual(self._states[self._layout.regions[number + 1]])

    def _restored(self, number: int, solver: PatchModel) -> PatchModel:
        """Give a solver this patch's last state again, if it is new or has served another since."""
        if self._holding.get(solver) != number:
            self._patch_residual(number, solver)
        return solver

    def _each[T](self, action: Callable[[int, PatchModel], T]) -> list[T]:
        results: list[T] = []
        for number in range(len(self._layout.regions) - 1):
            solver = self._patch(number)
            try:
                results.append(action(number, solver))
            except GlpatchError as error:
                raise self._blame(number, error) from error.__cause__
            self._holding[solver] = number
        return results


def _diagonal(blocks: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """Put blocks along a diagonal. Unlike SciPy's, this keeps the order of their entries."""
    rows, columns, entries = np.cumsum([[0, 0, 0], *([*b.shape, b.nnz] for b in blocks)], axis=0).T
    indices = np.concatenate([block.indices + first for block, first in zip(blocks, columns, strict=False)])
    ends = [block.indptr[1:] + first for block, first in zip(blocks, entries, strict=False)]
    index = np.int32 if max(entries[-1], columns[-1]) < 2**31 else np.int64
    arrays = np.concatenate([b.data for b in blocks]), indices.astype(index), np.r_[0, *ends].astype(index)
    return sparse.csr_array(arrays, (rows[-1], columns[-1]))


def _padded(matrix: sparse.csr_array, shape: tuple[int, int]) -> sparse.csr_array:
    indptr = np.pad(matrix.indptr, (0, shape[0] - matrix.shape[0]), mode="edge")
    return sparse.csr_array((matrix.data, matrix.indices, indptr), shape)


def _ones_on(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
