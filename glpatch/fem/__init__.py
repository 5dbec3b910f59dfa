"""Forms and their assembly. Only this package imports DOLFINx.

`from_case` and `from_ufl` each give a `specification.Specification`, which `build` turns into the model.
"""

import glpatch.linalg  # noqa: F401 - loads the MPI of the DOLFINx wheel first
