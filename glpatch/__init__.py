"""Uncertainty propagation through elliptic PDEs with a few random, nonlinear patches.

The names in `__all__` are the whole public interface. Each is imported on first use, so that
reading a result does not load DOLFINx or MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from glpatch.api import Problem, solve, verify
    from glpatch.chaos.regression import regress
    from glpatch.common.errors import InputError, SolveError
    from glpatch.model.executable import Executable
    from glpatch.results.result import Result
    from glpatch.results.storage import load

__version__ = "0.1.0"
__all__ = [
    "Executable",
    "InputError",
    "Problem",
    "Result",
    "SolveError",
    "load",
    "regress",
    "solve",
    "verify",
]

_MODULES = {
    "Executable": "model.executable",
    "InputError": "common.errors",
    "Problem": "api",
    "Result": "results.result",
    "SolveError": "common.errors",
    "load": "results.storage",
    "regress": "chaos.regression",
    "solve": "api",
    "verify": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'glpatch' has no attribute {name!r}")
    return getattr(import_module(f"glpatch.{_MODULES[name]}"), name)
