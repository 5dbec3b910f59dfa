"""`glpatch verify --mesh`: estimate the meshes' own error, and note it in the result."""

from functools import partial
from pathlib import Path

import glpatch.fem.from_case.forms  # noqa: F401 - workers need it, and the DOLFINx wheel must load before MPI starts
from glpatch.common.errors import GlpatchError, InputError
from glpatch.common.lock import locked
from glpatch.parallel.mpi import collectively
from glpatch.parallel.pool import Pool


def verify_mesh(path: Path, seed: int, samples: int = 4) -> int:
    def job(pool: Pool) -> int:
        from glpatch.case.measurements import StoredData
        from glpatch.case.reading import parse_case
        from glpatch.fem.from_case.model import build_model
        from glpatch.fem.from_case.refinement import refined_model, require_refinable
        from glpatch.methods.mesh_error import mesh_errors, mesh_germs, require_sampling
        from glpatch.report.mesh_errors import mesh_report
        from glpatch.results.storage import load_case, read_study
        from glpatch.results.storage.supplement import add_mesh_errors

        require_sampling(samples, seed)
        study, (text, meshes) = read_study(path), load_case(path)
        study = study.prior or study
        written = path.stat().st_mtime_ns
        case = parse_case(
            text, meshes.__getitem__, StoredData(study.inputs.basis.measurements, study.inputs.correlations)
        )
        require_refinable(case)
        model, _ = build_model(case)
        germs = mesh_germs(model.basis, samples, seed)
        study.supplement.mesh_errors = mesh_errors(pool, model, partial(refined_model, case), study, germs)
        print(mesh_report(study, faceted=any(grid.degree == 1 for grid in meshes.values())))
        try:
            with locked(path):
                if path.stat().st_mtime_ns != written:
                    raise InputError(f"'{path}' has changed meanwhile")
                add_mesh_errors(path, study.supplement.mesh_errors)
        except GlpatchError as error:
            print(f"note: the report will not show these figures: {error}")
        return 0 if all(error.converges for error in study.supplement.mesh_errors) else 3

    return collectively(job)
