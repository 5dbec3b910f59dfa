"""Checks of the types of a public function's arguments. Each returns the argument in its plain form."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from glpatch.common.errors import InputError


def typed(what: str, value: Any, kinds: type | tuple[type, ...], words: str) -> Any:
    if not isinstance(value, kinds):
        raise InputError(f"{what} must be {words}, not {type(value).__name__}")
    return value


def flag(what: str, value: Any) -> bool:
    return bool(typed(what, value, (int, np.bool_, np.integer, type(None)), "True or False"))


def whole(what: str, value: Any) -> int:
    return int(typed(what, value, (int, np.integer), "a whole number"))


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
    """Accept a number or an array of them, of any shape. Whole numbers stay whole."""
    if not hasattr(value, "ufl_shape"):  # NumPy would index a UFL expression without end
        with suppress(TypeError, ValueError):
            found = np.asarray(value)
            return found if found.dtype.kind in "iu" else found.astype(float, copy=False)
    raise InputError(f"{what} must hold numbers, in rows of one length")


def real(what: str, value: Any) -> float:
    if (found := numbers(what, value)).size != 1:
        raise InputError(f"{what} must be one number")
    return float(found.item())
