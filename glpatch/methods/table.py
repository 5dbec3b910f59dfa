"""The table of methods."""

from collections.abc import Callable
from typing import cast

from glpatch.chaos.laws import Variables
from glpatch.common.errors import InputError
from glpatch.common.options import Options
from glpatch.methods.case_solvers import CaseSolvers
from glpatch.methods.coupled import CoupledSolver, is_mostly_patches
from glpatch.methods.global_local.default import GlobalLocal
from glpatch.methods.history import History
from glpatch.methods.load_cases import LoadCaseLoop
from glpatch.methods.loop import Approximation, ValidationLoop
from glpatch.methods.monolithic import MonolithicRegression
from glpatch.methods.monte_carlo import MonteCarlo
from glpatch.methods.nominal import solve_like, solve_nominal
from glpatch.methods.paper.fictitious import fictitious_model
from glpatch.methods.paper.iteration import PublishedIteration
from glpatch.methods.setting import Setting
from glpatch.methods.small_sample import SmallSample
from glpatch.methods.splitting import SplitLaw
from glpatch.model.model import Model
from glpatch.parallel.scheduler import Scheduler
from glpatch.results.record import Step

type Solver = ValidationLoop | SplitLaw | MonteCarlo | SmallSample | LoadCaseLoop


def _expanding(approximation: Callable[[Setting], Approximation]) -> Callable[[Setting], Solver]:
    """Return the method that validates an approximation: of the whole law, or else of each stratum."""

    def loop(setting: Setting) -> ValidationLoop:
        return ValidationLoop(approximation(setting), setting)

    return lambda setting: SplitLaw(setting, loop) if setting.variables.basis.pieces else loop(setting)


METHODS: dict[str, Callable[[Setting], Solver]] = {
    "global-local": _expanding(GlobalLocal),
    "paper": _expanding(PublishedIteration),
    "monolithic": _expanding(MonolithicRegression),
    "monte-carlo": MonteCarlo,
    "reliability": SmallSample,
}

_GLOBAL_SOLVES, _GLOBAL_SOLVES_A_PATCH = 100, 5
"""About how many global solves a study takes, for its check and for each patch's modes."""
_ROUGH = 1e-3
"""The precision of the solution at the medians, which only has to give good tangents and starts."""
_EXACT = 1e-11
"""With no variables that solution is the answer."""


def expected_solves(model: Model) -> int:
    """Return about how many global solves a study by the global-local iteration takes."""
    return _GLOBAL_SOLVES + _GLOBAL_SOLVES_A_PATCH * len(model.patches)


def make_solver(
    model: Model,
    variables: Variables,
    scheduler: Scheduler,
    options: Options,
    report: Callable[[Step], None],
    factored: CoupledSolver | None = None,
) -> Solver:
    """Set the global operator up, and return the method that `options` name. `report` gets each step.

    A solver of the same model that is `factored` already lends its operator.
    """
    method = options.method if len(variables) or options.method == "paper" else "monolithic"
    iterates = options.method in ("global-local", "paper", "reliability")
    solves = expected_solves(model) if iterates and len(variables) else 0
    is_monolithic = not iterates or _may_collapse_whole(model, options)
    precision = _ROUGH if len(variables) else _EXACT
    if model.load_cases:
        if method == "paper":
            raise InputError("the published method has no load cases. Use another, or a file for each case")
        cases = CaseSolvers(model, scheduler, precision, options.relaxation, solves)
        for solver in cases.solvers:
            solver.monolithic |= is_monolithic
        history = History(scheduler, cases.global_model, report)
        setting = Setting(variables, scheduler, options, cast(CoupledSolver, cases), history, model)
        samples_only = method in ("monte-carlo", "reliability")
        return METHODS[method](setting) if samples_only else _by_case(method, setting, cases, report)
    if method == "paper":
        global_model = fictitious_model(model, scheduler, solves)
        coupled = CoupledSolver(global_model, scheduler, None, [None] * len(model.patches))
    elif factored:
        coupled = solve_like(factored, model, scheduler, precision, options.relaxation).coupled
    else:
        coupled = solve_nominal(model, scheduler, precision, options.relaxation, solves).coupled
    coupled.monolithic |= is_monolithic
    history = History(scheduler, coupled.global_model, report)
    return METHODS[method](Setting(variables, scheduler, options, coupled, history))


def _may_collapse_whole(model: Model, options: Options) -> bool:
    """Say whether collapse is an outcome, in a model that is mostly patches.

    Near a collapse the iteration takes all its steps and still fails, and here it has little to save.
    """
    if options.unsolvable != "failure" or options.relaxation or "plastic_strain" not in model.derived.fields:
        return False
    return is_mostly_patches(model)


def true_setting(model: Model, variables: Variables, scheduler: Scheduler, options: Options) -> Setting:
    """Set the global operator up for true solves at samples alone, whatever method `options` name."""
    options = options.model_copy(update={"method": "reliability", "relaxation": None})
    return make_solver(model, variables, scheduler, options, lambda _: None).setting


def _by_case(
    method: str, setting: Setting, cases: CaseSolvers, report: Callable[[Step], None]
) -> LoadCaseLoop:
    def loop_of(number: int) -> ValidationLoop:
        scheduler = cases.schedulers[number]
        coupled = cases.solvers[number]
        history = History(scheduler, coupled.global_model, report)
        own = Setting(setting.variables, scheduler, setting.options, coupled, history)
        return cast(ValidationLoop, METHODS[method](own))

    return LoadCaseLoop(setting, cases, loop_of)
