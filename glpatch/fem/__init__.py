"""Forms and their assembly. Only this package imports DOLFINx."""

import glpatch.linalg  # noqa: F401 - loads the MPI of the DOLFINx wheel first
