"""From a patch's specification to its solver."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np

from glpatch.common.errors import concerning
from glpatch.fem.compiling import evaluator
from glpatch.fem.motion import Mover
from glpatch.fem.patch import FormPatch, PatchForms
from glpatch.fem.quadrature import sound
from glpatch.fem.sharing import originals
from glpatch.fem.specification import ExternalSolver, Forms, NodalLoads, PatchSpecification, Weights
from glpatch.mesh.mortar import Coupling
from glpatch.mesh.space import Space
from glpatch.model.patch import PatchModel


def patch_builders(patches: Sequence[PatchSpecification]) -> list[Callable[[], PatchModel]]:
    """Return what builds each patch's solver. Patches that pose the same problem get the same object."""
    firsts = originals(patches)
    copied = {first for number, first in enumerate(firsts) if first != number}
    builders = {first: _builder(patches[first], first in copied) for first in set(firsts)}
    return [builders[first] for first in firsts]


def interface_nodes(space: Space, coupling: Coupling) -> np.ndarray:
    """Return the nodes of a patch's `space` that are on its interface."""
    return np.unique(coupling.fine // space.components)


def _builder(patch: PatchSpecification, copied: bool) -> Callable[[], PatchModel]:
    if isinstance(patch.solver, ExternalSolver):
        return partial(patch.solver.build, patch.coupling)
    original = patch.name if copied else None
    return _PatchBuilder(
        patch.solver,
        patch.space,
        patch.coupling,
        patch.nominal,
        patch.dirichlet,
        dict(patch.quantities),
        original,
        patch.loads,
    )


@dataclass(frozen=True, eq=False)
class _PatchBuilder:
    """Calling it builds a patch's solver. It holds what another rank needs of `PatchSpecification`.

    Attributes:
        original: The patch's name, if others are copies of it and are solved on its mesh.
    """

    write: Callable[[], Forms]
    space: Space
    coupling: Coupling
    nominal: np.ndarray
    dirichlet: np.ndarray
    quantities: dict[int, Weights]
    original: str | None
    loads: NodalLoads | None

    def __call__(self) -> FormPatch:
        forms = self.write()
        residual = sound(forms.residual)
        factors = np.zeros(self.loads.vectors.shape[0] if self.loads else 0)
        load = np.zeros(self.space.size) if self.loads else None
        physics = PatchForms(
            u=forms.u,
            residual=residual,
            fixed=self.dirichlet,
            update=self._updater(forms, factors, load),
            load=load,
            quantities=[
                _quantity(forms, column, weights, factors) for column, weights in self.quantities.items()
            ],
            validate=forms.validate,
            admit=forms.admit,
            changing=forms.changing(residual),
        )
        return FormPatch(physics, self.coupling, self.nominal)

    def _updater(
        self, forms: Forms, factors: np.ndarray, load: np.ndarray | None
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return what assigns a sample, moves the mesh, and returns the Dirichlet values.

        It writes the `factors` of the nodal loads, and their sum `load`, in place.
        """
        motion = forms.motion
        if motion is not None:
            move = Mover(self.space, interface_nodes(self.space, self.coupling), forms.u.function_space.mesh)

        def update(values: np.ndarray) -> np.ndarray:
            with concerning(f"in the coordinates of '{self.original}'") if self.original else nullcontext():
                dirichlet_values = forms.assign(values)
                if self.loads and load is not None:
                    factors[:] = self.loads.factors(values[None])[0]
                    load[:] = factors @ self.loads.vectors
                if motion is not None:
                    move(motion())
                return dirichlet_values

        return update


def _quantity(
    forms: Forms, column: int, weights: Weights, factors: np.ndarray
) -> Callable[[np.ndarray, np.ndarray], float]:
    """Return what gives a patch's part in one quantity, from its field and its assembled residual."""
    integral = evaluator(sound(forms.integrals[column])) if column in forms.integrals else None
    divisor = evaluator(sound(forms.divisors[column])) if column in forms.divisors else None

    def quantity(field: np.ndarray, residual: np.ndarray) -> float:
        value = integral() if integral else 0.0
        if divisor:
            value /= divisor()
        if weights.on_field is not None:
            value += weights.on_field @ field
        if weights.on_residual is not None:
            value += weights.on_residual @ residual
        if weights.on_loads is not None:
            value += weights.on_loads @ factors
        return value

    return quantity
