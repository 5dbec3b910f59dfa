"""Check a site's own DOLFINx, and print what pip must add to it without replacing any of its packages.

It runs in the site's Python, where only the standard library is sure to exist.
"""

import os
import re
import sys
import tomllib
from importlib import import_module
from importlib.metadata import PackageNotFoundError, distribution, version
from importlib.util import find_spec
from pathlib import Path
from typing import NoReturn

DOLFINX = (0, 11)
FROM_SITE = ("dolfinx-solver", "fenics-", "mpi4py", "glpatch")
HELD = ("numpy", "scipy", "h5py", "mpi4py", "cffi")
"""DOLFINx, or the site's MPI and HDF5, may be compiled against these."""
REPLACEABLE = ("scipy", "h5py")
"""Where the site's are too old, a newer wheel in glpatch's own environment harms nothing.
It cannot come before one on PYTHONPATH, though."""


def fail(message: str) -> NoReturn:
    sys.exit(f"setup: {message}. See docs/install.md")


def numbers(text: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", text)))


def require_dolfinx() -> None:
    for module in ("dolfinx", "petsc4py", "mpi4py"):
        if find_spec(module) is None:
            fail(f"{sys.executable} has no {module}. Load the site's modules first, or set PYTHON")
    try:
        import_module("mpi4py.MPI")
        found = import_module("dolfinx").__version__
        scalar = import_module("petsc4py.PETSc").ScalarType.__name__
    except ImportError as error:
        fail(f"the DOLFINx of {sys.executable} does not load: {error}")
    if numbers(found)[:2] != DOLFINX:
        age = "old" if numbers(found)[:2] < DOLFINX else "new"
        fail(f"DOLFINx {found} is too {age}: glpatch needs {DOLFINX[0]}.{DOLFINX[1]}. Load another module")
    if scalar != "float64":
        fail(
            f"this DOLFINx computes in {scalar}, and glpatch needs real numbers in double precision. "
            "Load the real build (in DOLFINx's image: source dolfinx-real-mode)"
        )


def held(name: str, requirement: str) -> str:
    """Return the requirement that keeps the site's version of a package, if it has one that will do."""
    try:
        found = version(name)
    except PackageNotFoundError:
        return requirement
    least = re.search(r">=([\d.]+)", requirement)
    if least is None or numbers(found) >= numbers(least[1]):
        return f"{name}=={found}"
    shadows = str(distribution(name).locate_file("")) in os.environ.get("PYTHONPATH", "").split(os.pathsep)
    if name not in REPLACEABLE or shadows:
        fail(
            f"the site's {name} is {found}, and glpatch needs {least[1]} or later. The site's software "
            "relies on it, so it is not replaced: load a newer module, or install without --system"
        )
    return requirement


def main(extras: list[str]) -> None:
    require_dolfinx()
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + [r for e in extras for r in project["optional-dependencies"][e]]
    by_name = {re.split(r"[^\w-]", requirement)[0]: requirement for requirement in wanted}
    for name in HELD:
        by_name[name] = held(name, by_name.get(name, name))
    print(*(line for name, line in by_name.items() if not name.startswith(FROM_SITE)), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
