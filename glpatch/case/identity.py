"""Digests of what decides a case's solves, whatever the layout of its text."""

import hashlib
import json
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from glpatch.case.mesh_table import DECK
from glpatch.case.reading import Case
from glpatch.case.temperature import TemperatureMesh
from glpatch.mesh.grid import Grid

_BESIDE_THE_EQUATIONS = ("title", "solver", "variables", "correlation", "quantity", "placed")
_BESIDE_THE_VALUE = ("name", "limit", "lower_limit", "tolerance", "unit", "allowed")
_GROUPS = ("cell_groups", "facet_groups", "edge_groups", "point_groups")


def _digest(data: Any) -> str:
    plain = json.loads(json.dumps(data), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _equations(text: str) -> dict[str, Any]:
    return {key: value for key, value in tomllib.loads(text).items() if key not in _BESIDE_THE_EQUATIONS}


def _arrays(grid: Grid, kinds: tuple[str, ...]) -> dict[str, str]:
    arrays = {"points": grid.points, "cells": grid.cells}
    arrays |= {f"{kind} {name}": rows for kind in kinds for name, rows in getattr(grid, kind).items()}
    for number, loads in grid.steps.items():
        arrays |= {f"step {number} {key}": np.asarray(value) for key, value in vars(loads).items()}
    digests = {
        name: hashlib.sha256(array.astype(float).tobytes()).hexdigest() for name, array in arrays.items()
    }
    digests |= {"deck": _digest(grid.deck)} if grid.deck else {}
    return digests | ({"temperature": grid.digest} if isinstance(grid, TemperatureMesh) else {})


def equations_digest(case: Case) -> str:
    """Digest the meshes, the equations and the values that are held fixed."""
    meshes = {name: _arrays(grid, _GROUPS) for name, grid in case.files.items()}
    return _digest([_equations(case.text), case.variables.fixed, meshes])


def quantities_digest(case: Case) -> str:
    tables = tomllib.loads(case.text).get("quantity", [])
    return _digest([{key: value for key, value in t.items() if key not in _BESIDE_THE_VALUE} for t in tables])


def differences(case: Case, text: str, meshes: Mapping[str, Grid]) -> list[str]:
    """Name what `equations_digest` covers and differs from the earlier case with that text and meshes."""
    earlier = _entries(text)
    present = _entries(case.text)
    if "refined.levels" not in present:  # the earlier run chose them, and not its user
        earlier.pop("refined.levels", None)
    found = changes(earlier, present)
    for name in sorted(meshes.keys() & case.files.keys()):
        if _arrays(meshes[name], _GROUPS) != _arrays(case.files[name], _GROUPS):
            what = "temperature" if isinstance(meshes[name], TemperatureMesh) else "mesh"
            what += " or a step" * bool(meshes[name].steps)
            what = "deck" if meshes[name].deck else what
            found.append(f"the {what} in '{name.removeprefix(DECK)}' has changed")
    return found


def _entries(text: str) -> dict[str, Any]:
    variables = tomllib.loads(text).get("variables", {})
    fixed = {name: value for name, value in variables.items() if not isinstance(value, dict)}
    return fixed_entries(fixed) | dict(_flattened("", _equations(text)))


def _flattened(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the values inside nested tables, each with a key such as `patch[2].diffusion`."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flattened(f"{key}.{name}" if key else name, inner)
    elif isinstance(value, list) and any(isinstance(inner, dict) for inner in value):
        for number, inner in enumerate(value, 1):
            yield from _flattened(f"{key}[{number}]", inner)
    else:
        yield key, value


def fixed_entries(fixed: Mapping[str, float]) -> dict[str, float]:
    return {f"the fixed value of '{name}'": value for name, value in fixed.items()}


def changes(earlier: Mapping[str, Any], present: Mapping[str, Any]) -> list[str]:
    """Put each difference between two tables into words."""

    def shown(table: Mapping[str, Any], key: str) -> str:
        return repr(table[key]) if key in table else "not set"

    return [
        f"{key} was {shown(earlier, key)} and is now {shown(present, key)}"
        for key in {**earlier, **present}
        if earlier.get(key) != present.get(key)
    ]


def same_equations(case: Case, text: str, meshes: Mapping[str, Grid]) -> bool:
    """Compare with the case in a file of format 1, whose meshes may lack some groups."""
    if case.variables.fixed or _digest(_equations(text)) != _digest(_equations(case.text)):
        return False
    kinds = "cell_groups", "facet_groups"
    return meshes.keys() == case.files.keys() and all(
        _arrays(grid, kinds).items() <= _arrays(case.files[name], kinds).items()
        for name, grid in meshes.items()
    )
