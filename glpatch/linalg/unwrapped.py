"""The few functions of PETSc's interface to MUMPS that petsc4py does not wrap."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from petsc4py import PETSc

_POINTER = ctypes.c_void_p
_INDEX = np.ctypeslib.as_ctypes_type(PETSc.IntType)
_ARGUMENTS = {
    "MatFactorSetSchurIS": [_POINTER] * 2,
    "MatFactorGetSchurComplement": [_POINTER] * 3,
    "MatFactorRestoreSchurComplement": [_POINTER, _POINTER, ctypes.c_int],
    "MatCopy": [_POINTER, _POINTER, ctypes.c_int],
    "MatMumpsSetBlk": [_POINTER, _INDEX, _POINTER, _POINTER],
}


@cache
def _function(name: str) -> Any:
    """Return a function of the PETSc library. If that lacks it, return one that reports an error code."""
    try:
        function = getattr(ctypes.CDLL(PETSc.__file__), name)
    except (OSError, AttributeError):
        return lambda *_: 1
    function.argtypes = _ARGUMENTS[name]
    return function


def set_blocks(factors: Any, starts: np.ndarray) -> bool:
    """Name the runs of unknowns that MUMPS is to order as one, and say whether PETSc can.

    Args:
        starts: The first unknown of each run, and last the number of unknowns.
    """
    from_one = (starts + 1).astype(PETSc.IntType)
    return not _function("MatMumpsSetBlk")(factors.handle, len(starts) - 1, None, from_one.ctypes.data)


def keep_unknowns(factors: Any, count: int) -> bool:
    """Have the factorisation stop before the first `count` unknowns, and say whether PETSc can."""
    unknowns = PETSc.IS().createGeneral(np.arange(count, dtype=PETSc.IntType), comm=PETSc.COMM_SELF)
    return not _function("MatFactorSetSchurIS")(factors.handle, unknowns.handle)


def copy_complement(factors: Any, complement: np.ndarray) -> None:
    """Fill in the Schur complement on those unknowns, in Fortran's order. Leave it if there is none."""
    found = _POINTER()
    if _function("MatFactorGetSchurComplement")(factors.handle, ctypes.byref(found), None):
        return
    copy = PETSc.Mat().createDense(complement.shape, array=complement, comm=PETSc.COMM_SELF)
    _function("MatCopy")(found, copy.handle, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    _function("MatFactorRestoreSchurComplement")(factors.handle, ctypes.byref(found), 0)
