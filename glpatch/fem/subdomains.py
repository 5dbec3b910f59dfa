"""Assembling the linear global model on chosen cells."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la, mesh
from dolfinx.fem.forms import get_integration_domains
from scipy import sparse

from glpatch.common.errors import InputError
from glpatch.fem.compiling import compiled


class Assembler:
    """Assembles forms of the global mesh over the marked cells and their boundary facets, and no others.

    None stands for a form that is zero.
    """

    def __init__(self, function_space: Any) -> None:
        self._topology = function_space.mesh.topology
        self._size = function_space.dofmap.index_map.size_local * function_space.dofmap.index_map_bs
        self._forms: dict[int, tuple[Any, np.ndarray, Any]] = {}

    def matrix(self, form: Any, cells: np.ndarray, keep_zeros: bool = False) -> sparse.csr_array:
        """With `keep_zeros`, the pattern does not depend on the coefficients."""
        if form is None or not cells.any():
            return sparse.csr_array((self._size, self._size))
        matrix = fem.assemble_matrix(self._on(form, cells), block_mode=la.BlockMode.expanded)
        starts = matrix.indptr.astype(sparse.get_index_dtype(maxval=len(matrix.data)))  # half of 64 bits
        result = sparse.csr_array(
            (require_finite(matrix.data), matrix.indices, starts), (self._size,) * 2, copy=True
        )
        result.sort_indices()
        if not keep_zeros:
            result.eliminate_zeros()
        return result

    def vector(self, form: Any, cells: np.ndarray) -> np.ndarray:
        if form is None or not cells.any():
            return np.zeros(self._size)
        return require_finite(fem.assemble_vector(self._on(form, cells)).array.copy())

    def scalar(self, form: Any, cells: np.ndarray) -> float:
        if form is None or not cells.any():
            return 0.0
        return float(require_finite(fem.assemble_scalar(self._on(form, cells))))

    def _on(self, form: Any, cells: np.ndarray) -> Any:
        """Compile a form for some cells. The generated code is the same for any choice of them."""
        if id(form) not in self._forms or not np.array_equal(self._forms[id(form)][1], cells):
            domains: dict[str, list[tuple[int, np.ndarray]]] = {"cell": [], "exterior_facet": []}
            integrals = []
            for integral in form.integrals():
                if integral.integral_type() not in domains:
                    raise InputError("the domain's forms may hold only integrals over cells and the boundary")
                entities = integrated_entities(self._topology, integral)
                listed = domains[integral.integral_type()]
                integrals.append(integral.reconstruct(subdomain_id=len(listed), subdomain_data=listed))
                listed.append((len(listed), entities[cells[entities[:, 0]]].ravel().astype(np.int32)))
            self._forms[id(form)] = form, cells, compiled(ufl.Form(integrals))
        return self._forms[id(form)][2]


def integrated_entities(topology: Any, integral: Any) -> np.ndarray:
    """List what an integral covers, as rows of (cell) or of (cell, its facet)."""
    kind = fem.IntegralType[integral.integral_type()]
    ids = integral.subdomain_id()
    width = 1 if kind == fem.IntegralType.cell else 2
    if ids in ("everywhere", "otherwise"):
        if width == 1:
            return np.arange(topology.index_map(topology.dim).size_local)[:, None]
        topology.create_connectivity(topology.dim - 1, topology.dim)
        topology.create_connectivity(topology.dim, topology.dim - 1)
        facets = mesh.exterior_facet_indices(topology)
        return fem.compute_integration_domains(kind, topology, facets).reshape(-1, width)
    ids = list(ids) if isinstance(ids, tuple) else [ids]
    listed = get_integration_domains(kind, integral.subdomain_data(), ids)
    return np.concatenate([np.empty(0, int), *(rows for i, rows in listed if i in ids)]).reshape(-1, width)


def require_finite(values: Any) -> Any:
    """Return what the domain's forms gave, or raise if any of it is not a finite number."""
    if not np.isfinite(values).all():
        raise InputError("a coefficient is infinite or undefined somewhere in the domain's mesh")
    return values
