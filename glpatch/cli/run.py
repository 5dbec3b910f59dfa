"""`glpatch run`: solve a case."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import glpatch.fem.from_case.forms  # noqa: F401 - workers need it, and the DOLFINx wheel must load before MPI starts
from glpatch.common.errors import InputError, concerning
from glpatch.linalg.strategy import Strategy
from glpatch.parallel.mpi import collectively
from glpatch.parallel.pool import Pool
from glpatch.parallel.worker import Worker

if TYPE_CHECKING:
    from glpatch.case.reading import Case
    from glpatch.common.options import Options
    from glpatch.parallel.scheduler import Budget
    from glpatch.results.storage import Source

# Only rank 0 reads a case and drives its run. The imports for that are local, so that the workers load
# neither chaospy nor h5py.


def run(path: Path, output: Path | None, resume: bool, force: bool, started: float, **flags: Any) -> int:
    """Solve a case. The command began at `started`, by `time.perf_counter`."""
    output = output or Path(path.stem + ".h5")

    def job(pool: Pool) -> int:
        from glpatch.common.options import Options

        case = read_for_run(path, output)
        return run_case(
            pool, path, case, Options.overridden(case.solver, flags), output, resume, force, started
        )

    return collectively(job)


def read_for_run(path: Path, output: Path, edit: Callable[[str], str] = str) -> "Case":
    """Read a case, none of whose inputs may be `output`. `edit` changes its text first."""
    from glpatch.case.reading import read_case
    from glpatch.results.temperature import read_temperature

    def temperature(result: Path, load_case: str | None) -> Any:
        if output.exists() and result.exists() and output.samefile(result):
            raise InputError(f"'{result}' is also this run's output. Give another with -o")
        return read_temperature(result, load_case)

    case = read_case(path, temperature, edit)
    if output.exists() and output.samefile(path):
        raise InputError(f"cannot write '{output}': it is the case file")
    return case


def source_of(case: "Case") -> "Source":
    """Describe a case for a run's files."""
    from glpatch.case.identity import differences, equations_digest, quantities_digest, same_equations
    from glpatch.results.storage import Source

    return Source(
        case.title,
        equations_digest(case),
        case.text,
        case.files,
        quantities_digest(case),
        partial(same_equations, case),
        partial(differences, case),
    )


def run_case(
    pool: Pool,
    path: Path,
    case: "Case",
    options: "Options",
    output: Path,
    resume: bool,
    force: bool,
    started: float,
    budget: "Budget | None" = None,
) -> int:
    """Solve the case that was read from `path`, and return the exit status. `budget` is what is spent."""
    from glpatch.report.progress import Progress
    from glpatch.results.checkpoints import Files

    with (
        Progress(options.tolerance) as progress,
        Files(output, resume, source_of(case), options, progress.say, force) as files,
    ):
        from glpatch.case.refined import as_resumed
        from glpatch.driver import run
        from glpatch.fem.from_case.model import build_model
        from glpatch.methods.placing import Placer

        present = as_resumed(case, files.resumed_text)
        placer = Placer(present, pool, options, progress.say, files.tick) if case.automatic else None
        with concerning(str(path)):
            if placer:
                placer.start(files.resumed_text)
                present = placer.placed.case
                model = placer.placed.model
                variables = placer.placed.variables
            else:
                model, variables = build_model(present, options.method == "paper", Strategy.of(options, pool))
                pool.employ(Worker(model, options.petsc_options), send=True)
        if present is not case:
            files.revise(present)
        study = run(pool, model, variables, options, files, progress, started, case, placer, budget)
        progress.say(f"Result: {output}")
    return 3 if study.record.shortfall else 0
