"""A patch that DOLFINx assembles and Newton's method solves."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from glpatch.common.errors import GlpatchError, InputError, SolveError
from glpatch.fem.assembly import Assembly
from glpatch.fem.varying import is_linear
from glpatch.linalg.convergence import admissible_start, best_uniform_field
from glpatch.linalg.factor import Factor
from glpatch.linalg.newton import Newton, toward
from glpatch.linalg.patterns import positions
from glpatch.linalg.schur import Partition, schur_complement
from glpatch.mesh.mortar import Coupling
from glpatch.model.patch import Linearised
from glpatch.model.tangent import Chooser, Tangent

_REUSE_FROM = 8000
"""A Jacobian with fewer entries is factored anew in less time than the nominal factors' extra steps take."""
_SLOPE = 0.01
"""A sloping start rises by this share of its level: far over rounding, but too little to change a law."""


@dataclass(frozen=True)
class PatchForms:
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
        load: Nodal loads (unknowns,) beside the form, which `update` writes in place.
    """

    u: Any
    residual: Any
    fixed: np.ndarray
    update: Callable[[np.ndarray], np.ndarray]
    quantities: Sequence[Callable[[np.ndarray, np.ndarray], float]]
    validate: Callable[[], None] = lambda: None
    admit: Callable[[], None] = lambda: None
    changing: Collection[Any] | None = None
    load: np.ndarray | None = None


class FormPatch:
    """Implements `model.patch.PatchModel`. Forms, matrices and the solver are built once.

    On a node that the interface shares with a Dirichlet boundary, the trace prevails.
    """

    def __init__(self, physics: PatchForms, coupling: Coupling, nominal: np.ndarray) -> None:
        self._physics, self._coupling, self._nominal = physics, coupling, nominal
        self._state = physics.u.x.array
        if physics.changing is not None:
            physics.update(nominal)  # it may fill in coefficients that then never change
        self._assembly = Assembly(physics.residual, physics.u, physics.changing)
        self.pattern = self._assembly.pattern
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

    @cached_property
    def linear(self) -> bool:
        return is_linear(self._physics.residual, self._physics.u)

    @property
    def bytes(self) -> int:
        return 40 * self.pattern.nnz + (self._newton.bytes if "_newton" in vars(self) else 0)

    def prepare(self, values: np.ndarray, admit: bool = True) -> None:
        self.offset[self._physics.fixed] = self._physics.update(values)
        self.offset[self._coupling.fine] = 0
        if admit:
            self._physics.admit()

    def residual(self, state: np.ndarray) -> np.ndarray:
        self._vector = self._assembly.residual(state)
        if self._physics.load is not None:
            self._vector -= self._physics.load
        return self._vector

    def jacobian(self) -> np.ndarray:
        return self._assembly.jacobian()

    def outputs(self) -> np.ndarray:
        self._physics.validate()
        return self._outputs()

    def _outputs(self) -> np.ndarray:
        return np.concatenate([self._restriction @ self.multiplier(), self._state, self._quantities()])

    def multiplier(self) -> np.ndarray:
        return self._vector[self._coupling.fine]

    def solve(
        self,
        values: np.ndarray,
        trace: np.ndarray,
        guess: np.ndarray | None,
        precision: float = 0.0,
        nominal: Callable[[], Linearised] | None = None,
    ) -> np.ndarray:
        reuse = nominal is not None and guess is not None and self._inner.nnz >= _REUSE_FROM
        factor = nominal().jacobian.factor if nominal and reuse else None
        equations = _Interior(
            self, self._nominal, values, self._coupling.fine, self._coupling.projection @ trace
        )
        equations.prepare(1)
        start = None if guess is None else guess[self.interior]
        try:
            outputs = self._solve_from(equations, start, precision, factor)
        except (SolveError, InputError):
            if guess is not None or (start := self._sloping_start(equations)) is None:
                raise
            outputs = self._solve_from(equations, start, precision, factor)
        if nominal and reuse and precision:
            self._balance(outputs, nominal())
        return outputs

    def _solve_from(
        self, equations: "_Interior", start: np.ndarray | None, precision: float, factor: Factor | None
    ) -> np.ndarray:
        scale = np.abs(equations.state).max()
        try:
            self._newton.solve(equations, start, scale, precision, factor, validate=self._physics.validate)
        except SolveError:
            sloping = self._sloping_start(equations)
            equations.residual(equations.cold_start() if sloping is None else sloping)
            self._physics.validate()  # it may know a plainer cause
            raise
        return self._outputs()

    def _sloping_start(self, equations: "_Interior") -> np.ndarray | None:
        """Return other interior unknowns to start from, if the cold start of a scalar u is flat.

        A power of the gradient is zero or infinite on a flat field. Where no boundary gives u a level, the
        cold start is 0, at which a conductivity may vanish too.
        """
        space = self._physics.u.function_space
        if self.linear or space.dofmap.index_map_bs > 1 or not len(self.interior):
            return None
        equations.prepare(1)
        start = equations.cold_start()
        if len(self.interior) == len(self._state):
            start = best_uniform_field(equations, len(start))
        slope = _SLOPE * (np.abs(start).max() or 1)
        if np.ptp(start) > _SLOPE * slope:
            return None
        along = space.tabulate_dof_coordinates().sum(axis=1)
        return start + slope * (along[self.interior] - along.min()) / np.ptp(along)

    def _balance(self, outputs: np.ndarray, nominal: Linearised) -> None:
        """Correct the flux in `outputs` for the residual that a solve has left inside.

        That residual is a small net force, and a slender global model would magnify it a thousandfold.
        """
        step = nominal.jacobian.factor.approximate(self._vector[None, self.interior])[0]
        outputs[: self._restriction.shape[0]] -= self._restriction @ (nominal.jacobian.across @ step)

    def linearised(self, field: np.ndarray) -> Linearised:
        self._newton.release()
        self.prepare(self._nominal)
        self.residual(field)
        entries = self.jacobian()
        jacobian = sparse.csr_array((entries, self.pattern.indices, self.pattern.indptr), self.pattern.shape)
        factor = Factor(self._inner, reused=True, values=self.interior_entries(entries))
        factor.factorise()
        fine = self._coupling.fine
        return Linearised(Partition.of(jacobian, fine, self.interior, factor), fine)

    def estimate(
        self, values: np.ndarray, traces: np.ndarray, guesses: np.ndarray, nominal: Linearised
    ) -> np.ndarray:
        fine, fixed = self._coupling.fine, self._physics.fixed
        on_interface = (self._coupling.projection @ traces.T).T
        states, residuals = guesses.copy(), np.zeros(guesses.shape)
        for row, (state, residual) in enumerate(zip(states, residuals, strict=True)):
            try:
                state[fixed] = self._physics.update(values[row])
                state[fine] = on_interface[row]
                self._assembly.add_varying_part(state, residual)
                if self._physics.load is not None:
                    residual -= self._physics.load
            except GlpatchError:
                residual[:] = np.nan
        residuals += self._assembly.constant_part(states)
        undefined = ~np.isfinite(residuals).all(axis=1)
        residuals[undefined] = 0
        steps = nominal.jacobian.factor.approximate(residuals.take(self.interior, axis=1))
        states[:, self.interior] -= steps
        fluxes = self._restriction @ (residuals.take(fine, axis=1).T - nominal.jacobian.across @ steps.T)
        outputs = np.hstack([fluxes.T, states])
        outputs[undefined] = np.nan
        return outputs

    def tangent(
        self,
        values: np.ndarray,
        trace: np.ndarray,
        field: np.ndarray,
        choose: Chooser,
        linearised: Callable[[], Linearised],
    ) -> Tangent:
        jacobian = linearised().jacobian
        self.prepare(values)
        self.residual(field)
        base = self._quantities()
        projection = self._coupling.projection
        stiffness = schur_complement(jacobian, projection).T
        directions = choose(stiffness)
        inside = -jacobian.factor.solve((jacobian.down @ (projection @ directions)).T)
        extensions = (self.lift @ np.vstack([directions, inside.T])).T
        slopes = np.zeros((len(extensions), len(base)))
        for slope, extension in zip(slopes, extensions if len(base) else (), strict=False):
            step = 1e-6 * (np.abs(field).max() or 1) / (np.abs(extension).max() or 1)
            self.residual(field + step * extension)
            slope[:] = (self._quantities() - base) / step
        return Tangent(stiffness, directions, np.hstack([extensions, np.nan_to_num(slopes)]))

    def interior_entries(self, entries: np.ndarray) -> np.ndarray:
        """Pick the interior block's entries from those of the Jacobian."""
        return entries.take(self._inner.data)

    def extended(self, state: np.ndarray) -> np.ndarray:
        """Extend the boundary values smoothly. Zero would be far from, say, a temperature in kelvin."""
        components = self._physics.u.function_space.dofmap.index_map_bs
        links = self.pattern.tocoo()
        links.data = ((links.row - links.col) % components == 0).astype(float)
        laplacian = (sparse.diags_array(links.sum(axis=1) * (1 + 1e-12)) - links).tocsr()[self.interior]
        start, held = state.copy(), np.ones(len(state), dtype=bool)
        held[self.interior] = False
        for component in range(components):
            mine = np.arange(len(state)) % components == component
            start[mine & ~held] = state[mine & held].mean() if (mine & held).any() else 0
        size = np.abs(start).max() or 1
        change, _ = cg(
            laplacian[:, self.interior], laplacian @ start / size, rtol=1e-8, atol=1e-10, maxiter=2000
        )
        return start[self.interior] - size * change

    def _quantities(self) -> np.ndarray:
        return np.array(
            [quantity(self._state, self._vector) for quantity in self._physics.quantities], dtype=float
        )

    @cached_property
    def _inner(self) -> sparse.csr_array:
        """The interior block of the Jacobian, holding the position of each entry in the whole."""
        inner = positions(self.pattern)[self.interior][:, self.interior]
        inner.sort_indices()
        inner.data -= 1
        return inner

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self._inner)


@dataclass
class _Interior:
    """Implements `linalg.convergence.Equations` for a patch whose unknowns `fine` equal `on_interface`."""

    patch: FormPatch
    nominal: np.ndarray
    values: np.ndarray
    fine: np.ndarray
    on_interface: np.ndarray

    def prepare(self, fraction: float) -> None:
        self.patch.prepare(toward(self.nominal, self.values, fraction))
        self.state = self.patch.offset.copy()
        self.state[self.fine] = self.on_interface

    def residual(self, unknowns: np.ndarray) -> np.ndarray:
        self.state[self.patch.interior] = unknowns
        return self.patch.residual(self.state)[self.patch.interior]

    def jacobian(self) -> np.ndarray:
        return self.patch.interior_entries(self.patch.jacobian())

    def cold_start(self) -> np.ndarray:
        start = self.patch.extended(self.state)
        return start if len(self.fine) else admissible_start(self, start)  # no trace gives it a level
