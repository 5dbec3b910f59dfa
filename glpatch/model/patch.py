"""What the master knows of a patch, and the contract of its solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy import sparse

from glpatch.mesh.space import Space
from glpatch.model.tangent import Chooser, Tangent

if TYPE_CHECKING:  # reading a result must not import PETSc
    from glpatch.linalg.schur import Partition

__all__ = ["Linearised", "Patch", "PatchModel", "Tangent", "nudges"]


@dataclass(frozen=True, eq=False)
class Linearised:
    """A patch's Jacobian at its nominal state.

    Attributes:
        jacobian: Its edge is the patch's side of the interface.
        interface: The numbers of the unknowns there.
    """

    jacobian: "Partition"
    interface: np.ndarray

    @property
    def bytes(self) -> int:
        """The memory that the factors take."""
        return self.jacobian.factor.bytes


class PatchModel(Protocol):
    """A patch solver. A trace holds the global unknowns on the interface.

    Its outputs are one vector: the flux on those unknowns, then the field, then its quantities.
    An answer depends on the arguments alone, never on earlier calls, so like patches can share one solver.
    """

    @property
    def bytes(self) -> int:
        """Roughly the memory that it holds."""

    def solve(
        self,
        values: np.ndarray,
        trace: np.ndarray,
        guess: np.ndarray | None,
        precision: float = 0.0,
        nominal: Callable[[], Linearised] | None = None,
    ) -> np.ndarray:
        """Solve the patch's Dirichlet problem at one sample, and return its outputs as (outputs,).

        Args:
            values: Of the patch's own variables, in their own units, as (variables,).
            trace: The Dirichlet values of the global unknowns on the interface, as (trace,).
            guess: Predicts the field, as (the patch's unknowns,).
            precision: The error that may be left in the field, relative to its standard deviation.
            nominal: Returns `linearised` at the nominal field, to a solver that has a use for it.
        """

    def multiplier(self) -> np.ndarray:
        """Return the last solve's flux on the patch's own interface unknowns, before its projection."""

    def tangent(
        self,
        values: np.ndarray,
        trace: np.ndarray,
        field: np.ndarray,
        choose: Chooser,
        linearised: Callable[[], Linearised],
    ) -> Tangent:
        """Return the derivative of the outputs at a solution for the medians, where `linearised` is taken."""

    # Only a patch that is `Patch.assembled` has the next three.

    @property
    def linear(self) -> bool:
        """Whether its equations are known to be linear in u."""

    def linearised(self, field: np.ndarray) -> Linearised:
        """Factor the Jacobian at `field`, with the variables at their medians."""

    def estimate(
        self, values: np.ndarray, traces: np.ndarray, guesses: np.ndarray, nominal: Linearised
    ) -> np.ndarray:
        """Return rows of the flux and the field after one correction of each guess, or NaN if undefined."""

    # The rest lets one Newton iteration solve all regions together. The patch's state is
    # lift @ (trace, field[interior]) + offset, and lift.T @ residual is its part of the equations.

    offset: np.ndarray
    interior: np.ndarray
    pattern: sparse.csr_array

    @property
    def lift(self) -> sparse.csr_array: ...

    def prepare(self, values: np.ndarray, admit: bool = True) -> None:
        """Take the variables' values, and update `offset`. With `admit`, refuse unphysical ones."""

    def residual(self, state: np.ndarray) -> np.ndarray:
        """Assemble the residual at a state, both (the patch's unknowns,). Later calls leave it alone."""

    def jacobian(self) -> np.ndarray:
        """Return the entries on `pattern` at the last state, which the next call may overwrite."""

    def outputs(self) -> np.ndarray:
        """Return the outputs at the last state."""


@dataclass(frozen=True, eq=False)
class Patch:
    """What the master knows of a patch.

    Attributes:
        variables: The numbers of the variables that it depends on directly.
        dofs: The global unknowns on its interface.
        quantities: The numbers of the quantities that it has a share in.
        build: Makes its solver, on the rank that needs it. Patches with the same object share one solver.
        void: Marks the cells of its mesh that are a hole.
        fictitious: The coarse matrix beneath it, for the published method.
        multipliers: The size of its multiplier if that follows its other outputs, for the same method.
        assembled: Whether its residual and Jacobian are cheap, unlike those of a solver that is a black box.
        rounding: The relative precision of its answers, if its solver prints few digits.
        is_costly: Whether its solves are too slow for a check to make hundreds of them.
    """

    name: str
    variables: np.ndarray
    dofs: np.ndarray
    space: Space
    quantities: np.ndarray
    build: Callable[[], PatchModel]
    void: np.ndarray
    fictitious: sparse.csr_array | None = None
    multipliers: int = 0
    has_field: bool = True
    has_tangent: bool = True
    assembled: bool = True
    rounding: float = 0.0
    is_costly: bool = False

    @property
    def flux(self) -> slice:
        """Where the flux on the global interface unknowns stands among its outputs."""
        return slice(len(self.dofs))

    @property
    def field(self) -> slice:
        """Where its field stands there. This is empty if its solver gives no field."""
        return slice(len(self.dofs), len(self.dofs) + self.space.size * self.has_field)

    @property
    def shares(self) -> slice:
        """Where its shares in its `quantities` stand there."""
        return slice(self.field.stop, self.field.stop + len(self.quantities))

    @property
    def multiplier(self) -> slice:
        """Where the flux on its own interface unknowns stands there, for the published method."""
        return slice(self.shares.stop, self.shares.stop + self.multipliers)

    @property
    def outputs(self) -> int:
        """The length of its vector of outputs."""
        return self.multiplier.stop

    def weighted(self, outputs: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """Return rows whose norms are root mean squares of u: of the field, or failing that the trace.

        Args:
            outputs: (rows, outputs).
            traces: (rows, trace).
        """
        if self.has_field:
            return outputs[:, self.field] * np.sqrt(self.space.weights)
        return traces / np.sqrt(len(self.dofs))


def nudges(trace: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the traces that give a tangent by finite differences, and the step.

    The step is large, since the tangent only speeds things up and a solver may print few digits.
    """
    step = 1e-3 * (float(np.abs(trace).max()) or 1.0)
    return trace + step * np.eye(len(trace)), step
