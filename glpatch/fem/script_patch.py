"""A patch that is written in UFL."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from glpatch.common.errors import InputError
from glpatch.fem.compiling import evaluator
from glpatch.fem.patch import FormPatch, Physics
from glpatch.mesh.mortar import Coupling

type Setter = Callable[[float], object]


def require_form(what: str, form: Any, space: Any, rank: int) -> None:
    """Refuse anything but a UFL form with `rank` arguments, all in the function space `space`."""
    if (
        not isinstance(form, ufl.Form)
        or [argument.ufl_function_space() for argument in form.arguments()] != [space] * rank
        or form.ufl_domains() != (space.ufl_domain(),)
    ):
        arguments = [
            "no test function",
            "a test function and no trial function",
            "a trial and a test function",
        ]
        raise InputError(f"{what} must be a UFL form with {arguments[rank]}, on the space of its unknown")


@dataclass(frozen=True)
class Dirichlet:
    """Dirichlet conditions, of which later ones prevail.

    Attributes:
        conditions: The unknowns of each, and a function that gives their current values.
    """

    size: int
    conditions: list[tuple[np.ndarray, Callable[[], np.ndarray]]]

    @property
    def fixed(self) -> np.ndarray:
        return np.unique(np.concatenate([np.empty(0, int), *(dofs for dofs, _ in self.conditions)]))

    def values(self) -> np.ndarray:
        """Return a value for every unknown: zero where it is free."""
        field = np.zeros(self.size)
        for dofs, current in self.conditions:
            field[dofs] = current()
        return field


def dirichlet(bcs: Sequence[Any], space: Any) -> Dirichlet:
    """Check DOLFINx's conditions. One whose value is a `Constant` keeps no mesh alive."""
    if not all(
        isinstance(bc, fem.DirichletBC) and space._cpp_object.contains(bc.function_space) for bc in bcs
    ):
        raise InputError("bcs must be a list of dolfinx.fem.dirichletbc on the space of the unknown")
    size = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
    dofs = [bc.dof_indices()[0].copy() for bc in bcs]
    readers = [
        _FromFunction(bc, held, size) if hasattr(bc.g, "x") else _FromConstant(bc.g.value, held)
        for bc, held in zip(bcs, dofs, strict=True)
    ]
    return Dirichlet(size, list(zip(dofs, readers, strict=True)))


@dataclass(frozen=True)
class _FromConstant:
    value: np.ndarray
    dofs: np.ndarray

    def __call__(self) -> np.ndarray:
        return self.value.ravel()[self.dofs % self.value.size]


@dataclass(frozen=True)
class _FromFunction:
    condition: Any
    dofs: np.ndarray
    size: int

    def __call__(self) -> np.ndarray:
        self.condition.set(field := np.zeros(self.size))
        return field[self.dofs]


def without_meshes(conditions: Dirichlet) -> Dirichlet:
    """Replace each value that is a `Function` by a copy."""
    return Dirichlet(
        conditions.size,
        [
            (dofs, current().copy if isinstance(current, _FromFunction) else current)
            for dofs, current in conditions.conditions
        ],
    )


def setters(parameters: Mapping[str, Any]) -> list[Setter]:
    """Check `parameters`, and return for each the function that takes its value."""
    for key, target in parameters.items():
        if isinstance(target, fem.Constant):
            usable = not target.ufl_shape
        else:
            usable = callable(target) and not isinstance(target, ufl.core.expr.Expr)
        if not usable:
            raise InputError(
                f"parameters['{key}'] must be a scalar dolfinx.fem.Constant, or a Python function"
            )
    return [
        target.value.fill if isinstance(target, fem.Constant) else target for target in parameters.values()
    ]


@dataclass(frozen=True)
class WrittenPatch:
    """The DOLFINx objects of a patch.

    Attributes:
        setters: One for each of its variables.
        integrals: Its shares of the quantities.
    """

    u: Any
    residual: Any
    setters: list[Setter]
    dirichlet: Dirichlet
    integrals: list[Any]

    def build(self, coupling: Coupling, nominal: np.ndarray) -> FormPatch:
        fixed = self.dirichlet.fixed

        def update(values: np.ndarray) -> np.ndarray:
            for setter, value in zip(self.setters, values.tolist(), strict=True):
                setter(value)
            return self.dirichlet.values()[fixed]

        def integral(form: Any) -> Callable[..., float]:
            value = evaluator(form)
            return lambda *_: value()

        quantities = [integral(form) for form in self.integrals]
        return FormPatch(Physics(self.u, self.residual, fixed, update, quantities), coupling, nominal)


def constants_in(parameters: Mapping[str, Any]) -> list[Any]:
    return [target for target in parameters.values() if isinstance(target, fem.Constant)]


def written_patch(
    u: Any, residual: Any, parameters: Mapping[str, Any], bcs: Sequence[Any], quantities: Mapping[str, Any]
) -> WrittenPatch:
    """Check the arguments of `add_patch`."""
    if not isinstance(u, fem.Function):
        raise InputError("u must be a dolfinx.fem.Function")
    require_form("residual", residual, u.function_space, 1)
    if u not in residual.coefficients():
        raise InputError("residual does not depend on u")
    for key, form in quantities.items():
        require_form(f"quantity '{key}'", form, u.function_space, 0)
    conditions = dirichlet(bcs, u.function_space)
    return WrittenPatch(u, residual, setters(parameters), conditions, list(quantities.values()))
