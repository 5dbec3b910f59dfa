"""A million evaluations of a quantity, against a full solve. Usage: python -m bench.evaluations STRIP.h5"""

import json
import sys
import time
import tracemalloc

import numpy as np

import glpatch
from bench.stock import FACTORISATIONS, Stock


def main(path: str) -> None:
    quantity, xi = glpatch.load(path).quantities["centre of p4"], np.random.default_rng(0).random((10**6, 16))
    started = time.perf_counter()
    quantity.evaluate(xi)
    seconds = time.perf_counter() - started
    tracemalloc.start()
    quantity.evaluate(xi)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    strip = Stock([[0, 0], [2, 16]], [40, 320], FACTORISATIONS["LU"])
    strip.solve(xi[0])
    started = time.perf_counter()
    for row in xi[1:21]:
        strip.solve(row)
    print(
        json.dumps(
            {"seconds": seconds, "megabytes": megabytes, "stock": (time.perf_counter() - started) / 20}
        )
    )


if __name__ == "__main__":
    main(sys.argv[1])
