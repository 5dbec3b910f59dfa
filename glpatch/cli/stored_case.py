"""Building again the model that a result came from."""

from pathlib import Path

from glpatch.case.measurements import StoredData
from glpatch.case.reading import parse_case
from glpatch.chaos.laws import Variables
from glpatch.fem.from_case.model import build_model
from glpatch.model.model import Model
from glpatch.parallel.pool import Pool
from glpatch.parallel.worker import Worker
from glpatch.results.storage import load_case
from glpatch.results.study import Study


def employed_model(pool: Pool, path: Path, study: Study) -> tuple[Model, Variables]:
    """Build the case in the result at `path`, which `study` was read from, and give it to the pool."""
    text, meshes = load_case(path)
    measurements = StoredData(study.inputs.basis.measurements, study.inputs.correlations)
    model, variables = build_model(parse_case(text, meshes.__getitem__, measurements))
    pool.employ(Worker(model, study.record.options.get("petsc_options")), send=True)
    return model, variables
