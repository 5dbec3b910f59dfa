"""Warning of a gradient that is read in cells through which a coefficient jumps."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from glpatch.chaos.basis import Basis
from glpatch.common.errors import place
from glpatch.model.quantity import QuantityPart
from glpatch.model.reading import Named, Reading, distinct

_CELLS_AT_ONCE = 2048
_NAMED = 3
"""The most quantities that get a warning each."""


def cut_cell_warnings(quantities: Sequence[QuantityPart], basis: Basis) -> list[str]:
    """Such a cell has the mean strain of two materials, so its stress is that of neither, on any mesh."""
    medians, warnings = dict(zip(basis.names, basis.median[:, None], strict=True)), []
    for part in quantities:
        found = (_cut_cell(reading, medians) for reading in (part.extreme.readings if part.extreme else ()))
        if (point := next((point for point in found if point is not None), None)) is not None:
            warnings.append(
                f"quantity '{part.name}' takes a gradient in the cell at {place(point)}, through which a "
                "comparison changes. If a coefficient jumps there, the value can be wrong by the whole "
                "contrast, however fine the mesh. Make the mesh follow the jump"
            )
    if len(warnings) > _NAMED:
        warnings[_NAMED:] = [f"the same holds for {len(warnings) - _NAMED:,} more quantities"]
    return warnings


def _cut_cell(reading: Reading, named: Named) -> np.ndarray | None:
    """Return the middle of a cell whose nodes, seen from inside, lie on both sides of a jump."""
    jumps = [node.value for node in distinct([reading.expression]) if node.op == "inside"]
    at_nodes = replace(reading, reference=None)
    count = len(at_nodes.points)
    for jump, start in product(jumps, range(0, len(reading.cells), _CELLS_AT_ONCE)):
        cells = reading.cells[start : start + _CELLS_AT_ONCE]
        probe = at_nodes.inside(jump, cells.repeat(count), np.tile(np.arange(count), len(cells)))
        cut = np.ptp(probe.without_unknowns(named).reshape(-1, count), axis=1) > 0
        if cut.any():
            return probe.coordinates.reshape(len(cells), count, -1)[cut.argmax()].mean(axis=0)
    return None
