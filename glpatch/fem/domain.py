"""Assembling the linear global model on chosen cells."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from scipy import sparse

from glpatch.common.errors import InputError
from glpatch.fem.compiling import compiled


class Assembler:
    """Assembles forms of the global mesh over a subset of its cells, and their boundary facets."""

    def __init__(self, function_space: Any) -> None:
        self._indicator = fem.Function(fem.functionspace(function_space.mesh, ("DG", 0)))
        self._size = function_space.dofmap.index_map.size_local * function_space.dofmap.index_map_bs
        self._forms: dict[int, tuple[Any, Any]] = {}

    def matrix(self, form: Any, cells: np.ndarray) -> sparse.csr_array:
        matrix = fem.assemble_matrix(self._on(form, cells), block_mode=la.BlockMode.expanded)
        result = sparse.csr_array(
            (_finite(matrix.data), matrix.indices, matrix.indptr), (self._size,) * 2, copy=True
        )
        result.eliminate_zeros()
        return result

    def vector(self, form: Any, cells: np.ndarray) -> np.ndarray:
        if form is None or form == 0 or ufl.algorithms.expand_derivatives(form).empty():
            return np.zeros(self._size)
        return _finite(fem.assemble_vector(self._on(form, cells)).array.copy())

    def scalar(self, form: Any, cells: np.ndarray) -> float:
        return float(_finite(fem.assemble_scalar(self._on(form, cells))))

    def _on(self, form: Any, cells: np.ndarray) -> Any:
        self._indicator.x.array[self._indicator.function_space.dofmap.list[:, 0]] = cells
        if id(form) not in self._forms:
            if any(
                integral.integral_type() not in ("cell", "exterior_facet") for integral in form.integrals()
            ):
                raise InputError("the domain's forms may hold only integrals over cells and the boundary")
            weighted = [
                integral.reconstruct(self._indicator * integral.integrand()) for integral in form.integrals()
            ]
            self._forms[id(form)] = form, compiled(ufl.Form(weighted))
        return self._forms[id(form)][1]


def _finite(values: Any) -> Any:
    if not np.isfinite(values).all():
        raise InputError("a coefficient is infinite or undefined somewhere in the domain's mesh")
    return values
