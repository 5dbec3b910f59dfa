"""Refusing a term that is nonlinear in the domain, with the patch that would hold it."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from glpatch.case.expressions import Node
from glpatch.case.physics.given import Nonlinear
from glpatch.case.schema import DomainTable
from glpatch.case.sites import Sites, batches, of_place
from glpatch.common.errors import InputError
from glpatch.mesh.grid import Grid
from glpatch.mesh.space import Space

_DEGREE = 4
"""Of the quadrature points at which the term is looked for."""
_COMPANIONS = {"yield_stress": ["hardening"]}
"""Keys that must move with another."""


def refusal(term: Nonlinear, table: DomainTable, grid: Grid) -> InputError:
    cells = _cells(term, grid)
    lower, upper = grid.boxes[0][cells].min(axis=0), grid.boxes[1][cells].max(axis=0)
    box = [[float(f"{x:.9g}") for x in corner] for corner in (lower, upper)]
    if term.boundary:
        moved = {"boundary": [term.boundary.model_dump(exclude_unset=True)]}
    else:
        moved = table.model_dump(include={term.key, *_COMPANIONS.get(term.key, [])}, exclude_unset=True)
    lines = [
        f"{key} = {_toml(value)}"
        for key, value in {"name": "nonlinear", "mesh": {"box": box}, **moved}.items()
    ]
    return InputError(
        f"{term.key} is nonlinear in u, but the domain must be linear. Put a patch where it acts, "
        'and leave only a linear term in [domain], or else set patches = "auto" under [solver]:'
        "\n\n[[patch]]\n" + "\n".join(lines)
    )


def _cells(term: Nonlinear, grid: Grid) -> np.ndarray:
    """Return the cells in which the term is nonlinear, or all of them if it shows in none."""
    every = np.arange(len(grid.cells))
    if term.boundary:
        marks = [grid.named_facets(name, grid.boundary) for name in term.boundary.on]
        found = [grid.boundary[marked] // grid.facets_per_cell for marked in marks if marked is not None]
    else:
        space = Space(grid, grid.degree, 1, grid.cells, len(grid.points))
        groups = {name: grid.named_cells(name) for name in term.node.groups}
        found = [s.cells[_acts(term.node, s).any(axis=1)] for s in batches(space, groups, every, _DEGREE)]
    cells = np.concatenate([every[:0], *found])
    return cells if len(cells) else every


def _acts(node: Node, sites: Sites) -> np.ndarray:
    """Mark the sites at which no factor or test of the place switches off the dependence on u."""
    acts: dict[Node, Any] = {}
    for part in node.walk():
        if not part.order_in_u() or not part.args:
            acts[part] = bool(part.order_in_u())
        elif part.op == "where" and of_place(part.args[0]):
            test, yes, no = part.args
            acts[part] = np.where(sites.evaluate(test, {}), acts[yes], acts[no])
        else:
            acts[part] = sum(acts[arg] for arg in part.args) > 0
            if part.op == "*":
                acts[part] = acts[part] & _nonzero(part, sites)
    return np.broadcast_to(acts[node], (len(sites.cells), len(sites.weights)))


def _nonzero(node: Node, sites: Sites) -> Any:
    if of_place(node):
        return sites.evaluate(node, {}) != 0
    return _nonzero(node.args[0], sites) & _nonzero(node.args[1], sites) if node.op == "*" else True


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        keys = [key if key.isidentifier() and key.isascii() else _toml(key) for key in value]
        return "{ " + ", ".join(f"{k} = {_toml(v)}" for k, v in zip(keys, value.values(), strict=True)) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
