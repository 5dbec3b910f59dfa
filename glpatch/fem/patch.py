"""A patch that DOLFINx assembles and SNES solves."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from scipy import sparse

from glpatch.common.errors import SolveError
from glpatch.fem.compiling import compiled
from glpatch.linalg.factor import Factor, positions
from glpatch.linalg.newton import Newton, toward
from glpatch.mesh.mortar import Coupling


@dataclass(frozen=True)
class Physics:
    """What a patch computes, however it was written down.

    Attributes:
        u: The unknown function.
        residual: A UFL form in `u`.
        fixed: The unknowns with a Dirichlet condition.
        update: Takes the patch's variables into its forms, and returns the values at `fixed`.
        quantities: Each maps the field and its assembled residual to a number.
        validate: Raises if the current field is not physical.
        admit: Raises if the variables last given to `update` are not physical.
        changing: The constants and functions that `update` may change. None if it may change anything.
    """

    u: Any
    residual: Any
    fixed: np.ndarray
    update: Callable[[np.ndarray], np.ndarray]
    quantities: Sequence[Callable[[np.ndarray, np.ndarray], float]]
    validate: Callable[[], None] = lambda: None
    admit: Callable[[], None] = lambda: None
    changing: Collection[Any] | None = None


class FormPatch:
    """Implements `model.patch.PatchModel`. Forms, matrices and the solver are built once.

    On a node that the interface shares with a Dirichlet boundary, the trace prevails.
    """

    def __init__(self, physics: Physics, coupling: Coupling, nominal: np.ndarray) -> None:
        self._physics, self._coupling, self._nominal = physics, coupling, nominal
        self._state = physics.u.x.array
        self._form = compiled(physics.residual)
        self._derivative = compiled(ufl.derivative(physics.residual, physics.u))
        self._vector = np.zeros(len(self._state))
        self._matrix = fem.create_matrix(self._derivative, la.BlockMode.expanded)
        self._entries = self._matrix.data
        self.pattern = sparse.csr_array(
            (np.ones(len(self._entries)), self._matrix.indices.copy(), self._matrix.indptr.copy()),
            (len(self._state),) * 2,
        )
        held = np.zeros(len(self._state), dtype=bool)
        held[physics.fixed] = held[coupling.fine] = True
        self.interior = np.flatnonzero(~held)
        self._restriction = coupling.projection.T.tocsr()
        self.offset = np.zeros(len(self._state))

    @cached_property
    def lift(self) -> sparse.csr_array:
        identity = sparse.eye_array(len(self._state), format="csc")
        return sparse.hstack(
            [identity[:, self._coupling.fine] @ self._coupling.projection, identity[:, self.interior]]
        ).tocsr()

    def prepare(self, values: np.ndarray) -> None:
        self.offset[self._physics.fixed] = self._physics.update(values)
        self._physics.admit()
        self.offset[self._coupling.fine] = 0

    def residual(self, state: np.ndarray | None = None) -> np.ndarray:
        if state is not None:
            self._state[:] = state
        self._vector[:] = 0
        fem.assemble_vector(self._vector, self._form)
        return self._vector

    def jacobian(self) -> np.ndarray:
        self._entries[:] = 0
        fem.assemble_matrix(self._matrix, self._derivative)
        return self._entries

    def outputs(self) -> np.ndarray:
        self._physics.validate()
        return np.concatenate([self._restriction @ self.multiplier(), self._state, self._quantities()])

    def multiplier(self) -> np.ndarray:
        return self._vector[self._coupling.fine]

    def solve(self, values: np.ndarray, trace: np.ndarray, guess: np.ndarray | None) -> np.ndarray:
        on_interface = self._coupling.projection @ trace

        def prepare(fraction: float) -> None:
            self.prepare(toward(self._nominal, values, fraction))
            self._state[:] = self.offset
            self._state[self._coupling.fine] = on_interface

        prepare(1)
        if not len(self.interior):
            self.residual()
            return self.outputs()
        start = None if guess is None else guess[self.interior]
        try:
            self._newton.solve(prepare, start, self._cold_start, np.abs(self._state).max())
        except SolveError:
            self._state[self.interior] = self._cold_start()
            self._physics.validate()  # it may know a plainer cause
            raise
        return self.outputs()

    def tangent(self, values: np.ndarray, trace: np.ndarray, field: np.ndarray) -> np.ndarray:
        self.prepare(values)
        self.residual(field)
        base = self._quantities()
        matrix = sparse.csr_array(
            (self.jacobian().copy(), self.pattern.indices, self.pattern.indptr), self.pattern.shape
        )
        extension = np.zeros((len(field), len(trace)))
        extension[self._coupling.fine] = self._coupling.projection.toarray()
        if len(self.interior):
            self._newton.factor.update(matrix.data[self._inner.data - 1])
            extension[self.interior] = -self._newton.factor.solve((matrix @ extension)[self.interior].T).T
        stiffness = self._restriction @ (matrix[self._coupling.fine] @ extension)
        slopes, step = np.zeros((len(trace), len(base))), 1e-6 * (np.abs(field).max() or 1)
        for slope, direction in zip(slopes, extension.T if len(base) else (), strict=False):
            self.residual(field + step * direction)
            slope[:] = (self._quantities() - base) / step
        return np.hstack([stiffness.T, extension.T, np.nan_to_num(slopes)])

    def _quantities(self) -> np.ndarray:
        return np.array(
            [quantity(self._state, self._vector) for quantity in self._physics.quantities], dtype=float
        )

    @cached_property
    def _inner(self) -> sparse.csr_array:
        """The interior block of the Jacobian, holding the position of each entry in the whole."""
        inner = positions(self.pattern)[self.interior][:, self.interior]
        inner.sort_indices()
        return inner

    @cached_property
    def _newton(self) -> Newton:
        entries = self._inner.data - 1

        def residual(interior: np.ndarray) -> np.ndarray:
            self._state[self.interior] = interior
            return self.residual()[self.interior]

        return Newton(self._inner, residual, lambda: self.jacobian()[entries])

    def _cold_start(self) -> np.ndarray:
        """Extend the boundary values smoothly. Zero would be far from, say, a temperature in kelvin."""
        components = self._physics.u.function_space.dofmap.index_map_bs
        links = self.pattern.tocoo()
        links.data = ((links.row - links.col) % components == 0).astype(float)
        laplacian = (sparse.diags_array(links.sum(axis=1) * (1 + 1e-12)) - links).tocsr()[self.interior]
        held = self._state.copy()
        held[self.interior] = 0
        return Factor.of(laplacian[:, self.interior]).solve(-(laplacian @ held)[None])[0]
