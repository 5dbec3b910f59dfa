"""The true error of a result whose whole problem is too large for `glpatch verify` to factor.

Usage: python -m bench.iterated CASE RESULT SAMPLES

Each sample is solved by the global-local iteration, with no fit.
"""

import json
import sys
from pathlib import Path

import numpy as np

from glpatch.case.reading import read_case
from glpatch.common.options import Options
from glpatch.fem.from_case.model import build_model
from glpatch.linalg.strategy import Strategy
from glpatch.methods.nominal import solve_nominal
from glpatch.parallel.journal import Journal
from glpatch.parallel.mpi import collectively, is_master
from glpatch.parallel.pool import Pool
from glpatch.parallel.scheduler import Scheduler
from glpatch.parallel.worker import Worker
from glpatch.results.storage import read_study

_PRECISION = 1e-8


def worst_error(pool: Pool, case: Path, result: Path, samples: int) -> float:
    """Return the largest of the regions' relative root-mean-square errors."""
    options, study = Options(), read_study(result)
    model, variables = build_model(read_case(case), strategy=Strategy.of(options, pool))
    pool.employ(Worker(model), send=True)
    scheduler = Scheduler(pool, len(model.patches), Journal(), options, lambda: None)
    germs = variables.random(samples, np.random.default_rng(99))
    predicted = [region.realise(study.inputs.basis, germs) for region in study.regions]
    coupled = solve_nominal(model, scheduler, precision=1e-3).coupled
    guesses = np.hstack([*predicted, np.zeros((samples, len(model.quantities)))])
    solutions = coupled.solve(model.basis.values(germs), guesses, _PRECISION)
    exact = [solutions[:, part] for part in coupled.layout.regions]
    spaces = [model.space, *(patch.space for patch in model.patches)]
    return max(
        float(np.sqrt(np.sum((true - fitted) ** 2 @ space.weights) / np.sum(true**2 @ space.weights)))
        for true, fitted, space in zip(exact, predicted, spaces, strict=True)
    )


if __name__ == "__main__":
    error = collectively(
        lambda pool: worst_error(pool, Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
    )
    if is_master():
        print(json.dumps(error))
