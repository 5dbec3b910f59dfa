"""`glpatch verify --mesh`: estimate the meshes' own error, and note it in the result."""

from functools import partial
from pathlib import Path

import numpy as np

import glpatch.fem.case_patch  # noqa: F401 - workers need it, and the DOLFINx wheel must load before MPI starts
from glpatch.common.errors import GlpatchError, InputError
from glpatch.common.lock import locked
from glpatch.parallel.mpi import collectively
from glpatch.parallel.pool import Pool


def verify_mesh(path: Path, seed: int, samples: int = 4) -> int:
    def job(pool: Pool) -> int:
        from glpatch.case.measurements import StoredData
        from glpatch.case.reading import parse_case
        from glpatch.fem.case_model import build_model
        from glpatch.fem.case_refinement import refined_model
        from glpatch.methods.mesh_error import mesh_errors
        from glpatch.report.mesh_errors import mesh_report
        from glpatch.results.storage import load_case, read_study
        from glpatch.results.storage.supplement import add_mesh_errors

        if not 1 <= samples <= 1000 or seed < 0:
            raise InputError("with --mesh, --samples must be from 1 to 1,000, and --seed cannot be negative")
        study, (text, meshes) = read_study(path), load_case(path)
        written = path.stat().st_mtime_ns
        case = parse_case(
            text, meshes.__getitem__, StoredData(study.inputs.basis.measurements, study.inputs.correlations)
        )
        model, _ = build_model(case)
        scores = np.random.default_rng([seed, 98]).standard_normal(
            (samples if study.variables else 1, len(model.basis))
        )
        scores[0] = 0
        germs = model.basis.from_scores(scores)
        study.supplement.mesh_errors = mesh_errors(
            pool, model, partial(refined_model, case, model), study, germs
        )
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
