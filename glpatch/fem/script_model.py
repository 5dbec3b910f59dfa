"""From a problem that is written in Python to the model that the solvers see."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from glpatch.chaos.basis import Basis
from glpatch.common.errors import concerning
from glpatch.fem.domain import Assembler
from glpatch.fem.meshes import space_of
from glpatch.fem.script_patch import dirichlet
from glpatch.mesh.footprint import cell_owners, find_footprint
from glpatch.mesh.mortar import Coupling, mortar
from glpatch.mesh.space import Space
from glpatch.model.model import Model
from glpatch.model.patch import Patch, PatchModel
from glpatch.model.quantity import QuantityPart


@dataclass(frozen=True)
class Part:
    """A patch before it is laid on the domain.

    Attributes:
        build: Makes its solver from its coupling and its variables' medians.
        fixed: Its unknowns with a Dirichlet condition, or None if only its solver knows them.
    """

    name: str
    space: Space
    variables: list[str]
    quantities: list[str]
    build: Callable[[Coupling, np.ndarray], PatchModel]
    fixed: np.ndarray | None = None
    has_field: bool = True
    has_tangent: bool = True


def script_model(
    a: Any,
    load: Any,
    bcs: Sequence[Any],
    functionals: Mapping[str, Any],
    parts: Sequence[Part],
    basis: Basis,
    fictitious: bool,
) -> Model:
    """Lay the parts on the domain's mesh, and assemble what lies outside them."""
    function_space = a.arguments()[0].ufl_function_space()
    space, assembler = space_of(function_space), Assembler(function_space)
    conditions = dirichlet(bcs, function_space)
    fixed, values = np.isin(np.arange(space.size), conditions.fixed), conditions.values()
    footprints, notes = {}, []
    for part in parts:
        with concerning(f"patch '{part.name}'"):
            footprint = footprints[part.name] = find_footprint(space.grid, part.space.grid)
        along = space.facet_nodes(footprint.parents[footprint.parents >= 0])
        if (
            part.fixed is not None
            and not len(part.fixed)
            and fixed.reshape(space.nodes, -1)[along].all(axis=1).any()
        ):
            notes.append(
                f"patch '{part.name}' covers a Dirichlet boundary and has no bcs, so u is free there"
            )
    owners = cell_owners(space.grid, footprints)
    outside = owners < 0
    names = list(dict.fromkeys([*functionals, *(name for part in parts for name in part.quantities)]))
    patches = []
    for number, part in enumerate(parts):
        coupling = mortar(space, part.space, footprints[part.name].interface, fixed)
        variables = np.array([basis.names.index(name) for name in part.variables], dtype=int)
        patches.append(
            Patch(
                name=part.name,
                variables=variables,
                dofs=coupling.coarse,
                space=part.space,
                quantities=np.array([names.index(name) for name in part.quantities], dtype=int),
                build=partial(part.build, coupling, basis.median[variables]),
                void=np.zeros(len(part.space.dofmap), dtype=bool),
                fictitious=assembler.matrix(a, owners == number) if fictitious else None,
                multipliers=len(coupling.fine) * fictitious,
                has_field=part.has_field,
                has_tangent=part.has_tangent,
                assembled=part.fixed is not None,
            )
        )
    return Model(
        basis,
        space.subset(outside),
        assembler.matrix(a, outside),
        assembler.vector(load, outside),
        fixed,
        values,
        (assembler.matrix(a, ~outside), assembler.vector(load, ~outside)),
        patches,
        [QuantityPart(name, assembler.vector(functionals.get(name), outside)) for name in names],
        notes,
    )
