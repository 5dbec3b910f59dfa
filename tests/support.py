"""What the tests share: small cases, and ways to run them as a user would."""

import importlib
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import glpatch
from glpatch.cli import main

ROOT = Path(__file__).parents[1]
DATA, EXAMPLES, SHARED = ROOT / "tests/data", ROOT / "glpatch/examples", ROOT.parent / "shared"
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"

SMALL = """
title = "Two inclusions"

[variables]
k = { law = "uniform", lower = 0, upper = 1 }
r = { law = "uniform", lower = 0, upper = 1 }
c = { law = "uniform", lower = 0, upper = 1 }

[domain]
mesh = { box = [[0, 0], [2, 4]], cells = [8, 16] }
diffusion = 1
source = 2
boundary = [{ on = "all", value = 0 }]

[[patch]]
name = "a"
mesh = { box = [[0.5, 0.5], [1.5, 1.5]], cells = [8, 8] }
define = { chi = "abs(x - 1) < 0.25 and abs(y - 1) < 0.25" }
diffusion = "1 + k * chi"
reaction = "r * chi * u**3"

[[patch]]
name = "b"
mesh = { box = [[0.5, 2.5], [1.5, 3.5]], cells = [12, 12] }
define = { chi = "abs(x - 1) < 0.25 and abs(y - 3) < 0.25" }
diffusion = "1 + c * chi"
reaction = "r * chi * u**3"

[[quantity]]
name = "probe"
point = [1.1, 1.1]
limit = 0.74
"""
POINTS = np.array([[1.1, 1.1], [0.6, 1.4], [1.0, 2.0], [1.2, 3.1], [0.2, 3.7]])
XI = np.array([[0.1, 0.9, 0.5], [0.8, 0.2, 0.05], [1.0, 1.0, 0.0]])


def edited(text, *pairs):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text, old
        text = text.replace(old, new)
    return text


def launch(ranks=1):
    return [*([MPIEXEC, "-n", str(ranks)] if ranks > 1 else []), sys.executable]


def process(*arguments, ranks=1, **options):
    """Run Python with these arguments, in processes of its own."""
    command = [*launch(ranks), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def wait_until_dead(pid):
    """Return when a process has ended, whether or not anyone has collected its status."""
    for _ in range(3000):
        try:
            if Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z"):
                return
        except OSError:
            return
        time.sleep(0.01)
    pytest.fail(f"process {pid} lives on")


def solved(folder, case, *flags, status=0):
    """Run a case, given as text or as a path, and load its result from folder/out.h5."""
    if not isinstance(case, Path):
        text, case = case, folder / "case.toml"
        case.write_bytes(text if isinstance(text, bytes) else text.encode())
    assert main(["run", str(case), "-o", str(folder / "out.h5"), *map(str, flags)]) == status
    return glpatch.load(folder / "out.h5")


def distances(result, reference, samples=200):
    """Return the relative root-mean-square difference of two surrogates, by region."""
    basis = result._study.inputs.basis
    ranks = np.random.default_rng(5).normal(360, 40, (len(basis), samples)).round().astype(int)
    germs = np.take_along_axis(basis.quantiles, ranks, axis=1).T
    found = []
    for ours, theirs in zip(result._study.fields, reference._study.fields, strict=True):
        misfit = ours.realise(basis, germs) - theirs.realise(basis, germs)
        found.append(np.sqrt(np.mean(misfit**2 @ ours.space.weights)) / theirs.size)
    return np.array(found)


def gmsh_or_skip():
    try:
        return importlib.import_module("gmsh")
    except (ImportError, OSError) as error:
        pytest.skip(f"Gmsh does not load: {error}")


def write_gmsh(path, script, dimension=2, **options):
    """Mesh a .geo script with Gmsh's `Mesh.` options."""
    gmsh = gmsh_or_skip()
    path.with_suffix(".geo").write_text(script)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(path.with_suffix(".geo")))
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(dimension)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


class Bench:
    """Runs commands in this process, in a folder of their own."""

    def __init__(self, folder, capsys):
        self.folder, self._capsys = folder, capsys
        self.case, self.output = folder / "case.toml", folder / "out.h5"

    def run(self, case, *flags, status=0):
        result = solved(self.folder, case, *flags, status=status)
        self.printed = self._capsys.readouterr().out
        return result

    def command(self, *arguments, status=0):
        """Return what the command prints."""
        self._capsys.readouterr()
        ended = main(list(map(str, arguments)))
        printed = "".join(self._capsys.readouterr())
        assert ended == status, printed
        return printed

    def fails(self, text, *flags, status=2):
        self.case.write_text(text, encoding="utf-8")
        return self.command("run", self.case, "-o", self.output, *flags, status=status)
