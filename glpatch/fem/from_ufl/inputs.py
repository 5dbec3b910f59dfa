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


def in_unknown(thing: Any, u: Any) -> Any:
    """Put the function `u` in place of its space's trial or test function, in a form or expression."""
    if not isinstance(thing, ufl.Form | ufl.core.expr.Expr):
        return thing  # for the caller to refuse
    arguments = ufl.algorithms.extract_type(thing, ufl.Argument)
    return ufl.replace(
        thing, {each: u for each in arguments if each.ufl_function_space() == u.function_space}
    )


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
    def positions(self) -> dict[Any, int]:
        """The position among `variables` of each constant's random variable."""
        numbers = {name: position for position, name in enumerate(self.variables)}
        return {constant: numbers[name] for constant, name in self.constants.items()}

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
class DirichletCondition:
    """Values of u at some `unknowns`.

    Attributes:
        read: Returns the current values there.
        constant: The C++ object of the DOLFINx constant that holds them, if one does.
    """

    unknowns: np.ndarray
    read: Callable[[], np.ndarray]
    constant: Any = None

    @classmethod
    def of(cls, bc: Any, size: int) -> "DirichletCondition":
        """Describe a `dolfinx.fem.DirichletBC` on a space with `size` unknowns."""
        unknowns = bc.dof_indices()[0].copy()
        if not hasattr(bc.g, "x"):
            return cls.of_constant(unknowns, bc.g)

        def read() -> np.ndarray:
            field = np.zeros(size)
            bc.set(field)
            return field[unknowns]

        return cls(unknowns, read)

    @classmethod
    def of_constant(cls, unknowns: np.ndarray, constant: Any) -> "DirichletCondition":
        components = unknowns % constant.value.size
        return cls(unknowns, lambda: constant.value.ravel()[components], constant)


@dataclass(frozen=True)
class Dirichlet:
    """A region's Dirichlet conditions. Later ones prevail."""

    conditions: list[DirichletCondition]

    @classmethod
    def checked(cls, bcs: Sequence[Any], space: Any) -> "Dirichlet":
        if not all(
            isinstance(bc, fem.DirichletBC) and space._cpp_object.contains(bc.function_space) for bc in bcs
        ):
            raise InputError("bcs must be a list of dolfinx.fem.dirichletbc on the space of the unknown")
        size = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
        return cls([DirichletCondition.of(bc, size) for bc in bcs])

    @property
    def unknowns(self) -> np.ndarray:
        """Those of each condition in turn."""
        return np.concatenate([np.empty(0, int), *(each.unknowns for each in self.conditions)])

    @property
    def constants(self) -> list[Any]:
        return [each.constant for each in self.conditions if each.constant is not None]

    def values(self) -> np.ndarray:
        """Return the current values at `unknowns`."""
        return np.concatenate([np.empty(0), *(each.read() for each in self.conditions)])

    def at_samples(self, positions: Mapping[Any, int], values: np.ndarray) -> np.ndarray:
        """Map values (samples, variables) to (samples, `unknowns`), given `Parameters.positions`."""
        blocks = [np.empty((len(values), 0))]
        for each in self.conditions:
            block = values[:, [positions[each.constant]]] if each.constant in positions else each.read()
            blocks.append(np.broadcast_to(block, (len(values), len(each.unknowns))))
        return np.hstack(blocks)

    def without_meshes(self) -> "Dirichlet":
        """Copy the values that come from a function."""
        return Dirichlet(
            [each if each.constant else replace(each, read=each.read().copy) for each in self.conditions]
        )
