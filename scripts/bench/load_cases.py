"""The cost of ten load cases beside that of one."""

from functools import partial
from math import cos, sin
from pathlib import Path

from bench.processes import Facts, in_turns, solve, written

_CANTILEVER = """
physics = "elasticity"
degree = 2
[variables]
E = { law = "lognormal", mean = 70e3, std = 3e3 }
P = { law = "lognormal", mean = 1e3, std = 1e2 }
k = { law = "uniform", lower = 0.7, upper = 1 }
[domain]
mesh = { box = [[0, 0, 0], [120, 30, 20]], cells = [24, 6, 4] }
young = "E"
poisson = 0.3
boundary = [{ on = "xmin", value = [0, 0, 0] }]
[[patch]]
name = "weld"
mesh = { box = [[30, 0, 0], [40, 10, 20]] }
young = "E * k"
[[quantity]]
name = "peak"
maximum = "von_mises"
region = "weld"
limit = 120
[solver]
tolerance = 1e-3
"""


def cantilever(count: int) -> str:
    """Return a case with `count` load cases, each an end force in another direction."""
    forces = (f'["P", "P * {cos(i):.3f}", "P * {sin(i):.3f}"]' for i in range(count))
    tables = (
        f'[[load_case]]\nname = "c{i}"\nboundary = [{{ on = "xmax", force = {force} }}]\n'
        for i, force in enumerate(forces)
    )
    return _CANTILEVER + "".join(tables)


def load_cases(folder: Path) -> Facts:
    """A cantilever of 16,524 unknowns under one load case, and under ten."""
    paths = {count: written(folder, f"cantilever{count}", cantilever(count)) for count in (1, 10)}
    return in_turns({f"{count} load cases": partial(solve, path, samples=4) for count, path in paths.items()})
