"""Keeping a patch that is written in UFL without its DOLFINx mesh.

A mesh with a function space holds five or more MPI communicators, and MPICH has 2,048. So when they run
short, a problem lets go of its patches' meshes, and builds each again from arrays when it is solved.
"""

import gc
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import cpp, fem
from dolfinx import mesh as dolfinx_mesh

from glpatch.common.errors import InputError
from glpatch.fem.from_ufl.moving import moved, shared_constant, terminals
from glpatch.fem.from_ufl.region import WrittenRegion

COMFORTABLE = 1024
"""With fewer spare communicators than this, meshes are let go."""

NEEDED = 320
"""The spare communicators that a solve needs, for the patches that a rank keeps built."""


class KeptPatch:
    """A patch as it was written, or after `let_go` a copy of it."""

    def __init__(self, written: WrittenRegion) -> None:
        self._kept: WrittenRegion | _Copy = written
        self._copyable = not written.parameters.opaque  # the user's own functions act on the original

    def let_go(self) -> bool:
        """Return whether that dropped a mesh."""
        if not self._copyable or isinstance(self._kept, _Copy):
            return False
        self._copyable = _Copy.can_hold(self._kept)
        if self._copyable:
            self._kept = _Copy(self._kept)
        return self._copyable

    def written(self) -> WrittenRegion:
        """A copy is built anew at each call, and its mesh lives as long as the answer."""
        return self._kept.restored() if isinstance(self._kept, _Copy) else self._kept


def make_room(patches: Iterable[KeptPatch]) -> None:
    """Let go of meshes if communicators are short, and refuse to go on before MPI would abort."""
    if _has_spare(COMFORTABLE):
        return
    if sum(patch.let_go() for patch in patches):
        gc.collect()
    if not _has_spare(NEEDED):
        gc.collect()
    if not _has_spare(NEEDED):
        raise InputError(
            "too many DOLFINx meshes are alive, and MPI is about to run out of communicators. "
            "Keep no reference to a patch's mesh, functions or constants after add_patch, and "
            "give its parameters as Constants rather than Python functions"
        )


def _has_spare(count: int) -> bool:
    """MPI has no way to ask this but to try."""
    taken = []
    try:
        for _ in range(count):
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        return False
    finally:
        for communicator in taken:
            communicator.Free()
    return True


class _Copy:
    """A patch in plain UFL and arrays. Its constants still share their values with the originals."""

    def __init__(self, written: WrittenRegion) -> None:
        mesh = written.u.function_space.mesh
        self._mesh = _MeshArrays.of(mesh)
        domain = ufl.Mesh(self._mesh.element)
        self._values: dict[Any, Callable[[], np.ndarray]] = {}
        plain = {}
        for function in terminals(written, ufl.Coefficient):
            plain[function] = ufl.Coefficient(ufl.FunctionSpace(domain, function.ufl_element()))
            self._values[plain[function]] = _latest(function)
        self._constants = {}
        for constant in terminals(written, ufl.Constant):
            plain[constant] = ufl.Constant(domain, constant.ufl_shape)
            self._constants[plain[constant]] = constant._cpp_object

        def space(element: Any) -> Any:
            return ufl.FunctionSpace(domain, element)

        patch = moved(written, domain, space, plain, _Tags.of)
        self._patch = replace(patch, dirichlet=written.dirichlet.without_meshes())

    @staticmethod
    def can_hold(written: WrittenRegion) -> bool:
        """A space must follow from its element, which rules out subspaces and those of other meshes."""
        mesh = written.u.function_space.mesh

        def ordinary(space: Any) -> bool:
            again = fem.functionspace(mesh, space.ufl_element())
            return space.mesh is mesh and np.array_equal(space.dofmap.list, again.dofmap.list)

        return all(ordinary(function.function_space) for function in terminals(written, ufl.Coefficient))

    def restored(self) -> WrittenRegion:
        mesh = self._mesh.built()

        @cache
        def space(element: Any) -> Any:
            return fem.functionspace(mesh, element)

        @cache
        def tags(data: Any) -> Any:
            return data.on(mesh)

        real = {}
        for plain, values in self._values.items():
            real[plain] = fem.Function(space(plain.ufl_element()))
            real[plain].x.array[:] = values()
        for plain, shared in self._constants.items():
            real[plain] = shared_constant(mesh, shared)
        return moved(
            self._patch, mesh.ufl_domain(), space, real, lambda d: tags(d) if isinstance(d, _Tags) else d
        )


def _latest(function: Any) -> Callable[[], np.ndarray]:
    """Return a reader of a function's values: its own while the user holds it, and a copy after that."""
    original = weakref.ref(function)
    copy = function.x.array.copy()
    return lambda: copy if (alive := original()) is None else alive.x.array


@dataclass(frozen=True)
class _MeshArrays:
    """A mesh in DOLFINx's own numbering, which `create_mesh` would change."""

    element: Any
    cell_type: Any
    vertices: np.ndarray
    coordinate_map: Any
    cells: np.ndarray
    points: np.ndarray

    @classmethod
    def of(cls, mesh: Any) -> "_MeshArrays":
        topology = mesh.topology
        geometry = mesh.geometry
        cells = geometry.dofmaps[0].copy()
        return cls(
            element=mesh.ufl_domain().ufl_coordinate_element(),
            cell_type=topology.cell_type,
            vertices=topology.connectivity(topology.dim, 0).array.reshape(len(cells), -1).copy(),
            coordinate_map=mesh._cpp_object.geometry.cmaps[0],
            cells=cells,
            points=geometry.x[:, : geometry.dim].copy(),
        )

    def built(self) -> Any:
        def numbers(count: int) -> Any:
            return cpp.common.IndexMap(MPI.COMM_SELF, count)

        topology = cpp.mesh.Topology(
            self.cell_type,
            numbers(self.vertices.max() + 1),
            numbers(len(self.cells)),
            cpp.graph.AdjacencyList_int32(self.vertices),
            np.arange(len(self.cells)),
        )
        geometry = cpp.mesh.Geometry_float64(
            numbers(len(self.points)),
            self.cells,
            self.coordinate_map,
            self.points,
            np.arange(len(self.points)),
        )
        mesh = cpp.mesh.Mesh_float64(MPI.COMM_SELF, topology, geometry)
        return dolfinx_mesh.Mesh(mesh, ufl.Mesh(self.element))


@dataclass(frozen=True)
class _Tags:
    """The content of a `MeshTags`. As bytes, equal ones are equal, and a form gets one object for them."""

    dimension: int
    entities: bytes
    values: bytes

    @classmethod
    def of(cls, data: Any) -> Any:
        if not isinstance(data, dolfinx_mesh.MeshTags):
            return data
        return cls(data.dim, data.indices.tobytes(), data.values.astype(np.int32).tobytes())

    def on(self, mesh: Any) -> Any:
        mesh.topology.create_entities(self.dimension)
        entities, values = (np.frombuffer(data, np.int32).copy() for data in (self.entities, self.values))
        return dolfinx_mesh.meshtags(mesh, self.dimension, entities, values)
