"""A result's true error, from whole solves."""

import numpy as np

from glpatch.chaos.checked import floored
from glpatch.common.options import Options
from glpatch.methods.references import solve_whole
from glpatch.model.model import Model
from glpatch.model.whole import WholeLayout
from glpatch.parallel.journal import Journal
from glpatch.parallel.pool import Pool
from glpatch.parallel.scheduler import Scheduler
from glpatch.results.study import Study


def true_errors(pool: Pool, model: Model, study: Study, germs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the root-mean-square errors at `germs`: relative for each region, absolute for each quantity."""
    layout, basis = WholeLayout(model), model.basis
    errors, sizes, quantities = (
        np.zeros(len(layout.regions)),
        np.zeros(len(layout.regions)),
        np.zeros(len(model.quantities)),
    )
    batch = max(4 * pool.size, 10_000_000 // layout.size)
    for some in np.split(germs, range(batch, len(germs), batch)):
        parts = [region.realise(basis, some) for region in study.regions]
        predicted = np.hstack(parts + [answer.evaluate(some)[:, None] for answer in study.answers.values()])
        scheduler = Scheduler(pool, len(model.patches), Journal(), Options(), lambda: None)
        exact = scheduler.run([solve_whole(model, some, predicted)])[0]
        errors += [np.sum(block**2) for block in layout.weighted(exact - predicted)]
        sizes += [np.sum(block**2) for block in layout.weighted(exact)]
        quantities += np.sum((exact - predicted)[:, layout.quantities] ** 2, axis=0)
    return np.sqrt(errors) / floored(np.sqrt(sizes)), np.sqrt(quantities / len(germs))
