"""What the domain and the patches of a problem in UFL both take: forms, conditions and parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from glpatch.common.errors import InputError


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


def constants_in(things: Sequence[Any]) -> list[Any]:
    """List the constants of forms and expressions in order, as C++ objects, which keep no mesh alive."""
    found = {constant for thing in things for constant in ufl.algorithms.extract_type(thing, ufl.Constant)}
    if not all(isinstance(constant, fem.Constant) for constant in found):
        raise InputError("its constants must be of the class dolfinx.fem.Constant")
    return [constant._cpp_object for constant in sorted(found, key=lambda constant: constant.count())]


@dataclass(frozen=True)
class Parameters:
    """Where the variables' values go.

    Attributes:
        targets: A variable's name, with a constant's C++ object or the user's function.
        fixed: The values of the problem's variables that are held fixed.
    """

    targets: list[tuple[str, Any]]
    fixed: Mapping[str, float]

    @classmethod
    def checked(cls, given: Mapping[str, Any], fixed: Mapping[str, float]) -> "Parameters":
        for key, target in given.items():
            if isinstance(target, ufl.core.expr.Expr):
                usable = isinstance(target, fem.Constant) and not target.ufl_shape
            else:
                usable = callable(target)
            if not usable:
                raise InputError(
                    f"parameters['{key}'] must be a scalar dolfinx.fem.Constant, or a Python function"
                )
        return cls(
            [(key, t._cpp_object if isinstance(t, fem.Constant) else t) for key, t in given.items()], fixed
        )

    @property
    def variables(self) -> list[str]:
        """The random ones, in the order that `set` takes them."""
        return list(dict.fromkeys(name for name, _ in self.targets if name not in self.fixed))

    @property
    def constants(self) -> dict[Any, str]:
        """The random variable of each constant."""
        return {
            target: name for name, target in self.targets if not callable(target) and name not in self.fixed
        }

    @property
    def opaque(self) -> bool:
        """Whether a function takes a value, and so may change anything."""
        return any(callable(target) for _, target in self.targets)

    def set(self, values: np.ndarray) -> None:
        named = {**self.fixed, **dict(zip(self.variables, values.tolist(), strict=True))}
        for name, target in self.targets:
            if callable(target):
                target(named[name])
            else:
                target.value.fill(named[name])


class Uses:
    """What each constant and unknown of a problem is used for. Each may have only one use."""

    def __init__(self) -> None:
        self._variables: dict[Any, str] = {}
        self._plain: dict[Any, str] = {}
        self._unknowns: dict[int, str] = {}

    def inherited(self, own: Parameters, constants: Sequence[Any]) -> Parameters:
        """Add those `constants` that take a variable elsewhere: they must take it here too."""
        given = {target for _, target in own.targets if not callable(target)}
        more = [
            (self._variables[c], c)
            for c in dict.fromkeys(constants)
            if c in self._variables and c not in given
        ]
        return replace(own, targets=own.targets + more)

    def enter(self, owner: str, parameters: Parameters, constants: Sequence[Any], u: Any = None) -> None:
        """Note a region's parameters, all its constants and its unknown, or refuse them and note nothing."""
        if u is not None and u.count() in self._unknowns:
            raise InputError(f"it needs a function of its own; {self._unknowns[u.count()]} has this one")
        taken: dict[Any, str] = {}
        for name, target in (pair for pair in parameters.targets if not callable(pair[1])):
            variable = taken.setdefault(target, self._variables.get(target, name))
            if target in self._plain or variable != name:
                earlier = self._plain.get(target, f"'{variable}'")
                raise InputError(f"'{name}' needs a function or constant of its own; {earlier} has this one")
        self._variables |= taken
        self._plain |= {c: owner for c in constants if c not in self._variables and c not in self._plain}
        if u is not None:
            self._unknowns[u.count()] = owner


@dataclass(frozen=True)
class _Condition:
    """`read` gives the current values at `dofs`. `constant` is set if they are those of a constant."""

    dofs: np.ndarray
    read: Callable[[], np.ndarray]
    constant: Any = None


@dataclass(frozen=True)
class Dirichlet:
    """Dirichlet conditions on `size` unknowns. Later ones prevail."""

    size: int
    conditions: list[_Condition]

    @classmethod
    def checked(cls, bcs: Sequence[Any], space: Any) -> "Dirichlet":
        if not all(
            isinstance(bc, fem.DirichletBC) and space._cpp_object.contains(bc.function_space) for bc in bcs
        ):
            raise InputError("bcs must be a list of dolfinx.fem.dirichletbc on the space of the unknown")
        size = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
        return cls(size, [_condition(bc, size) for bc in bcs])

    @property
    def fixed(self) -> np.ndarray:
        return np.unique(np.concatenate([np.empty(0, int), *(each.dofs for each in self.conditions)]))

    @property
    def constants(self) -> list[Any]:
        return [each.constant for each in self.conditions if each.constant is not None]

    def values(self) -> np.ndarray:
        """Return a value for every unknown: zero where it is free."""
        field = np.zeros(self.size)
        for condition in self.conditions:
            field[condition.dofs] = condition.read()
        return field

    def without_meshes(self) -> "Dirichlet":
        """Copy the values that come from a function."""
        copied = [
            each if each.constant else _Condition(each.dofs, each.read().copy) for each in self.conditions
        ]
        return replace(self, conditions=copied)


def _condition(bc: Any, size: int) -> _Condition:
    dofs = bc.dof_indices()[0].copy()
    if not hasattr(bc.g, "x"):
        constant = bc.g
        return _Condition(dofs, lambda: constant.value.ravel()[dofs % constant.value.size], constant)

    def read() -> np.ndarray:
        bc.set(field := np.zeros(size))
        return field[dofs]

    return _Condition(dofs, read)


class Watch:
    """Refuses a change that the user's functions make to arrays that are taken to be fixed."""

    def __init__(self, arrays: Sequence[np.ndarray], complaint: str) -> None:
        self._pairs = [(array, array.copy()) for array in arrays]
        self._complaint = complaint

    def __call__(self) -> None:
        if not all(np.array_equal(array, copy) for array, copy in self._pairs):
            raise InputError(self._complaint)
