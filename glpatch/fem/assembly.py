"""Assembling a patch's residual and Jacobian, with the cells that never change assembled only once."""

from collections.abc import Collection
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from scipy import sparse

from glpatch.fem.compiling import compiled
from glpatch.fem.varying import varying_cells

_SPLIT_FROM = 300
"""With fewer nodes, the cells saved are not worth the time to find them."""
_SPLIT_BELOW = 0.7
"""Nor are they if a larger share of the cells varies."""


class Assembly:
    """The residual and the Jacobian of a form, at the current values of `u` and the other coefficients.

    Args:
        residual: A UFL form in `u`.
        u: The unknown function.
        changing: The other coefficients that may change from now on. None if anything may.

    Attributes:
        pattern: The Jacobian's sparsity.
    """

    def __init__(self, residual: Any, u: Any, changing: Collection[Any] | None) -> None:
        self._u = u
        self._state = u.x.array
        self._constant: tuple[sparse.csr_array, np.ndarray] | None = None
        large = changing is not None and len(self._state) >= _SPLIT_FROM
        varying = varying_cells(residual, u, changing or ()) if large else None
        if varying is None or varying.mean() > _SPLIT_BELOW or not self._split(residual, varying):
            self._form, self._derivative = self._compile(residual)
            self._allocate(fem.create_matrix(self._derivative, la.BlockMode.expanded))

    def residual(self, state: np.ndarray) -> np.ndarray:
        """Set `u` to `state`, and return a new array."""
        vector = self.constant_part(state)
        self.add_varying_part(state, vector)
        return vector

    def constant_part(self, states: np.ndarray) -> np.ndarray:
        """Return the residual of the cells that never change, for one state or for rows of them."""
        if self._constant is None:
            return np.zeros(states.shape)
        return np.add((self._constant[0] @ states.T).T, self._constant[1], order="C")

    def add_varying_part(self, state: np.ndarray, vector: np.ndarray) -> None:
        """Set `u` to `state`, and add the rest of the residual to `vector`."""
        self._state[:] = state
        fem.assemble_vector(vector, self._form)

    def jacobian(self) -> np.ndarray:
        """Return the entries on `pattern`, in an array that the next call overwrites."""
        self._entries[:] = 0 if self._constant is None else self._constant[0].data
        fem.assemble_matrix(self._matrix, self._derivative)
        return self._entries

    def _compile(self, form: Any) -> tuple[Any, Any]:
        return compiled(form), compiled(ufl.derivative(form, self._u))

    def _allocate(self, matrix: Any) -> None:
        self._matrix = matrix
        self._entries = matrix.data
        arrays = (
            np.ones(len(self._entries)),
            matrix.indices.copy(),
            matrix.indptr.astype(matrix.indices.dtype),
        )
        self.pattern = sparse.csr_array(arrays, (len(self._state),) * 2)

    def _split(self, residual: Any, varying: np.ndarray) -> bool:
        """Assemble the cells that do not vary as a matrix and a vector, and say whether that worked."""
        on_facets = [integral for integral in residual.integrals() if integral.integral_type() != "cell"]
        self._form, self._derivative = self._compile(ufl.Form(_on_cells(residual, varying) + on_facets))
        form, derivative = self._compile(ufl.Form(_on_cells(residual, ~varying)))
        sparsity = fem.create_sparsity_pattern(derivative)
        fem.build_sparsity_pattern(sparsity, self._derivative)
        sparsity.finalize()
        self._allocate(la.matrix_csr(sparsity, la.BlockMode.expanded))
        self._state[:], vector = 0, np.zeros(len(self._state))
        fem.assemble_vector(vector, form)
        fem.assemble_matrix(self._matrix, derivative)
        # A term such as chi * log(u) is undefined at u = 0, even where chi is 0.
        if not (np.isfinite(vector).all() and np.isfinite(self._entries).all()):
            return False
        arrays = self._entries.copy(), self.pattern.indices, self.pattern.indptr
        self._constant = sparse.csr_array(arrays, self.pattern.shape), vector
        return True


def _on_cells(form: Any, marked: np.ndarray) -> list[Any]:
    data = [(1, np.flatnonzero(marked).astype(np.int32))]
    return [i.reconstruct(subdomain_id=1, subdomain_data=data) for i in form.integrals_by_type("cell")]
