"""What every method that fits a polynomial chaos expansion works with."""

from dataclasses import dataclass, replace

from glpatch.chaos.laws import Variables
from glpatch.common.options import Options
from glpatch.methods.coupled import CoupledSolver
from glpatch.methods.global_model import GlobalModel
from glpatch.methods.history import History
from glpatch.model.model import Model
from glpatch.parallel.scheduler import Scheduler


@dataclass(frozen=True)
class Setting:
    """One run's problem, solvers and settings.

    Attributes:
        coupled: Gives the true solution at samples, with the one global operator.
        whole_model: Set if the model has load cases. `coupled` then only solves them all at samples.
    """

    variables: Variables
    scheduler: Scheduler
    options: Options
    coupled: CoupledSolver
    history: History
    whole_model: Model | None = None

    def under(self, variables: Variables) -> "Setting":
        """Return the setting for another law of the same variables, with the same factors."""
        return replace(self, variables=variables, coupled=self.coupled.with_basis(variables.basis))

    @property
    def global_model(self) -> GlobalModel:
        return self.coupled.global_model

    @property
    def model(self) -> Model:
        return self.whole_model or self.global_model.model
