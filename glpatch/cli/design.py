"""`glpatch design`: the value of a fixed variable at which a limit has its allowed probability."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glpatch.cli.run import read_for_run, run_case, source_of
from glpatch.common.authorship import require_ours
from glpatch.common.errors import InputError, NotReached, concerning, counted, suggestion
from glpatch.common.files import require_writable
from glpatch.linalg.strategy import Strategy
from glpatch.parallel.mpi import collectively
from glpatch.parallel.pool import Pool
from glpatch.parallel.worker import Worker

if TYPE_CHECKING:
    from glpatch.case.reading import Case

_DIGITS = 4
"""The value is rounded to about this many digits of the range."""

# Only rank 0 runs the job below. Its imports are local, which spares the workers chaospy.


def design(
    path: Path,
    vary: str,
    between: list[float],
    quantity: str | None,
    output: Path | None,
    resume: bool,
    force: bool,
    started: float,
    **flags: Any,
) -> int:
    """Find the value, run the case at it, and print it last."""
    output = output or Path(path.stem + ".h5")
    lower, upper = sorted(between)
    if not -math.inf < lower < upper < math.inf or math.isnan(sum(between)):
        raise InputError("--between needs two different, finite numbers")

    def job(pool: Pool) -> int:
        from glpatch.case.refined import recorded_levels
        from glpatch.case.rewriting import with_variable
        from glpatch.common.options import Options
        from glpatch.driver import search_design
        from glpatch.fem.from_case.model import build_model
        from glpatch.parallel.scheduler import Budget
        from glpatch.results.checkpoints import Files, holds_run_of, sibling
        from glpatch.results.storage import load_case

        case = read_for_run(path, output)
        options = Options.overridden(case.solver, flags)
        with concerning(str(path)):
            _require_fixed(case, vary)
            name = _limited_quantity(case, quantity)
        require_writable(output)
        if not force:
            require_ours(output, "result")
        law = f'{{ law = "uniform", lower = {lower!r}, upper = {upper!r} }}'
        with concerning(f"with {vary} between {lower:g} and {upper:g}"):
            varied = read_for_run(path, output, partial(with_variable, name=vary, value=law))
            model, variables = build_model(varied, False, Strategy.of(options, pool))
            pool.employ(Worker(model, options.petsc_options), send=True)
            searching = options.model_copy(update={"method": "reliability"})
            say = partial(print, flush=True)
            files = Files(sibling(output, "search"), resume, source_of(varied), searching, say, force)
            budget = Budget(started=started)
            try:
                found, solves = search_design(pool, model, variables, searching, files, budget, vary, name)
            except NotReached as reason:
                print(f"The search has no value yet: {reason}.")
                return 3
        if found.share is None:
            files.discard_checkpoint()
            raise InputError(
                f"no {vary} between {lower:g} and {upper:g} gives the limit of '{name}' its allowed "
                f"probability: it has about {found.ends[0]:.1g} at {vary} = {lower:g}, and "
                f"{found.ends[1]:.1g} at {vary} = {upper:g}. Give --between another range"
            )
        decimals = _DIGITS - math.floor(math.log10(upper - lower))
        value = min(max(round(lower + found.share * (upper - lower), decimals), lower), upper)
        print(f"The search solved {counted(solves, 'sample')}. The run at its value follows.", flush=True)
        designed = read_for_run(path, output, partial(with_variable, name=vary, value=repr(value)))
        continues = resume and holds_run_of(output, source_of(designed).fingerprint)
        status = run_case(pool, path, designed, options, output, continues, force, started, budget)
        if not status:
            files.discard_checkpoint()
        if found.doubt:
            print(f"warning: {found.doubt}")
        safer = "larger" if found.ends[1] < found.ends[0] else "smaller"
        standing = "is on the edge of what is allowed"
        if (levels := recorded_levels(load_case(output)[0])) > recorded_levels(case.text):
            standing = "holds only for the unrefined patches"
            print(
                "warning: the search had coarser patches than the run, so the run's probability may not be "
                f"the allowed one. Give the patches that yield refine = {levels}, and design again"
            )
        print(f"This value {standing}, and a {safer} one is safer:\n{vary} = {value!r}")
        return status

    return collectively(job)


def _require_fixed(case: "Case", name: str) -> None:
    if name in case.variables.laws:
        raise InputError(f"--vary takes a fixed variable, and '{name}' is random")
    if name not in case.variables.fixed:
        raise InputError(
            f"--vary: '{name}' is not a fixed variable. {suggestion(name, case.variables.fixed)}"
        )
    if not case.variables.laws and not any(patch.table.field for patch in case.patches):
        raise InputError("nothing in it is random, so no limit has a probability")


def _limited_quantity(case: "Case", name: str | None) -> str:
    """Return the name of the quantity to design for, which has one limit and an allowed probability."""
    tables = {table.name: table for table in case.quantities}
    if name is None:
        judged = [table.name for table in case.quantities if table.allowed]
        if len(judged) != 1:
            raise InputError(f"{len(judged)} quantities have `allowed`, so name the one with --quantity")
        name = judged[0]
    if name not in tables:
        raise InputError(f"--quantity: there is no '{name}'. {suggestion(name, tables)}")
    if not tables[name].allowed or len(tables[name].limit + tables[name].lower_limit) != 1:
        raise InputError(f"quantity '{name}' needs `allowed`, and exactly one limit or lower_limit")
    return name
