"""The cache of compiled forms heals, and needs no locks."""

import os
import shutil

import pytest

from support import process

SCRIPT = """
import fcntl, sys
import glpatch.fem, ufl
from glpatch.fem.compiling import evaluator
from dolfinx import mesh
from mpi4py import MPI

fcntl.flock = lambda *_: None  # as between two nodes whose locks are local
square = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
x = ufl.SpatialCoordinate(square)
for power in list(map(int, sys.argv[1:])) * 2:
    assert abs(evaluator(x[0] ** power * ufl.dx)() - 1 / (power + 1)) < 1e-14
"""

DAMAGE = [
    lambda folder: next(folder.glob("*.so")).write_bytes(b""),
    lambda folder: next(folder.glob("*.so")).unlink(),
    lambda folder: os.truncate(next(folder.glob("*.so")), 5000),
    lambda folder: next(folder.glob("*.c")).unlink(),
    lambda folder: next(folder.glob("*.cached")).unlink(),
]


@pytest.fixture
def integrate(tmp_path):
    def run(*powers, ranks=1, **environment):
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)} | environment
        ended = process("-c", SCRIPT, *powers, ranks=ranks, env=environment)
        assert ended.returncode == 0, ended.stderr
        return [path for path in (tmp_path / "fenics/glpatch").iterdir() if path.is_dir()]

    return run


def test_every_kind_of_damage_heals(integrate):
    powers = range(1, len(DAMAGE) + 1)
    for folder, damage in zip(integrate(*powers), DAMAGE, strict=True):
        damage(folder)
    assert len(integrate(*powers)) == len(DAMAGE)
    integrate(*powers, CC=shutil.which("false"))  # all is cached again


def test_ranks_race_without_locks(integrate):
    assert len(integrate(1, ranks=2)) == 1
