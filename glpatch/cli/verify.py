"""`glpatch verify`: measure a result's true error."""

from pathlib import Path

import glpatch.fem.from_case.forms  # noqa: F401 - workers need it, and the DOLFINx wheel must load before MPI starts
from glpatch.parallel.mpi import collectively
from glpatch.parallel.pool import Pool

# Only rank 0 runs the job below. Its imports are local, which spares the workers chaospy.


def verify(path: Path, seed: int, samples: int = 32) -> int:
    def job(pool: Pool) -> int:
        from glpatch.cli.stored_case import employed_model
        from glpatch.methods import verify as method
        from glpatch.report.summary import aligned
        from glpatch.results.storage import read_study

        method.require_settings(samples, seed)
        study = read_study(path)
        study = study.prior or study
        study.inputs.require_surrogate()
        model, variables = employed_model(pool, path, study)
        found = method.verify(pool, model, variables, study, samples, seed)
        print(*aligned(found.rows), found.verdict, sep="\n")
        return 0 if found.holds else 3

    return collectively(job)
