"""Today's practice on the strip: stock DOLFINx on one fine mesh, and OpenTURNS' sparse chaos.

Usage: python -m bench.practice SAMPLES CHECKS
"""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
import openturns as ot
from scipy.stats import qmc

from bench.stock import FACTORISATIONS, Stock

PATCHES, DEGREE = 8, 5
LAW = ot.JointDistribution([ot.Uniform(0, 1)] * (2 * PATCHES))


def fitted(xi: np.ndarray, fields: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Fit the fields' principal components by least-angle regression, on a hyperbolic set of terms."""
    mean = fields.mean(axis=0)
    left, singular, right = np.linalg.svd(fields - mean, full_matrices=False)
    kept = singular > 1e-6 * np.linalg.norm(fields)
    order = ot.HyperbolicAnisotropicEnumerateFunction(2 * PATCHES, 0.6)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * (2 * PATCHES), order)
    terms = ot.FixedStrategy(basis, order.getBasisSizeFromTotalDegree(DEGREE))
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    # Its LARS does a hundred times worse on outputs whose mean is near 0, hence the offset.
    outputs = left[:, kept] + 1
    chaos = ot.FunctionalChaosAlgorithm(xi, outputs, LAW, terms, ot.LeastSquaresStrategy(selection))
    chaos.run()
    surrogate = chaos.getResult().getMetaModel()
    return lambda at: mean + (np.array(surrogate(at)) - 1) * singular[kept] @ right[kept]


def main(samples: int, checks: int) -> None:
    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    ot.ResourceMap.SetAsString("LeastSquaresMetaModelSelection-DecompositionMethod", "Cholesky")
    strip = Stock([[0, 0], [2, 2 * PATCHES]], [40, 40 * PATCHES], FACTORISATIONS["LU"])
    inside = (np.abs(strip.points % 2 - 1) <= 0.5).all(axis=1)
    numbers = inside * (1 + strip.points[:, 1].astype(int) // 2)
    # Each region's components depend on fewer variables than those of the whole field, and fit better.
    regions = [numbers == number for number in range(PATCHES + 1)]
    xi = qmc.Sobol(2 * PATCHES, rng=0).random(samples)
    fields = np.array([strip.solve(row) for row in xi])
    surrogates = [fitted(xi, fields[:, region]) for region in regions]
    finished = time.perf_counter()
    facts = {}
    if checks:
        fresh = np.random.default_rng(0).random((checks, 2 * PATCHES))
        exact = np.array([strip.solve(row) for row in fresh])
        facts["error"] = max(
            np.linalg.norm(surrogate(fresh) - exact[:, region]) / np.linalg.norm(exact[:, region])
            for surrogate, region in zip(surrogates, regions, strict=True)
        )
    print(json.dumps(facts | {"checking": time.perf_counter() - finished}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
