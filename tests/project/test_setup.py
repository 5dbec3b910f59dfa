"""scripts/setup refuses a platform or a site's DOLFINx that cannot work, before it installs anything."""

import os
import subprocess
import sys

import pytest

from support import ROOT, process


def site(folder, dolfinx="0.11.0", scalar="float64", **versions):
    """Write a stand-in for a site's modules, and return the environment that has them loaded."""
    files = {
        "dolfinx/__init__.py": f"__version__ = '{dolfinx}'",
        "petsc4py/__init__.py": "",
        "petsc4py/PETSc.py": f"class {scalar}: pass\nScalarType = {scalar}",
        "mpi4py/__init__.py": "",
        "mpi4py/MPI.py": "",
    }
    for name, version in versions.items():
        files[f"{name}-{version}.dist-info/METADATA"] = f"Name: {name}\nVersion: {version}\n"
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return os.environ | {"PYTHONPATH": str(folder), "PYTHON": sys.executable}


def refusal(folder, environment, *arguments):
    environment = environment | {"GLPATCH_VENV": str(folder / "venv"), "PIP_NO_INDEX": "1"}
    command = [ROOT / "scripts/setup", *arguments]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=100)
    assert ended.returncode == 1 and not (folder / "venv").exists()
    return ended.stderr


@pytest.mark.parametrize(
    ("modules", "words"),
    [
        ({"dolfinx": "0.9.0"}, "DOLFINx 0.9.0 is too old"),
        ({"scalar": "complex128"}, "computes in complex128"),
        ({"numpy": "1.26.4"}, "the site's numpy is 1.26.4"),
        ({"scipy": "1.11.0"}, "the site's scipy is 1.11.0"),
    ],
)
def test_an_unsuitable_site_is_refused(tmp_path, modules, words):
    assert words in refusal(tmp_path, site(tmp_path, **modules), "--system")


def test_the_sites_numpy_is_kept(tmp_path):
    wanted = process(ROOT / "scripts/site_requirements.py", env=site(tmp_path, numpy="2.0.1")).stdout.split()
    assert [line for line in wanted if line.startswith(("numpy", "dolfinx", "mpi4py"))] == ["numpy==2.0.1"]


def test_an_old_glibc_is_named_with_the_way_out(tmp_path):
    for name, answer in [("getconf", "glibc 2.28"), ("uname", "Linux x86_64")]:
        (tmp_path / name).write_text(f"#!/bin/sh\necho {answer}\n")
        (tmp_path / name).chmod(0o755)
    printed = refusal(tmp_path, os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    assert "glibc 2.34 or later, and this system has glibc 2.28" in printed and "--system" in printed
