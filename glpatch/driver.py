"""The main job on rank 0: from a model to a saved result."""

import platform
import sys
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

import glpatch
from glpatch.chaos.laws import Variables
from glpatch.common.errors import InputError, counted
from glpatch.common.options import Options
from glpatch.methods.global_local.default_step import DefaultStep
from glpatch.methods.global_local.loop import GlobalLocal
from glpatch.methods.global_local.paper_step import PaperStep
from glpatch.methods.outcome import Outcome, Step
from glpatch.methods.references import Monolithic, MonteCarlo
from glpatch.model.model import Model
from glpatch.parallel.journal import Journal
from glpatch.parallel.pool import Pool
from glpatch.parallel.scheduler import Scheduler, ask
from glpatch.parallel.worker import WHOLE, Request
from glpatch.report.progress import Progress
from glpatch.report.summary import extent, summary
from glpatch.results.checkpoints import Files
from glpatch.results.result import Result

_LIBRARIES = ("dolfinx", "basix", "ufl", "petsc4py", "mpi4py", "chaospy", "numpy", "scipy", "h5py")


def make_solver(
    model: Model, variables: Variables, scheduler: Scheduler, options: Options, report: Callable[[Step], None]
) -> GlobalLocal | Monolithic | MonteCarlo:
    if options.method in ("monolithic", "monte-carlo"):
        whole = MonteCarlo if options.method == "monte-carlo" and len(variables) else Monolithic
        return whole(model, variables, scheduler, options, report)
    local = (PaperStep if options.method == "paper" else DefaultStep)(model, variables, scheduler, options)
    return GlobalLocal(local, variables, scheduler, options, report)


def run(
    pool: Pool,
    model: Model,
    variables: Variables,
    options: Options,
    files: Files,
    progress: Progress,
    started: float,
) -> Result:
    """Solve and save. Whatever ends the run early, the solves so far go to a checkpoint.

    Args:
        pool: Has its worker already.
        started: When set-up began, by `time.perf_counter`.
    """

    def tick() -> None:
        progress.solves(int(scheduler.solves.sum()))
        files.tick()

    progress.say(
        f"{files.source.title or 'glpatch'}: {extent(len(model.patches), len(variables))}, "
        f"{len(model.free):,} global unknowns, {counted(pool.size, 'rank')}, method {options.method}"
    )
    for note in model.notes:
        progress.say(f"note: {note}")
    if files.source.text is None:
        _require_same_patches(pool, model, files.journal, options)
    scheduler = Scheduler(pool, len(model.patches), files.journal, options, tick)
    scheduler.seconds["set-up"] = time.perf_counter() - started
    try:
        solver = make_solver(model, variables, scheduler, options, progress.step)
        for tolerance in files.tolerances:
            if (outcome := solver.solve(tolerance)).shortfall:
                break
        scheduler.seconds["other"] = time.perf_counter() - started - sum(scheduler.seconds.values())
        record = _record(model, options, outcome, scheduler) | {
            "title": files.source.title,
            "ranks": pool.size,
        }
        result = Result(model.basis, outcome.solution.regions, outcome.solution.quantities, record)
        files.save(result)
    except BaseException:
        if checkpoint := files.checkpoint():
            progress.say(f"The solves so far are in {checkpoint}; --resume continues from there.")
        raise
    progress.say(summary(result))
    return result


def _require_same_patches(pool: Pool, model: Model, journal: Journal, options: Options) -> None:
    """Repeat each patch's last saved solve, since no digest can tell whether Python code has changed."""
    requests, saved = [], []
    for target, (values, traces, outputs) in journal.earlier.items():
        if target < WHOLE:
            continue
        field = slice(None) if target == WHOLE else model.patches[target].field
        requests.append(Request(target, values[-1:], traces[-1:], outputs[-1:, field]))
        saved.append(outputs[-1:])
    scheduler = Scheduler(pool, len(model.patches), Journal(), options, lambda: None)
    for request, old, new in zip(requests, saved, scheduler.run(map(ask, requests)), strict=True):
        patch = None if request.target == WHOLE else model.patches[request.target]
        for part in [patch.flux, patch.field, patch.shares] if patch else [slice(None)]:
            if np.abs(new - old)[:, part].max(initial=0) > 1e-7 * np.abs(old[:, part]).max(initial=0):
                what = f"patch '{patch.name}'" if patch else "the problem"
                raise InputError(
                    f"cannot resume: {what} no longer gives the saved answers, so this is a different case"
                )


def _record(model: Model, options: Options, outcome: Outcome, scheduler: Scheduler) -> dict[str, Any]:
    errors = None if outcome.errors is None else outcome.errors.tolist()
    quantity_errors = (
        [None] * len(model.quantities)
        if outcome.quantity_errors is None
        else outcome.quantity_errors.tolist()
    )
    versions = {name: getattr(sys.modules[name], "__version__", "unknown") for name in _LIBRARIES}
    return {
        "converged": not outcome.shortfall
        and (not options.iterations or max(errors or [1]) <= options.tolerance),
        "shortfall": outcome.shortfall,
        "errors": errors,
        "options": options.model_dump(mode="json"),
        "patches": [
            {"name": patch.name, "variables": patch.variables.tolist(), "solves": solves}
            for patch, solves in zip(model.patches, scheduler.solves.tolist(), strict=True)
        ],
        "quantities": [
            {"name": part.name, "limits": part.limits, "error": error}
            for part, error in zip(model.quantities, quantity_errors, strict=True)
        ],
        "history": [asdict(step) for step in outcome.history],
        "seconds": dict(scheduler.seconds),
        "versions": {"glpatch": glpatch.__version__, "python": platform.python_version(), **versions},
    }
