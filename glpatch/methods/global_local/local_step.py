"""What the loop asks of a local step, which is all that differs between the default and published methods."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from glpatch.chaos.checked import floored
from glpatch.chaos.expansion import Expansion, Factored
from glpatch.chaos.laws import Variables
from glpatch.common.errors import NotReached
from glpatch.common.options import Options
from glpatch.methods.global_local import tuning
from glpatch.methods.global_local.domain_fit import DomainFit
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_local.local import local_problems
from glpatch.methods.global_local.measure import ErrorMeasure
from glpatch.methods.global_local.modes import Flux, FluxModes, Modes
from glpatch.methods.global_model import GlobalModel
from glpatch.parallel.scheduler import Scheduler
from glpatch.results.record import Step


class Entangled(Exception):
    """The patches depend on each other too strongly for the iteration. The message says what showed it."""


@dataclass(frozen=True)
class Solved:
    """A patch's solves in a check, with a row for each."""

    germs: np.ndarray
    weights: np.ndarray
    incoming: np.ndarray
    remainders: np.ndarray


@dataclass(frozen=True)
class Check:
    """What a check found.

    Attributes:
        errors: An upper estimate of the relative error in each region, the outside first.
        quantity_errors: The same for each quantity, but absolute.
        solved: For each patch, the solves that it took.
    """

    errors: np.ndarray
    quantity_errors: np.ndarray
    solved: list[list[Solved]]


class LocalStep(ABC):
    """Samples and fits the patches, for a global model with the method's own stand-ins.

    Attributes:
        remainders: Each patch's outputs, less what its tangent predicts.
        domain: The fit of the domain's own remainder, if the domain is random.
        tolerance: The one in force.
    """

    remainders: list[Factored]

    def __init__(
        self, global_model: GlobalModel, variables: Variables, scheduler: Scheduler, options: Options
    ) -> None:
        self.global_model = global_model
        self.model = global_model.model
        self.variables = variables
        self.scheduler = scheduler
        self.options = options
        if len(variables):
            global_model.system.expect(
                tuning.GLOBAL_SOLVES + tuning.GLOBAL_SOLVES_A_PATCH * len(self.model.patches)
            )
        self.problems = local_problems(global_model)
        self.measure = ErrorMeasure(global_model, options.seed)
        self.modes = Modes(global_model)
        self.domain = (
            DomainFit(global_model, variables, self.measure, options, scheduler.attend)
            if self.model.domain
            else None
        )
        self.tolerance = 1.0
        self._flux_modes = [FluxModes(problem.number, global_model) for problem in self.problems]

    def fluxes(self) -> list[Flux]:
        """Return the remainders that the next global step balances."""
        allowed = tuning.DROPPED_FLUX * self.accuracy()
        fluxes = [
            modes.factor(remainder[patch.flux].expanded(), self.measure, allowed)
            for modes, remainder, patch in zip(
                self._flux_modes, self.remainders, self.model.patches, strict=True
            )
        ]
        return [*fluxes, self.domain.flux()] if self.domain else fluxes

    def rescale(self, sizes: np.ndarray, iterate: Iterate, first: bool) -> None:
        """Measure errors against these sizes of u. The `first` are of an iterate that does not vary."""
        if first and self.domain:
            squares = np.mean(self.domain.some_fields(iterate) ** 2, axis=0)
            traces = [squares[patch.dofs].sum() / max(len(patch.dofs), 1) for patch in self.model.patches]
            sizes = np.maximum(sizes, np.sqrt([squares @ self.model.space.weights, *traces]))
        if first:
            sizes[0] = max(sizes[0], tuning.LEAST_FIRST_SIZE * sizes.max())
        self.measure.rescale(floored(sizes))

    def storage_errors(self) -> np.ndarray:
        """Return how much compression may change u at a node of each region."""
        return tuning.STORED_FIELD * self.accuracy() * self.measure.sizes

    def shares(self) -> list[list[Expansion]]:
        """Return the remainder of each patch's share in each of its quantities."""
        parts = zip(self.remainders, self.model.patches, strict=True)
        return [remainder[patch.shares].expanded().columns() for remainder, patch in parts]

    def known_errors(self) -> np.ndarray:
        """Return, by region, the errors that the fits' own samples show and a check might miss."""
        errors = np.zeros(len(self.problems) + 1)
        errors[0] = self.domain.learner.error if self.domain and self.domain.learner.stalled else 0
        return errors

    def give_up(self, reason: str) -> NoReturn:
        """End an iteration that does not get anywhere."""
        raise NotReached(reason)

    def seen(self, number: int) -> float:
        """Return how many samples of the laws themselves the fit of a patch is worth."""
        return 0.0

    @abstractmethod
    def start(self) -> Iterate:
        """Return the first iterate."""

    @abstractmethod
    def aim(self, tolerance: float) -> None:
        """Set the tolerance, which only ever tightens."""

    @abstractmethod
    def accuracy(self) -> float:
        """Return the relative error that the fits are to reach, which truncations must stay well under."""

    @abstractmethod
    def fit(self, iterate: Iterate, distance: float) -> None:
        """Update the remainders. `distance` is that of the last proposal."""

    @abstractmethod
    def incoming(self, number: int, iterate: Iterate) -> Expansion:
        """Expand a patch's incoming trace, as finely as it can feel."""

    @abstractmethod
    def bounds(self) -> tuple[float, float]:
        """Return the default bounds of Aitken's factor."""

    @abstractmethod
    def noise(self) -> float:
        """Return how far the last fits may have moved the traces just by being better than those before."""

    @abstractmethod
    def weak(self) -> bool:
        """Say whether the remainders are known to depend only weakly on the traces."""

    @abstractmethod
    def settled(self, history: Sequence[Step]) -> bool:
        """Say whether the iterate is ready to be checked."""

    @abstractmethod
    def learn_from(self, check: Check, excess: float) -> None:
        """Take a check whose worst error is `excess` times what is allowed, and tighten if that is over 1.

        Raises:
            NotReached: If tightening cannot help.
        """

    @abstractmethod
    def counts(self) -> tuple[list[int], list[int], list[int]]:
        """Return each patch's samples, terms of the field and terms of the flux."""
