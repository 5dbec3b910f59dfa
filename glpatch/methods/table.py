"""The table of methods."""

from collections.abc import Callable

from glpatch.chaos.laws import Variables
from glpatch.common.options import Options
from glpatch.methods.coupled import CoupledSolver
from glpatch.methods.global_local.default import GlobalLocal
from glpatch.methods.history import History
from glpatch.methods.loop import ValidationLoop
from glpatch.methods.monolithic import WholeRegression
from glpatch.methods.monte_carlo import MonteCarlo
from glpatch.methods.nominal import solve_nominal
from glpatch.methods.paper.fictitious import fictitious_model
from glpatch.methods.paper.iteration import PublishedIteration
from glpatch.methods.setting import Setting
from glpatch.model.model import Model
from glpatch.parallel.scheduler import Scheduler
from glpatch.results.record import Step

type Solver = ValidationLoop | MonteCarlo

METHODS: dict[str, Callable[[Setting], Solver]] = {
    "global-local": lambda setting: ValidationLoop(GlobalLocal(setting), setting),
    "paper": lambda setting: ValidationLoop(PublishedIteration(setting), setting),
    "monolithic": lambda setting: ValidationLoop(WholeRegression(setting), setting),
    "monte-carlo": MonteCarlo,
}

_GLOBAL_SOLVES, _GLOBAL_SOLVES_A_PATCH = 100, 5
"""About how many global solves a study takes, for its check and for each patch's modes."""
_ROUGH = 1e-3
"""The precision of the solution at the medians, which only has to give good tangents and starts."""
_EXACT = 1e-11
"""With no variables that solution is the answer."""


def make_solver(
    model: Model, variables: Variables, scheduler: Scheduler, options: Options, report: Callable[[Step], None]
) -> Solver:
    """Set the global operator up, and return the method that `options` name. `report` gets each step."""
    method = options.method if len(variables) or options.method == "paper" else "monolithic"
    iterates = options.method in ("global-local", "paper")
    solves = (
        _GLOBAL_SOLVES + _GLOBAL_SOLVES_A_PATCH * len(model.patches) if iterates and len(variables) else 0
    )
    if method == "paper":
        global_model = fictitious_model(model, scheduler, solves)
        coupled = CoupledSolver(global_model, scheduler, None, [None] * len(model.patches))
    else:
        precision = _ROUGH if len(variables) else _EXACT
        coupled = solve_nominal(model, scheduler, precision, options.relaxation, solves).coupled
        coupled.monolithic |= not iterates
    history = History(scheduler, coupled.global_model, report)
    return METHODS[method](Setting(variables, scheduler, options, coupled, history))
