"""What MUMPS's error codes mean. They are its INFOG(1), which is the same on every rank."""

import re

from glpatch.common.errors import GlpatchError, OutOfMemory

SINGULAR = (-6, -10)
"""In its pattern, and in its values."""
NO_MEMORY = (-5, -7, -13, -19)
NO_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
"""A factorisation with more spare workspace mends these. Some arise only in a solve."""
SPARE_PERCENT: tuple[int, ...] = (30, 300, 3000)
"""The workspace for the pivots that MUMPS delays, on each attempt. This is its ICNTL(14)."""
NO_DISK = -90
"""The files of factors that are kept on disk cannot be written or read."""
_TOO_MANY_EDGES = -51
"""The matrix's graph is too large for an ordering with 32-bit integers."""


def code_in(error: Exception) -> int:
    """Return the code in the message of PETSc's error, or 0 if it has none."""
    found = re.search(r"INFOG\(1\)=\s*(-\d+)", str(error))
    return int(found[1]) if found else 0


def out_of_memory(unknowns: int) -> OutOfMemory:
    return OutOfMemory(
        f"out of memory in the factorisation of {unknowns:,} unknowns. "
        "Give each rank more memory, or use a coarser mesh"
    )


def failure(code: int, unknowns: int) -> GlpatchError:
    """Return the error for a code that no further attempt mends."""
    if code in NO_MEMORY + NO_WORKSPACE:
        return out_of_memory(unknowns)
    advice = "Its manual explains that code"
    if code == NO_DISK:
        advice = "Its temporary files could not be written or read. Set TMPDIR to a disk with more room"
    if code == _TOO_MANY_EDGES:
        advice = (
            'The matrix is too large for 32-bit integers. Use a coarser mesh, or global_solver = "multigrid"'
        )
    return GlpatchError(f"MUMPS failed on {unknowns:,} unknowns with INFOG(1) = {code}. {advice}")
