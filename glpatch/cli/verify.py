"""`glpatch verify`: measure a result's true error."""

from pathlib import Path

import numpy as np

import glpatch.fem.case_patch  # noqa: F401 - workers need it, and the DOLFINx wheel must load before MPI starts
from glpatch.common.errors import InputError
from glpatch.parallel.mpi import collectively
from glpatch.parallel.pool import Pool
from glpatch.parallel.worker import Worker

# Only rank 0 runs the job below. Its imports are local, which spares the workers chaospy.


def verify(path: Path, seed: int, samples: int = 32) -> int:
    def job(pool: Pool) -> int:
        from glpatch.case.reading import parse_case
        from glpatch.case.variables import stored_data
        from glpatch.fem.case_model import build_model
        from glpatch.methods.verify import true_errors
        from glpatch.report.summary import aligned
        from glpatch.results.storage import load_case, read_study

        if not 1 <= samples <= 100_000 or seed < 0:
            raise InputError("--samples must be from 1 to 100,000, and --seed cannot be negative")
        study, (text, meshes) = read_study(path), load_case(path)
        study.inputs.require_surrogate()
        measurements = stored_data(study.inputs.basis.measurements)
        model, variables = build_model(parse_case(text, meshes.__getitem__, measurements))
        pool.employ(Worker(model), send=True)
        errors, quantity_errors = true_errors(
            pool, model, study, variables.random(samples, np.random.default_rng([seed, 99]))
        )
        tolerance = study.record.tolerance

        def shown(value: float | None) -> str:
            return "-" if value is None else f"{value:.2e}"

        rows = [["region", "true error", "checked in the run", "tolerance"]]
        rows += [
            [r.name, *map(shown, (e, study.errors.get(r.name), tolerance))]
            for r, e in zip(study.regions, errors, strict=True)
        ]
        rows += [
            [f"quantity {n}", shown(e), shown(q.error), "-"]
            for (n, q), e in zip(study.quantities.items(), quantity_errors, strict=True)
        ]
        holds = errors.max() <= tolerance
        print(
            *aligned(rows),
            f"Over {samples} full solves the tolerance {'holds' if holds else 'does not hold'}.",
            sep="\n",
        )
        return 0 if holds else 3

    return collectively(job)
