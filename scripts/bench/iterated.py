"""The true error of a result whose whole problem is too large for `glpatch verify` to factor.

Usage: python -m bench.iterated CASE RESULT SAMPLES

Each sample is solved by turns on the patches and the global model, with no fit. That converges if the
patches stay near their nominal stiffness. The domain must be certain.
"""

import json
import sys
from pathlib import Path

import numpy as np

from glpatch.case.reading import read_case
from glpatch.common.options import Options
from glpatch.fem.from_case.model import build_model
from glpatch.linalg.strategy import Strategy
from glpatch.methods.nominal import Nominal, solve_nominal
from glpatch.parallel.journal import Journal
from glpatch.parallel.mpi import collectively, is_master
from glpatch.parallel.pool import Pool
from glpatch.parallel.scheduler import Scheduler, ask
from glpatch.parallel.worker import Request, Worker
from glpatch.results.storage import read_study

_LEFT = 0.02
"""The iteration ends when its step is this share of the error that it has found."""
_MOST_STEPS = 12


def true_fields(
    nominal: Nominal, scheduler: Scheduler, values: np.ndarray, predicted: list[np.ndarray]
) -> list[np.ndarray]:
    """Return each region's fields (samples, unknowns), starting from the `predicted` ones."""
    global_model, (field, *inside) = nominal.global_model, predicted
    patches = global_model.model.patches
    for _ in range(_MOST_STEPS):
        outputs = scheduler.run(
            ask(Request(i, values[:, p.variables], field[:, p.dofs], inside[i], nominal=nominal.states[i]))
            for i, p in enumerate(patches)
        )
        inside = [rows[:, patch.field] for patch, rows in zip(patches, outputs, strict=True)]
        fluxes = [
            rows[:, patch.flux] - field[:, patch.dofs] @ tangent.stiffness
            for patch, rows, tangent in zip(patches, outputs, global_model.tangents, strict=True)
        ]
        before, field = field, global_model.solve(global_model.scattered(fluxes, len(values)))
        step, found = ((field - start)[:, global_model.interfaces] for start in (before, predicted[0]))
        if np.linalg.norm(step) <= _LEFT * np.linalg.norm(found):
            return [field, *inside]
    raise RuntimeError("the iteration does not converge")


def worst_error(pool: Pool, case: Path, result: Path, samples: int) -> float:
    """Return the largest of the regions' relative root-mean-square errors."""
    options, study = Options(), read_study(result)
    model, variables = build_model(read_case(case), strategy=Strategy.of(options, pool))
    pool.employ(Worker(model), send=True)
    scheduler = Scheduler(pool, len(model.patches), Journal(), options, lambda: None)
    germs = variables.random(samples, np.random.default_rng(99))
    predicted = [region.realise(study.inputs.basis, germs) for region in study.regions]
    nominal = solve_nominal(model, scheduler, precision=1.0)
    exact = true_fields(nominal, scheduler, model.basis.values(germs), predicted)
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
