"""`glpatch verify`: measure a result's true error."""

from pathlib import Path

import glpatch.fem.from_case.forms  # noqa: F401 - workers need it, and the DOLFINx wheel must load before MPI starts
from glpatch.parallel.mpi import collectively
from glpatch.parallel.pool import Pool
from glpatch.parallel.worker import Worker

# Only rank 0 runs the job below. Its imports are local, which spares the workers chaospy.


def verify(path: Path, seed: int, samples: int = 32) -> int:
    def job(pool: Pool) -> int:
        from glpatch.case.measurements import StoredData
        from glpatch.case.reading import parse_case
        from glpatch.fem.from_case.model import build_model
        from glpatch.methods import verify as method
        from glpatch.report.summary import aligned
        from glpatch.results.storage import load_case, read_study

        method.require_settings(samples, seed)
        study, (text, meshes) = read_study(path), load_case(path)
        study.inputs.require_surrogate()
        measurements = StoredData(study.inputs.basis.measurements, study.inputs.correlations)
        model, variables = build_model(parse_case(text, meshes.__getitem__, measurements))
        pool.employ(Worker(model), send=True)
        found = method.verify(pool, model, variables, study, samples, seed)
        print(*aligned(found.rows), found.verdict, sep="\n")
        return 0 if found.holds else 3

    return collectively(job)
