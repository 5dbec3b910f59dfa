"""Digests of what decides a case's solves, whatever the layout of its text."""

import hashlib
import json
import tomllib
from collections.abc import Mapping
from typing import Any

from glpatch.case.reading import Case
from glpatch.mesh.grid import Grid

_BESIDE_THE_EQUATIONS = ("title", "solver", "variables", "correlation", "quantity")
_BESIDE_THE_VALUE = ("name", "limit", "lower_limit", "tolerance", "unit")


def _digest(data: Any) -> str:
    plain = json.loads(json.dumps(data), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _equations(text: str) -> dict[str, Any]:
    return {key: value for key, value in tomllib.loads(text).items() if key not in _BESIDE_THE_EQUATIONS}


def _arrays(grid: Grid, kinds: tuple[str, ...]) -> dict[str, str]:
    arrays = {"points": grid.points, "cells": grid.cells}
    arrays |= {f"{kind} {name}": rows for kind in kinds for name, rows in getattr(grid, kind).items()}
    return {name: hashlib.sha256(array.astype(float).tobytes()).hexdigest() for name, array in arrays.items()}


def equations_digest(case: Case) -> str:
    """Digest the meshes, the equations and the values that are held fixed."""
    kinds = "cell_groups", "facet_groups", "edge_groups", "point_groups"
    meshes = {name: _arrays(grid, kinds) for name, grid in case.files.items()}
    return _digest([_equations(case.text), case.variables.fixed, meshes])


def quantities_digest(case: Case) -> str:
    tables = tomllib.loads(case.text).get("quantity", [])
    return _digest([{key: value for key, value in t.items() if key not in _BESIDE_THE_VALUE} for t in tables])


def same_equations(case: Case, text: str, meshes: Mapping[str, Grid]) -> bool:
    """Compare with the case in a file of format 1, whose meshes may lack some groups."""
    if case.variables.fixed or _digest(_equations(text)) != _digest(_equations(case.text)):
        return False
    kinds = "cell_groups", "facet_groups"
    return meshes.keys() == case.files.keys() and all(
        _arrays(grid, kinds).items() <= _arrays(case.files[name], kinds).items()
        for name, grid in meshes.items()
    )
