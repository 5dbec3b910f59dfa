"""The commands that build a model: run, check and verify."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from glpatch import fem  # noqa: F401 - the DOLFINx wheel must be loaded before anything else starts MPI
from glpatch.errors import InputError, concerning
from glpatch.parallel.mpi import collectively
from glpatch.parallel.pool import Pool
from glpatch.signals import noting_signals
from glpatch.solvers.workshop import Workshop

# Only rank 0 runs the functions below. Their imports are local, which spares the workers chaospy.


def _preload() -> None:
    """Import, while rank 0 reads the case, what a worker needs to build its patches."""
    import glpatch.fem.case_patch  # noqa: F401


def run(path: Path, output: Path | None, resume: bool, **flags: Any) -> int:
    started, output = time.perf_counter(), output or Path(path.stem + ".h5")

    def job(pool: Pool) -> int:
        from glpatch.case.reading import read_case
        from glpatch.checkpoints import Files
        from glpatch.options import Options
        from glpatch.progress import Progress
        from glpatch.results.storage import Source

        case = read_case(path)
        options = Options.overridden(case.solver, flags)
        if output.exists() and output.samefile(path):
            raise InputError(f"cannot write '{output}': it is the case file")
        with Progress(options.tolerance) as progress:
            files = Files(
                output,
                resume,
                Source(case.title, case.fingerprint(), case.text, case.files),
                options,
                progress.say,
            )
            from glpatch.fem.case_model import build_model
            from glpatch.run import run

            with concerning(str(path)):
                model, variables = build_model(case, fictitious=options.method == "paper")
            pool.employ(Workshop(model), send=True)
            result = run(pool, model, variables, options, files, progress, started)
            progress.say(f"Result: {output}")
        return 3 if result._record["shortfall"] else 0

    _preload()
    with noting_signals():  # again, since starting MPI may have taken SIGUSR1
        return collectively(job)


def check(path: Path) -> int:
    from glpatch.case.reading import read_case
    from glpatch.fem.case_model import build_model
    from glpatch.results.summary import aligned, extent
    from glpatch.solvers.nominal import require_anchored

    case = read_case(path)
    with concerning(str(path)):
        model, variables = build_model(case, fictitious=any(patch.fictitious for patch in case.patches))
        require_anchored(model)
    sizes = [["region", "cells", "unknowns", "on interface", "variables"]]
    sizes.append(["outside", str(len(model.space.dofmap)), str(len(model.free)), "", ""])
    for patch in model.patches:
        sizes.append(
            [
                patch.name,
                *map(str, (len(patch.space.dofmap), patch.space.size, len(patch.dofs), len(patch.variables))),
            ]
        )
    laws = [["variable", "law", "mean", "std"]] + [
        [name, case.laws.get(name, ["field mode"])[0], *(f"{moment:.6g}" for moment in law.moments())]
        for name, law in zip(model.basis.names, variables.laws, strict=True)
    ]
    print(
        case.title or path,
        "",
        *aligned(sizes),
        "",
        *aligned(laws),
        "",
        *(f"note: {n}" for n in model.notes),
        sep="\n",
    )
    print(f"The case is valid: {extent(len(model.patches), len(variables))}.")
    return 0


def verify(path: Path, samples: int, seed: int) -> int:
    def job(pool: Pool) -> int:
        from glpatch.case.reading import parse_case
        from glpatch.fem.case_model import build_model
        from glpatch.results.storage import load, load_case
        from glpatch.results.summary import aligned
        from glpatch.solvers.verify import true_errors

        if not 1 <= samples <= 100_000 or seed < 0:
            raise InputError("--samples must be from 1 to 100,000, and --seed cannot be negative")
        result, (text, meshes) = load(path), load_case(path)
        result._inputs.require_surrogate()
        model, variables = build_model(parse_case(text, meshes.__getitem__))
        pool.employ(Workshop(model), send=True)
        errors, quantity_errors = true_errors(
            pool, model, result, variables.random(samples, np.random.default_rng([seed, 99]))
        )
        tolerance = result._record["options"]["tolerance"]

        def shown(value: float | None) -> str:
            return "-" if value is None else f"{value:.2e}"

        rows = [["region", "true error", "checked in the run", "tolerance"]]
        rows += [
            [r.name, *map(shown, (e, result.errors.get(r.name), tolerance))]
            for r, e in zip(result._regions, errors, strict=True)
        ]
        rows += [
            [f"quantity {n}", shown(e), shown(q.error), "-"]
            for (n, q), e in zip(result.quantities.items(), quantity_errors, strict=True)
        ]
        holds = errors.max() <= tolerance
        print(
            *aligned(rows),
            f"Over {samples} full solves the tolerance {'holds' if holds else 'does not hold'}.",
            sep="\n",
        )
        return 0 if holds else 3

    _preload()
    return collectively(job)
