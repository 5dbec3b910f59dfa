"""Print what pip must add to a site's own DOLFINx, holding the site's compiled packages fixed."""

import sys
import tomllib
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path

FROM_SITE = ("dolfinx-solver", "fenics-", "mpi4py", "glpatch")
HELD = ("numpy", "scipy", "h5py")


def main(extras: list[str]) -> None:
    for module in ("dolfinx", "petsc4py", "mpi4py"):
        if find_spec(module) is None:
            sys.exit(f"setup: {sys.executable} has no {module}. Load the site's modules first, or set PYTHON")
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + [r for e in extras for r in project["optional-dependencies"][e]]
    print(*(requirement for requirement in wanted if not requirement.startswith(FROM_SITE)), sep="\n")
    for name in HELD:
        with suppress(PackageNotFoundError):
            print(f"{name}=={version(name)}")


if __name__ == "__main__":
    main(sys.argv[1:])
