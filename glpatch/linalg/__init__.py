"""Sparse linear solvers and Newton's method. Only this package imports PETSc."""

from contextlib import suppress
from importlib.util import find_spec

from glpatch.common.errors import GlpatchError

with suppress(ModuleNotFoundError):
    import dolfinx_solver  # noqa: F401 - the DOLFINx wheel must load MPI first; a site's own build has no such module

if find_spec("dolfinx") is None:
    raise GlpatchError(
        "DOLFINx is not installed. Its wheel needs Linux on x86-64 with glibc 2.34 or later; elsewhere, "
        "use a site's or conda-forge's DOLFINx with `scripts/setup --system`. See docs/install.md"
    )
