"""Warnings of postprocessors that no tolerance can make right."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from glpatch.case.expressions import UNKNOWN, Node
from glpatch.chaos.basis import Basis
from glpatch.common.errors import place
from glpatch.model.integral import SummedPostprocessor
from glpatch.model.jumps import is_mask, is_placed
from glpatch.model.pointwise import INWARD
from glpatch.model.postprocessor import Derived, Postprocessor
from glpatch.model.probe import Named
from glpatch.model.quantity import QuantityPart

_CELLS, _FEWEST_CELLS = 8000, 32
"""About so many cells are looked at for one quantity, and so many at least in each region."""
_SCORES = (0.0, -0.9, 1.3)
"""The variables are tried at these normal scores, since a random jump may leave the mesh's lines."""
_MATTERS = 0.1
"""A coefficient that changes by a smaller share of itself in a cell does little harm."""
_FLAT, _STEEP = 0.01, 0.5
"""On the way inside, a smooth coefficient makes between these shares of its change in the cell."""
_NAMED = 3
"""The most warnings of one kind."""


def postprocessor_warnings(quantities: Sequence[QuantityPart], derived: Derived, basis: Basis) -> list[str]:
    """Return a warning for each extreme or derived field that no tolerance can make right."""
    scores = np.repeat(np.array(_SCORES)[:, None], len(basis), axis=1)
    scores[:, 1::2] *= np.sqrt(0.5)  # or a difference of two like variables would never move
    named = dict(zip(basis.names, basis.marginals(scores).T, strict=True))
    read = {f"quantity '{part.name}'": part.extreme.postprocessors for part in quantities if part.extreme}
    read = {name: some for name, some in read.items() if not isinstance(some[0], SummedPostprocessor)}
    empty = [f"{name} is masked out at every node" for name, some in read.items() if _empty(some, named)]
    # The fields of one physics all have the same coefficients.
    read |= {f"the field {name}": tuple(some) for name, some in list(derived.fields.items())[:1]}
    steps = [
        f"{name} takes a gradient in the cell at {place(point)}, where a coefficient makes a step that the "
        "mesh does not follow. There it can be wrong by the whole contrast. Put the step on a fixed line of "
        "the mesh, and write it as a comparison or by groups"
        for name, some in read.items()
        if (point := next(_stepped_cells(some, named), None)) is not None
    ]
    return [*_first(empty), *_first(steps)]


def _first(warnings: list[str]) -> list[str]:
    more = len(warnings) - _NAMED
    return warnings if more <= 0 else [*warnings[:_NAMED], f"the same holds for {more:,} more"]


def _masks(node: Node) -> Iterator[Node]:
    """Yield the masks that make an expression 0."""
    if is_mask(node) or (node.op == "inside" and any(_masks(node.args[0]))):
        yield node
    elif node.op in ("*", "shared"):
        yield from (mask for arg in node.args for mask in _masks(arg))
    elif node.op == "where" and node.args[2].is_zero and not node.args[0].names & UNKNOWN:
        yield node.args[0]


def _empty(postprocessors: Sequence[Postprocessor], named: Named) -> bool:
    """Say whether each postprocessor has a factor that is a mask, and 0 wherever it is read."""

    def picks_none(postprocessor: Postprocessor, mask: Node) -> bool:
        fixed = all(name not in named and name not in postprocessor.fields for name in mask.names)
        return fixed and not any(
            probe.without_unknowns({}).any() for probe in postprocessor.at_places(mask, 0)
        )

    return all(any(picks_none(each, mask) for mask in _masks(each.expression)) for each in postprocessors)


def _coefficients(postprocessor: Postprocessor) -> Iterator[Node]:
    """Yield the largest parts of an expression that depend on the position but not on u, less its masks."""
    parents = (node for node in postprocessor.expression.walk() if node.names & UNKNOWN)
    for part in dict.fromkeys(arg for node in parents for arg in node.args):
        if not part.names & UNKNOWN and is_placed(part, postprocessor.fields) and not any(_masks(part)):
            yield part


def _stepped_cells(postprocessors: Sequence[Postprocessor], named: Named) -> Iterator[np.ndarray]:
    """Yield the middles of cells that have the mean strain of two materials, and the stress of neither."""
    total = sum(len(postprocessor.cells) for postprocessor in postprocessors)
    for postprocessor in (postprocessor for postprocessor in postprocessors if postprocessor.has_gradient):
        stride = max(1, min(total // _CELLS, len(postprocessor.cells) // _FEWEST_CELLS))
        cells = postprocessor.cells[::stride]
        if stride > 1:  # every so many could be one column of a grid
            cells = np.random.default_rng(0).choice(postprocessor.cells, len(cells), replace=False)
        nodes = replace(postprocessor, reference=None)
        count = len(nodes.points)
        places = cells.repeat(count), np.tile(np.arange(count), len(cells))
        for coefficient in _coefficients(postprocessor):
            probes = [nodes.inside(coefficient, *places, depth) for depth in (0, INWARD, 1)]
            with np.errstate(all="ignore"):
                values = [probe.without_unknowns(named).reshape(len(cells), count, -1) for probe in probes]
                spread = np.ptp(values, axis=(0, 2))
                size = np.abs(values).max(axis=(0, 2))
                share = np.abs(values[1] - values[0]).max(axis=1) / spread
            if not any(is_mask(part) or part.op == "sign" for part in coefficient.walk()):
                size = size.max(axis=0)  # the foot of a ramp is steep beside its own values, and harmless
            stepped = ((spread > _MATTERS * size) & ((share < _FLAT) | (share > _STEEP))).any(axis=1)
            yield from probes[2].coordinates[::count][stepped]
