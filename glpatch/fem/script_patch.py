"""A patch that is written in UFL."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from glpatch.case.expressions import AXES
from glpatch.common.errors import InputError, concerning
from glpatch.fem.compiling import evaluator
from glpatch.fem.motion import Mover
from glpatch.fem.patch import FormPatch, Physics
from glpatch.fem.quadrature import sound
from glpatch.fem.script_expressions import Translator
from glpatch.fem.script_inputs import Dirichlet, Parameters, constants_in, require_form
from glpatch.fem.script_quantities import Definition, definitions, translated
from glpatch.mesh.mortar import Coupling
from glpatch.mesh.space import Space
from glpatch.model.reading import Reading


@dataclass(frozen=True)
class WrittenPatch:
    """The DOLFINx objects of a patch. `displacement` is a UFL vector or None."""

    u: Any
    residual: Any
    parameters: Parameters
    dirichlet: Dirichlet
    quantities: dict[str, Definition]
    displacement: Any

    @classmethod
    def checked(
        cls,
        u: Any,
        residual: Any,
        parameters: Parameters,
        bcs: Sequence[Any],
        quantities: Mapping[str, Any],
        displacement: Any,
    ) -> "WrittenPatch":
        if not isinstance(u, fem.Function):
            raise InputError("u must be a dolfinx.fem.Function")
        space = u.function_space
        require_form("residual", residual, space, 1)
        if u not in residual.coefficients():
            raise InputError("residual does not depend on u")
        patch = cls(
            u,
            residual,
            parameters,
            Dirichlet.checked(bcs, space),
            definitions(quantities, space, u),
            displacement,
        )
        patch._translated()
        return patch

    @property
    def expressions(self) -> list[Any]:
        """All its UFL."""
        things = [self.residual, self.displacement, *(each.ufl for each in self.quantities.values())]
        return [thing for thing in things if thing is not None]

    @property
    def constants(self) -> list[Any]:
        return constants_in(self.expressions) + self.dirichlet.constants

    def mapped(self, change: Callable[[Any], Any]) -> "WrittenPatch":
        """Apply a function to each piece of its UFL."""
        return replace(
            self,
            u=change(self.u),
            residual=change(self.residual),
            quantities={
                name: each if each.ufl is None else each.with_ufl(change(each.ufl))
                for name, each in self.quantities.items()
            },
            displacement=None if self.displacement is None else change(self.displacement),
        )

    def readings(self, whole: Reading, coupling: Coupling, nominal: np.ndarray) -> dict[str, Reading]:
        """Put each quantity that is no integral in a reading of the whole patch."""
        self.parameters.set(nominal)
        translator, nodes, motion = self._translated()
        whole = replace(
            whole,
            fields=translator.fields,
            groups=translator.groups,
            displacement=motion,
            pinned=_interface_nodes(whole.space, coupling),
        )
        return {name: replace(whole, node=node) for name, node in nodes.items()}

    def build(
        self, space: Space, coupling: Coupling, nominal: np.ndarray, probes: Sequence[np.ndarray]
    ) -> FormPatch:
        """`probes` are further quantities, each as weights of the unknowns."""
        self.parameters.set(nominal)
        translator, _, motion = self._translated()
        watch, fixed = translator.watch(moving=bool(motion)), self.dirichlet.fixed
        mover = (
            Mover(space, _interface_nodes(space, coupling), self.u.function_space.mesh) if motion else None
        )
        known = dict(zip(AXES, space.coordinates.T, strict=False))
        known |= {name: np.asarray(field.mean) for name, field in translator.fields.items()}

        def update(values: np.ndarray) -> np.ndarray:
            self.parameters.set(values)
            if self.parameters.opaque:
                watch()
            if mover:
                named = dict(zip(self.parameters.variables, values, strict=True)) | known
                mover(np.stack([node.evaluate(named) * np.ones(space.nodes) for node in motion], axis=1))
            return self.dirichlet.values()[fixed]

        def integral(form: Any) -> Callable[..., float]:
            value = evaluator(sound(form))
            return lambda *_: value()

        def probe(weights: np.ndarray) -> Callable[..., float]:
            return lambda field, _: float(weights @ field)

        integrals = [integral(each.integral) for each in self.quantities.values() if each.kind == "integral"]
        changing = None
        if not self.parameters.opaque and not mover:
            changing = [c for c in self.residual.constants() if c._cpp_object in self.parameters.constants]
        physics = Physics(
            self.u, sound(self.residual), fixed, update, [*integrals, *map(probe, probes)], changing=changing
        )
        return FormPatch(physics, coupling, nominal)

    def in_tangent(self) -> bool:
        """Whether its variables may change the Jacobian, and not only the loads."""
        if self.parameters.opaque or self.displacement is not None:
            return True
        tangent = ufl.algorithms.expand_derivatives(ufl.derivative(self.residual, self.u))
        return not self.parameters.constants.keys().isdisjoint(constants_in([tangent]))

    def _translated(self) -> tuple[Translator, dict[str, Any], list[Any]]:
        translator = Translator(self.u.function_space, self.u, self.parameters.constants)
        with concerning("displacement"):
            motion = [] if self.displacement is None else translator.displacement(self.displacement)
        return translator, translated(self.quantities, translator), motion


def _interface_nodes(space: Space, coupling: Coupling) -> np.ndarray:
    return np.unique(coupling.fine // space.components)
