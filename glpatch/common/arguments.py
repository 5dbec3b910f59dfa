"""Checks of the types of a public function's arguments. Each returns the argument in its plain form."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from glpatch.common.errors import InputError


def typed(what: str, value: Any, kinds: type | tuple[type, ...], words: str) -> Any:
    if not isinstance(value, kinds):
        raise InputError(f"{what} must be {words}, not {type(value).__name__}")
    return value


def flag(what: str, value: Any) -> bool:
    return bool(typed(what, value, (int, np.bool_, np.integer, type(None)), "True or False"))


def listed(what: str, value: Any) -> list[Any]:
    if isinstance(value, str | bytes) or not isinstance(value, Iterable) or hasattr(value, "ufl_shape"):
        raise InputError(f"{what} must be a list, not {type(value).__name__}")
    return list(value)


def names(what: str, value: Any) -> list[str]:
    found = listed(what, value)
    if not all(isinstance(name, str) and name for name in found) or len(set(found)) < len(found):
        raise InputError(f"{what} must be a list of different names")
    return found


def by_name(what: str, value: Any) -> dict[str, Any]:
    """None stands for an empty dictionary."""
    found = {} if value is None else dict(typed(what, value, Mapping, "a dictionary by name"))
    for key in found:
        if not key or not isinstance(key, str):
            raise InputError(f"the keys of {what} must be names, not {key!r}")
    return found


def numbers(what: str, value: Any) -> np.ndarray:
    """Accept a number or nested lists of them, of any shape."""
    if hasattr(value, "ufl_shape"):  # NumPy would index it without end
        raise InputError(f"{what} must hold numbers")
    try:
        found = np.asarray(value)
    except ValueError:
        raise InputError(f"the rows of {what} must all have the same length") from None
    if found.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold numbers")
    return found
