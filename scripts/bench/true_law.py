"""The errors of results against a domain's true law, solved everywhere on the same mesh.

Usage: python -m bench.true_law REFERENCE SAMPLES RESULT.h5 ...

The reference is a case with `patches = "auto"`, which is solved monolithically at each sample, or that case's
result by the monolithic method. SAMPLES is a power of two.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from bench.processes import Facts
from glpatch.case.reading import read_case
from glpatch.fem.from_case.model import build_model
from glpatch.mesh.space import Space
from glpatch.model.whole import WholeLayout
from glpatch.parallel.worker import WHOLE, Request, Worker
from glpatch.results.response import even_scores
from glpatch.results.storage import read_study
from glpatch.results.study import Study

type Truth = tuple[Space, np.ndarray, np.ndarray]
"""A space on the whole mesh, its fields (samples, unknowns), and the quantities (samples, quantities)."""

_SEED = 77
"""No run draws its points with this one."""
_PRECISION = 1e-6


def solved(case: Path, values: np.ndarray) -> Truth:
    """Solve at values (samples, variables). Until a run places patches, a single one has all the cells."""
    model, _ = build_model(read_case(case))
    (patch,) = model.patches
    layout = WholeLayout(model)
    worker = Worker(model)

    def solve(rows: np.ndarray, start: np.ndarray) -> np.ndarray:
        nominal = (np.empty(0), start) if start.any() else None
        guesses = np.tile(start, (len(rows), 1))
        no_traces = np.empty((len(rows), 0))
        return worker(Request(WHOLE, rows, no_traces, guesses, nominal=nominal, precision=_PRECISION))[0]

    at_medians = solve(model.basis.median[None], np.zeros(layout.size))[0]
    solutions = solve(values, at_medians)
    return patch.space, solutions[:, layout.regions[1]], solutions[:, layout.quantities]


def _quantities(study: Study, germs: np.ndarray) -> np.ndarray:
    return np.column_stack([answer.evaluate(germs) for answer in study.answers.values()])


def predicted(study: Study, values: np.ndarray) -> Truth:
    """Evaluate a result whose one patch has all the cells."""
    _, region = study.regions
    germs = study.inputs.basis.germs(values)
    return region.space, region.realise(study.inputs.basis, germs), _quantities(study, germs)


def errors(study: Study, values: np.ndarray, truth: Truth) -> Facts:
    """Return root-mean-square errors: the relative one of u in its worst region, and each quantity's."""
    space, fields, quantities = truth
    basis = study.inputs.basis
    germs = basis.germs(values)
    nodes = KDTree(space.coordinates)
    by_region = []
    for region in study.regions:
        gaps, numbers = nodes.query(region.space.coordinates)
        if gaps.max() > 1e-9 * np.ptp(space.coordinates):
            sys.exit(f"benchmark: the region '{region.name}' is not on the reference's mesh")
        true = fields[:, space.unknowns(numbers)]
        misfits = region.realise(basis, germs) - true
        by_region.append(np.sqrt(np.sum(misfits**2 @ region.weights) / np.sum(true**2 @ region.weights)))
    by_quantity = np.sqrt(np.mean((_quantities(study, germs) - quantities) ** 2, axis=0))
    return {
        "error": float(max(by_region)),
        "quantity errors": dict(zip(study.answers, by_quantity.tolist(), strict=True)),
    }


def main(reference: Path, samples: int, results: list[Path]) -> None:
    studies = [read_study(path) for path in results]
    basis = studies[0].inputs.basis
    values = basis.values(basis.from_scores(np.vstack(list(even_scores(len(basis), samples, _SEED)))))
    truth = (
        predicted(read_study(reference), values) if reference.suffix == ".h5" else solved(reference, values)
    )
    print(json.dumps([errors(study, values, truth) for study in studies]))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), [Path(word) for word in sys.argv[3:]])
