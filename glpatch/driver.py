"""The main job on rank 0: from a model to a saved result."""

import gc
import platform
import sys
import time
from dataclasses import replace
from importlib import metadata

import numpy as np

import glpatch
from glpatch.case.reading import Case
from glpatch.case.refined import as_resumed, recorded_levels
from glpatch.chaos.laws import Variables
from glpatch.checks.in_a_run import review_run
from glpatch.common.errors import InputError, counted
from glpatch.common.options import Options
from glpatch.methods.carry_over import CarryOver, layout_of
from glpatch.methods.coupled import CoupledSolver
from glpatch.methods.design import DesignResult, DesignSearch
from glpatch.methods.fallback import solve_or_sample
from glpatch.methods.outcome import Outcome
from glpatch.methods.placing import Placer
from glpatch.methods.refining import Refiner, has_collapse, unmeasured
from glpatch.methods.reliability import TrueSample, support_limits
from glpatch.methods.table import make_solver, true_setting
from glpatch.methods.truth import Truth
from glpatch.model.model import Model
from glpatch.parallel.journal import Journal
from glpatch.parallel.pool import Pool
from glpatch.parallel.scheduler import Budget, Scheduler
from glpatch.report.progress import Progress
from glpatch.report.review_tables import findings
from glpatch.report.summary import extent, summary
from glpatch.results.alarms import alarm_warnings
from glpatch.results.checkpoints import Files
from glpatch.results.record import PatchRecord, QuantityRecord, Record
from glpatch.results.study import Study
from glpatch.results.supplement import Supplement

_LIBRARIES = ("dolfinx", "basix", "ufl", "petsc4py", "mpi4py", "chaospy", "numpy", "scipy", "h5py")
_UNSURVEYED = (
    "CalculiX's solves are slow, so the error was checked at a few dozen points and not at the usual "
    "hundreds. A jump of the solution in a small part of the laws, as where a contact opens, may have been "
    "missed. `glpatch verify --samples 256` looks for one"
)
_ROWS = 8
"""The most rows in a table of the checks. `glpatch check --solve` and the report have more."""
_COLLECT_FROM = 50_000
"""With fewer unknowns in all, collecting garbage frees too little to be worth its tenth of a second."""


def run(
    pool: Pool,
    model: Model,
    variables: Variables,
    options: Options,
    files: Files,
    progress: Progress,
    started: float,
    case: Case | None = None,
    placer: Placer | None = None,
    budget: Budget | None = None,
) -> Study:
    """Solve, save and close `files`. Whatever ends the run early, the solves so far go to a checkpoint.

    Args:
        pool: The ranks, which already have a `Worker` for this model.
        model: The assembled problem.
        variables: The laws of its variables.
        options: The method, the tolerance and the other settings.
        files: The result and its checkpoint, with any solves of earlier runs.
        progress: Prints the steps and the summary.
        started: When set-up began, in seconds of `time.perf_counter`.
        case: The case file as its user wrote it, if there is one. Patches that collapse may be refined.
        placer: Has placed the model's patches, if the run is to do that. It checks the study.
        budget: What the command has already spent of `max_solves` and `max_seconds`.

    Returns:
        The saved study. Its `record.shortfall` says why the tolerance was not reached, if it was not.
    """
    budget = budget or Budget(started=started)
    notes: list[str] = []

    def revised(reviser: Placer | Refiner, study: Study) -> Study:
        """Repeat a study with the patches that a reviser asks for, until it accepts one."""
        nonlocal model, variables
        while not study.record.shortfall and not reviser.accepts(study):
            kept = reviser.kept(model)
            keeps = f" It keeps the solves of {counted(len(kept), 'patch', 'patches')}."
            progress.say(f"{reviser.repetition}, so the study is repeated.{keeps * bool(kept)}")
            model = reviser.placed.model
            variables = reviser.placed.variables
            files.repatch(
                reviser.placed.case, layout_of(model, files.source.quantities, options.method), kept
            )
            lender = placer if reviser is placer else None
            study = _studied(pool, model, variables, options, files, progress, started, budget, lender)
        notes.extend(reviser.notes())
        return study

    with files:
        study = _studied(pool, model, variables, options, files, progress, started, budget, placer)
        if placer:
            study = revised(placer, study)
        if case:
            present = placer.placed.case if placer else as_resumed(case, files.resumed_text)
            may_refine = not recorded_levels(case.text)
            refiner = Refiner(
                present, model, variables, may_refine, pool, options, budget, progress.say, files.tick
            )
            study = revised(refiner, study)
            study.supplement.warnings += refiner.warnings
        if has_collapse(study) and (study.record.shortfall or not case):
            reason = (
                "the run fell short before that" if case else "a run refines only the patches of a case file"
            )
            study.supplement.warnings.append(unmeasured(reason))
        for note in notes:
            study.record.notes.append(note)
            progress.say(f"note: {note}")
        seconds = study.record.seconds
        seconds["other"] = time.perf_counter() - started - sum(seconds.values())
        if model.space.size + sum(patch.outputs for patch in model.patches) > _COLLECT_FROM:
            gc.collect()  # the solver's memory makes room for the file, which is put together in memory
        files.save(study)
    progress.say(summary(study, started))
    return study


def _studied(
    pool: Pool,
    model: Model,
    variables: Variables,
    options: Options,
    files: Files,
    progress: Progress,
    started: float,
    budget: Budget,
    placer: Placer | None,
) -> Study:
    """Announce the run, make a scheduler that knows the saved solves, and solve."""

    def tick() -> None:
        progress.solves(int(scheduler.solves.sum()))
        files.tick()

    in_patches = sum(patch.space.size for patch in model.patches)
    progress.say(
        f"{files.source.title or 'glpatch'}: {extent(len(model.patches), len(variables))}, "
        f"{len(model.free):,} global unknowns and {in_patches:,} in patches, "
        f"{counted(pool.size, 'rank')}, method {options.method}"
    )
    for note in model.notes:
        progress.say(f"note: {note}")
    for warning in model.warnings:
        progress.say(f"warning: {warning}")
    _carry_over(pool, model, options, files)
    scheduler = Scheduler(pool, len(model.patches), files.saved.journal, options, tick, budget)
    scheduler.inherited = files.saved.inherited
    scheduler.strategy = replace(scheduler.strategy, say=progress.say)
    factored = placer.factored() if placer else None
    scheduler.seconds["set-up"] = time.perf_counter() - started
    return _solved(model, variables, scheduler, options, files, progress, factored)


def _solved(
    model: Model,
    variables: Variables,
    scheduler: Scheduler,
    options: Options,
    files: Files,
    progress: Progress,
    factored: CoupledSolver | None,
) -> Study:
    """Solve to each tolerance in turn, and then near the quantities' limits."""
    if options.method == "reliability":
        _require_limits(model, options)
    solver = make_solver(model, variables, scheduler, options, progress.step, factored)
    review = review_run(solver.setting) if options.checks else None
    if review:
        progress.say("\n".join(findings(review, _ROWS, estimates=False)))
    outcome = solve_or_sample(solver, files.tolerances, progress.say)
    solution = outcome.solution
    supplement = Supplement.of(model, solution.germs)
    supplement.review = review
    record = _record(files.source.title, model, options, outcome, scheduler)
    study = Study(model.basis, solution.regions, solution.quantities, record, supplement)
    supplement.warnings = list(model.warnings)
    if not study.is_cut_short:
        unsupported = support_limits(study, solver.setting, Truth(solver.setting, solution))
        outcome = replace(outcome, shortfall=outcome.shortfall or unsupported)
        supplement.warnings += alarm_warnings(study, model.derived.alarms)
    if len(variables) and not study.inputs.sampled and any(patch.is_costly for patch in model.patches):
        supplement.warnings.append(_UNSURVEYED)
    record = _record(files.source.title, model, options, outcome, scheduler)  # with the limits' solves
    study.record = replace(record, scripted=files.source.text is None)
    return study


def _require_limits(model: Model, options: Options) -> None:
    """Refuse a run of the reliability method that would have no probability to find."""
    if options.unsolvable != "failure" and not any(
        part.limits or part.lower_limits for part in model.quantities
    ):
        raise InputError(
            "the method 'reliability' gives the probabilities of limits, and no quantity has one"
        )


def search_design(
    pool: Pool,
    model: Model,
    variables: Variables,
    options: Options,
    files: Files,
    budget: Budget,
    varied: str,
    quantity: str,
) -> tuple[DesignResult, int]:
    """Find where along its uniform law a variable gives a quantity's one limit its allowed probability.

    It closes `files`, whose checkpoint has the solves however the search ends.

    Returns:
        What was found, and the number of samples that were solved.

    Raises:
        NotReached: If the `budget` is spent first.
    """
    with files:
        _carry_over(pool, model, options, files)
        scheduler = Scheduler(pool, len(model.patches), files.saved.journal, options, files.tick, budget)
        setting = true_setting(model, variables, scheduler, options)
        scheduler.limited = True
        solves = TrueSample(variables, Truth(setting, None), np.random.default_rng([options.seed, 13]))
        column = [part.name for part in model.quantities].index(quantity)
        search = DesignSearch(solves, model.basis.names.index(varied), column, model.quantities[column])
        found = search.run()
        files.checkpoint()
    return found, len(solves)


def _carry_over(pool: Pool, model: Model, options: Options, files: Files) -> None:
    """Keep those solves of earlier runs that still hold for this model, and convert older ones."""
    model = model.load_cases.switched if model.load_cases else model  # the journal holds its solves
    layout = layout_of(model, files.source.quantities, options.method)
    scheduler = Scheduler(pool, len(model.patches), Journal(), options, lambda: None)
    files.carry_over(CarryOver(model, layout, scheduler, trusted=files.source.text is not None)(files.saved))


def _record(title: str, model: Model, options: Options, outcome: Outcome, scheduler: Scheduler) -> Record:
    """Gather what a result says about its run: the errors, settings, solves, seconds and versions."""
    errors = None if outcome.errors is None else outcome.errors.tolist()
    quantity_errors = (
        [None] * len(model.quantities)
        if outcome.quantity_errors is None
        else outcome.quantity_errors.tolist()
    )
    versions = {name: _version(name) for name in _LIBRARIES}
    return Record(
        title=title,
        converged=not outcome.shortfall
        and (not options.iterations or max(errors or [1]) <= options.tolerance),
        shortfall=outcome.shortfall,
        errors=errors,
        options=options.model_dump(mode="json"),
        refinable=all(patch.assembled for patch in model.patches),
        patches=[
            PatchRecord(patch.name, patch.variables.tolist(), solves)
            for patch, solves in zip(model.patches, scheduler.solves.tolist(), strict=True)
        ],
        quantities=[
            QuantityRecord(
                part.name,
                list(part.limits),
                error,
                list(part.lower_limits),
                part.tolerance,
                part.unit,
                part.allowed,
            )
            for part, error in zip(model.quantities, quantity_errors, strict=True)
        ],
        history=outcome.history,
        seconds=dict(scheduler.seconds),
        ranks=scheduler.ranks,
        versions={"glpatch": glpatch.__version__, "python": platform.python_version(), **versions},
        notes=list(model.notes),
    )


def _version(library: str) -> str:
    """Name a library's version without importing it, which can take longer than a small run."""
    if library in sys.modules:
        return getattr(sys.modules[library], "__version__", "unknown")
    return metadata.version(library)
