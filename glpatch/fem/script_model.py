"""From a problem that is written in Python to the model that the solvers see."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from glpatch.chaos.basis import Basis
from glpatch.common.errors import InputError, concerning
from glpatch.fem.compiling import evaluator
from glpatch.fem.domain import Assembler
from glpatch.fem.meshes import space_of
from glpatch.fem.patch import FormPatch, Physics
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


def require_form(what: str, form: Any, space: Any, rank: int) -> None:
    """Refuse anything but a UFL form with `rank` arguments, all in the function space `space`."""
    if (
        not isinstance(form, ufl.Form)
        or [argument.ufl_function_space() for argument in form.arguments()] != [space] * rank
        or form.ufl_domain() != space.ufl_domain()
    ):
        arguments = [
            "no test function",
            "a test function and no trial function",
            "a trial and a test function",
        ]
        raise InputError(f"{what} must be a UFL form with {arguments[rank]}, on the space of its unknown")


def _dirichlet(bcs: Sequence[Any], space: Any) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
    """Return the unknowns that `bcs` fix, and a function that gives their current values."""
    if not all(
        isinstance(bc, fem.DirichletBC) and space._cpp_object.contains(bc.function_space) for bc in bcs
    ):
        raise InputError("bcs must be a list of dolfinx.fem.dirichletbc on the space of the unknown")
    fixed = np.unique(np.concatenate([bc.dof_indices()[0] for bc in bcs] or [np.empty(0, int)]))
    field = fem.Function(space).x.array.copy()

    def values() -> np.ndarray:
        for bc in bcs:
            bc.set(field)
        return field[fixed]

    return fixed, values


def form_part(
    name: str,
    u: Any,
    residual: Any,
    parameters: Mapping[str, Any],
    bcs: Sequence[Any],
    quantities: Mapping[str, Any],
) -> Part:
    """Check a patch that is written in UFL."""
    if not isinstance(u, fem.Function):
        raise InputError("u must be a dolfinx.fem.Function")
    require_form("residual", residual, u.function_space, 1)
    if u not in residual.coefficients():
        raise InputError("residual does not depend on u")
    for key, form in quantities.items():
        require_form(f"quantity '{key}'", form, u.function_space, 0)
    for key, target in parameters.items():
        if target.ufl_shape if isinstance(target, fem.Constant) else _is_ufl(target) or not callable(target):
            raise InputError(
                f"parameters['{key}'] must be a scalar dolfinx.fem.Constant, or a Python function"
            )
    fixed, fixed_values = _dirichlet(bcs, u.function_space)

    def update(values: np.ndarray) -> np.ndarray:
        for target, value in zip(parameters.values(), values.tolist(), strict=True):
            if isinstance(target, fem.Constant):
                target.value = value
            else:
                target(value)
        return fixed_values()

    def integral(form: Any) -> Callable[..., float]:
        value = evaluator(form)
        return lambda *_: value()

    def build(coupling: Coupling, nominal: np.ndarray) -> FormPatch:
        integrals = [integral(form) for form in quantities.values()]
        return FormPatch(Physics(u, residual, fixed, update, integrals), coupling, nominal)

    return Part(name, space_of(u.function_space), list(parameters), list(quantities), build, fixed)


def _is_ufl(thing: Any) -> bool:
    return isinstance(thing, ufl.core.expr.Expr)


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
    held, held_values = _dirichlet(bcs, function_space)
    fixed, values = np.zeros(space.size, dtype=bool), np.zeros(space.size)
    fixed[held], values[held] = True, held_values()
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
