"""The domain or a patch of a problem that is written in UFL."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from glpatch.case.expressions import AXES, Node
from glpatch.common.errors import InputError, concerning
from glpatch.fem.from_ufl.inputs import Dirichlet, Parameters, constants_in, in_unknown, require_form
from glpatch.fem.from_ufl.quantities import Definition, definitions
from glpatch.fem.meshes import space_of
from glpatch.fem.specification import Forms
from glpatch.fem.translation import Translator, Watch
from glpatch.mesh.space import Space
from glpatch.model.postprocessor import Postprocessor


class _Translated(NamedTuple):
    """A region's expressions as a result evaluates them, and the `translator` that has their functions."""

    translator: Translator
    quantities: dict[str, Node]
    fields: dict[str, Node]
    motion: list[Node]


@dataclass(frozen=True)
class WrittenRegion:
    """The DOLFINx objects of a region, with every form and expression in its unknown function `u`.

    Attributes:
        fields: By name, the scalar expressions that the result is to map.
        displacement: A UFL vector that moves a patch's mesh, or None.
    """

    u: Any
    residual: Any
    parameters: Parameters
    dirichlet: Dirichlet
    quantities: dict[str, Definition]
    fields: dict[str, Any]
    displacement: Any = None
    is_domain: bool = False

    @classmethod
    def domain(
        cls,
        a: Any,
        load: Any,
        parameters: Parameters,
        bcs: Sequence[Any],
        quantities: Mapping[str, Any],
        fields: Mapping[str, Any],
    ) -> "WrittenRegion":
        """Check the arguments of a `Problem`, whose equation is a(u, v) = load(v)."""
        if not isinstance(a, ufl.Form) or len(a.arguments()) != 2:
            raise InputError("a must be a bilinear UFL form. Put a patch where the problem is nonlinear")
        space = a.arguments()[0].ufl_function_space()
        if not isinstance(space, fem.FunctionSpace):
            raise InputError("a must be a form on a dolfinx.fem.functionspace")
        space_of(space)
        require_form("a", a, space, 2)
        u = fem.Function(space)
        residual = ufl.replace(a, {a.arguments()[1]: u})
        if load is not None:
            require_form("L", load, space, 1)
            residual -= ufl.replace(load, {load.arguments()[0]: a.arguments()[0]})
        region = cls(
            u=u,
            residual=residual,
            parameters=parameters,
            dirichlet=Dirichlet.checked(bcs, space),
            quantities=definitions(quantities, u, in_domain=True),
            fields={name: in_unknown(expression, u) for name, expression in fields.items()},
            is_domain=True,
        )
        region._translated()
        return region

    @classmethod
    def patch(
        cls,
        u: Any,
        residual: Any,
        parameters: Parameters,
        bcs: Sequence[Any],
        quantities: Mapping[str, Any],
        fields: Mapping[str, Any],
        displacement: Any,
    ) -> "WrittenRegion":
        """Check the arguments of `Problem.add_patch`."""
        if not isinstance(u, fem.Function):
            raise InputError("u must be a dolfinx.fem.Function")
        require_form("residual", residual, u.function_space, 1)
        if u not in residual.coefficients():
            raise InputError("residual does not depend on u")
        region = cls(
            u=u,
            residual=residual,
            parameters=parameters,
            dirichlet=Dirichlet.checked(bcs, u.function_space),
            quantities=definitions(quantities, u, in_domain=False),
            fields=dict(fields),
            displacement=displacement,
        )
        region._translated()
        return region

    @property
    def integrals(self) -> dict[str, Any]:
        """The quantities that are integrals, by name."""
        return {name: each.integral for name, each in self.quantities.items() if each.kind == "integral"}

    @property
    def expressions(self) -> list[Any]:
        """All its UFL."""
        quantities = [each.ufl for each in self.quantities.values()]
        things = [self.residual, self.displacement, *quantities, *self.fields.values()]
        return [thing for thing in things if thing is not None]

    @property
    def constants(self) -> list[Any]:
        """The C++ objects of all its constants."""
        return constants_in(self.expressions) + self.dirichlet.constants

    def mapped(self, change: Callable[[Any], Any]) -> "WrittenRegion":
        """Apply a function to each piece of its UFL."""
        return replace(
            self,
            u=change(self.u),
            residual=change(self.residual),
            quantities={
                name: each if each.ufl is None else each.with_ufl(change(each.ufl))
                for name, each in self.quantities.items()
            },
            fields={name: change(expression) for name, expression in self.fields.items()},
            displacement=None if self.displacement is None else change(self.displacement),
        )

    def in_tangent(self) -> bool:
        """Say whether its variables may change the Jacobian, and not only the loads."""
        if self.parameters.opaque or self.displacement is not None:
            return True
        tangent = ufl.algorithms.expand_derivatives(ufl.derivative(self.residual, self.u))
        return not self.parameters.constants.keys().isdisjoint(constants_in([tangent]))

    def postprocessors(
        self, whole: Postprocessor, nominal: np.ndarray, cells: np.ndarray | slice = slice(None)
    ) -> tuple[dict[str, Postprocessor], dict[str, Postprocessor]]:
        """Return postprocessors of the quantities that are no integrals, and then of the fields.

        Args:
            whole: A postprocessor of all the region's cells, whose expression is replaced.
            nominal: The medians of the region's variables.
            cells: Those of the mesh that the region has.
        """
        self.parameters.set(nominal)
        translator, quantities, fields, motion = self._translated()
        groups = {name: values[cells] for name, values in translator.groups.items()}
        whole = replace(whole, fields=translator.fields, groups=groups, displacement=motion)
        return (
            {name: replace(whole, node=node) for name, node in quantities.items()},
            {name: replace(whole, node=node) for name, node in fields.items()},
        )

    def forms(self, space: Space, nominal: np.ndarray, columns: Mapping[str, int]) -> Forms:
        """Return its forms.

        Args:
            space: That of `u`.
            nominal: The medians of its variables.
            columns: The numbers of the problem's quantities, by name.
        """
        parameters = self.parameters
        parameters.set(nominal)
        translator, _, _, displacement = self._translated()
        watches = [translator.watch(moving=self.is_domain or bool(displacement))]
        if self.is_domain:
            points = self.u.function_space.mesh.geometry.x
            watches.append(Watch([points], "the domain's mesh cannot move; move a patch's"))
        watches = watches if parameters.opaque else []
        named: dict[str, Any] = {name: np.asarray(field.mean) for name, field in translator.fields.items()}
        if displacement:
            named |= dict(zip(AXES, space.coordinates.T, strict=False))
        variables = parameters.variables

        def assign(values: np.ndarray) -> np.ndarray:
            parameters.set(values)
            for watch in watches:
                watch()
            if displacement:
                named.update(zip(variables, values, strict=True))
            return self.dirichlet.values()

        def motion() -> np.ndarray:
            return np.stack([np.broadcast_to(n.evaluate(named), space.nodes) for n in displacement], axis=1)

        return Forms(
            u=self.u,
            residual=self.residual,
            integrals={columns[name]: form for name, form in self.integrals.items()},
            assign=assign,
            constants=parameters.positions,
            functions=None if parameters.opaque else (),
            motion=motion if displacement else None,
        )

    def _translated(self) -> _Translated:
        translator = Translator(self.u, self.parameters.constants)
        with concerning("displacement"):
            motion = [] if self.displacement is None else translator.displacement(self.displacement)
        quantities = {}
        for name, definition in self.quantities.items():
            if definition.kind not in ("integral", None):
                with concerning(f"quantity '{name}': {definition.key}"):
                    quantities[name] = translator.quantity(definition.ufl)
        fields = {}
        for name, expression in self.fields.items():
            with concerning(f"field '{name}'"):
                fields[name] = translator.quantity(expression)
        return _Translated(translator, quantities, fields, motion)
