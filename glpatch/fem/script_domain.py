"""The linear global model of a problem that is written in UFL."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from glpatch.common.errors import InputError
from glpatch.fem.domain import Assembler
from glpatch.fem.meshes import space_of
from glpatch.fem.script_expressions import Translator
from glpatch.fem.script_inputs import Dirichlet, Parameters, Watch, constants_in, require_form
from glpatch.fem.script_quantities import Definition, definitions, translated
from glpatch.mesh.space import Space
from glpatch.model.domain import Assembled
from glpatch.model.reading import Reading


@dataclass(frozen=True)
class WrittenDomain:
    """a(u, v) = load(v), where `load` may be None."""

    a: Any
    load: Any
    parameters: Parameters
    dirichlet: Dirichlet
    quantities: dict[str, Definition]

    @classmethod
    def checked(
        cls, a: Any, load: Any, parameters: Parameters, bcs: Sequence[Any], quantities: Mapping[str, Any]
    ) -> "WrittenDomain":
        if not isinstance(a, ufl.Form) or len(a.arguments()) != 2:
            raise InputError("a must be a bilinear UFL form. Put a patch where the problem is nonlinear")
        space = a.arguments()[0].ufl_function_space()
        if not isinstance(space, fem.FunctionSpace):
            raise InputError("a must be a form on a dolfinx.fem.functionspace")
        space_of(space)
        require_form("a", a, space, 2)
        if load is not None:
            require_form("L", load, space, 1)
        domain = cls(a, load, parameters, Dirichlet.checked(bcs, space), definitions(quantities, space, None))
        translated(domain.quantities, domain._translator())
        return domain

    @property
    def function_space(self) -> Any:
        return self.a.arguments()[0].ufl_function_space()

    @cached_property
    def space(self) -> Space:
        return space_of(self.function_space)

    @property
    def constants(self) -> list[Any]:
        things = [self.a, self.load, *(each.ufl for each in self.quantities.values())]
        return constants_in([thing for thing in things if thing is not None]) + self.dirichlet.constants

    @property
    def random_matrix(self) -> bool:
        return self.parameters.opaque or not self.parameters.constants.keys().isdisjoint(
            constants_in([self.a])
        )

    def readings(self, whole: Reading) -> dict[str, Reading]:
        """Put each quantity that is no integral in a reading of all the cells outside the patches."""
        nodes = translated(self.quantities, translator := self._translator())
        groups = {name: values[whole.cells] for name, values in translator.groups.items()}
        space = whole.space.subset(whole.cells)
        whole = replace(
            whole, space=space, cells=np.arange(len(whole.cells)), fields=translator.fields, groups=groups
        )
        return {name: replace(whole, node=node) for name, node in nodes.items()}

    def sampler(self, outside: np.ndarray, names: Sequence[str]) -> Callable[[np.ndarray], Assembled]:
        """Return what assembles the cells `outside` for the variables' values, with the integrals `names`."""
        assembler, translator = Assembler(self.function_space), self._translator()
        translated(self.quantities, translator)
        watches = [
            translator.watch(moving=True),
            Watch([self.function_space.mesh.geometry.x], "the domain's mesh cannot move; move a patch's"),
        ]
        forms = [self.quantities[name].integral if name in self.quantities else None for name in names]
        random = bool(self.parameters.variables) and self.random_matrix
        fixed_matrix = None if random else assembler.matrix(self.a, outside)

        def assemble(values: np.ndarray) -> Assembled:
            self.parameters.set(values)
            for watch in watches if self.parameters.opaque else ():
                watch()
            weights = np.zeros((self.space.size, len(forms)))
            for column, form in enumerate(forms):
                if form is not None:
                    weights[:, column] = assembler.vector(form, outside)
            return Assembled(
                assembler.matrix(self.a, outside, keep_zeros=True) if fixed_matrix is None else fixed_matrix,
                assembler.vector(self.load, outside),
                self.dirichlet.values(),
                weights,
                np.zeros(len(forms)),
            )

        return assemble

    def _translator(self) -> Translator:
        return Translator(self.function_space, None, self.parameters.constants)
