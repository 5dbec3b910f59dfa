"""Milliseconds for one patch solve, in glpatch and in a stock loop. Usage: python -m bench.one_patch CELLS"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from bench.cases import strip
from bench.stock import FACTORISATIONS, Stock
from glpatch.case.reading import parse_case
from glpatch.fem.from_case.model import build_model
from glpatch.mesh.files import read_grid
from glpatch.methods.nominal import filled_solution

SAMPLES = 40


def milliseconds(solve: Callable[[int], object]) -> float:
    times = []
    for sample in range(SAMPLES):
        started = time.perf_counter()
        solve(sample)
        times.append(time.perf_counter() - started)
    return 1e3 * float(np.median(times))


def main(cells: int) -> None:
    model, _ = build_model(parse_case(strip(1, cells), lambda name: read_grid(Path(name))))
    patch, xi = model.patches[0], np.random.default_rng(0).random((SAMPLES, 2))
    ours, trace = patch.build(), filled_solution(model)[patch.dofs]
    exact = np.array([ours.solve(row, trace, None)[patch.field] for row in xi])
    # A run predicts each field with its fit so far. A quadratic is about as good as that is on average.
    design = np.polynomial.polynomial.polyvander2d(xi[:, 0], xi[:, 1], [2, 2])[:, [0, 1, 2, 3, 4, 6]]
    predicted = design @ np.linalg.lstsq(design, exact)[0]
    loops: dict[str, Callable[[int], object]] = {
        "glpatch": lambda i: ours.solve(xi[i], trace, predicted[i]),
        "glpatch from the last solution": lambda i: ours.solve(xi[i], trace, exact[i - 1]),
    }
    for name, options in FACTORISATIONS.items():
        stock = Stock([[0.5, 0.5], [1.5, 1.5]], [cells, cells], options)
        nodes = KDTree(patch.space.coordinates).query(stock.points)[1]
        stock.boundary.x.array[:] = exact[0, nodes]
        np.testing.assert_allclose(stock.solve(xi[1]), exact[1, nodes], rtol=1e-7)
        loops[f"stock, {name}"] = lambda i, stock=stock: stock.solve(xi[i])  # type: ignore[misc]
    rounds = [[milliseconds(loop) for loop in loops.values()] for _ in range(5)]
    print(json.dumps(dict(zip(loops, np.min(rounds, axis=0).tolist(), strict=True))))


if __name__ == "__main__":
    main(int(sys.argv[1]))
