"""A case file's patch: a picklable specification that any rank can build."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np

from glpatch.case.expressions import UNKNOWN
from glpatch.case.problem import Guards, Problem, Share, unmet
from glpatch.case.sites import at_nodes
from glpatch.common.errors import InputError, concerning
from glpatch.fem.compiling import evaluator
from glpatch.fem.meshes import make_function_space
from glpatch.fem.motion import Mover
from glpatch.fem.patch import FormPatch, Physics
from glpatch.fem.weak_form import WeakForm
from glpatch.mesh.mortar import Coupling


@dataclass(kw_only=True, eq=False)
class Specification(Problem):
    """Calling it builds the patch.

    Attributes:
        original: The patch's name, if others are copies of it and are solved on its mesh.
    """

    coupling: Coupling
    original: str | None = None

    @property
    def interface(self) -> np.ndarray:
        """Its nodes there."""
        return np.unique(self.coupling.fine // self.space.components)

    def void(self) -> np.ndarray:
        """Mark the cells that lie wholly in the level set's hole at the nominal point."""
        if not self.equation.hole:
            return np.zeros(len(self.space.dofmap), dtype=bool)
        level = at_nodes(self.equation.hole, self.space, self.named(self.medians))
        return (level[self.space.dofmap] < 0).all(axis=1)

    def __call__(self) -> FormPatch:
        return FormPatch(_Built(self).physics(), self.coupling, self.medians)


class _Built:
    """A patch's forms, with the variables last given to them."""

    def __init__(self, specification: Specification) -> None:
        self._specification, space = specification, specification.space
        self._form = WeakForm(
            make_function_space(specification.grid, space.degree, space.components), specification
        )
        self._interface, equation = specification.interface, specification.equation
        self._mover = (
            Mover(space, self._interface, self._form.symbols.mesh) if equation.displacement else None
        )
        self._guards = Guards(specification, equation.requirements, np.arange(len(space.dofmap)))
        self._failing = [
            (evaluator(self._form.failing_volume(test)), message)
            for test, message in equation.requirements
            if test.names & UNKNOWN
        ]

    def physics(self) -> Physics:
        residual = self._form.residual()
        quantities = [self._quantity(share) for share in self._specification.shares.values()]
        return Physics(
            u=self._form.u,
            residual=residual,
            fixed=self._specification.supports.unknowns,
            update=self._update,
            quantities=quantities,
            validate=self._validate,
            admit=self._admit,
            changing=None if self._mover else self._form.symbols.changing(),
        )

    def _placing(self) -> AbstractContextManager[None]:
        """Say whose coordinates a message gives, where several patches are solved on one mesh."""
        original = self._specification.original
        return concerning(f"in the coordinates of '{original}'") if original else nullcontext()

    def _update(self, values: np.ndarray) -> np.ndarray:
        specification = self._specification
        self._named = named = specification.named(values)
        with self._placing():
            self._form.symbols.update(named)
            if self._mover:
                shifts = [
                    at_nodes(node, specification.space, named) for node in specification.equation.displacement
                ]
                self._mover(np.stack(shifts, axis=1))
            return specification.supports.values(named)

    def _admit(self) -> None:
        hole, space = self._specification.equation.hole, self._specification.space
        if hole and at_nodes(hole, space, self._named, self._interface).min(initial=0) < 0:
            raise InputError("the hole reaches the interface; make the patch larger")
        self._guards.require(self._named)

    def _validate(self) -> None:
        for volume, message in self._failing:
            if volume() > 0:
                raise unmet(message)

    def _quantity(self, share: Share) -> Callable[[np.ndarray, np.ndarray], float]:
        functional = self._form.functional(share)
        integral = evaluator(functional) if functional is not None else lambda: 0.0
        divisor = (
            evaluator(self._form.integral(share.divisor, share.facets)) if share.divisor else lambda: 1.0
        )

        def quantity(u: np.ndarray, residual: np.ndarray) -> float:
            sums = [
                weights @ v
                for weights, v in [(share.on_field, u), (share.on_residual, residual)]
                if weights is not None
            ]
            return integral() / divisor() + sum(sums)

        return quantity
