"""A table of noisy readings of a result's quantities."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from glpatch.case.decimals import is_number, numbers
from glpatch.case.rows import find_header, folded, is_heading, rows
from glpatch.common.errors import InputError, concerning, suggestion
from glpatch.common.files import read_limited
from glpatch.common.text import decode

_MOST_BYTES = 1_000_000
_COLUMNS = ("quantity", "value", "noise")


@dataclass(frozen=True)
class Observation:
    """One reading. `noise` is the standard deviation of its error, which is normal and independent."""

    quantity: str
    value: float
    noise: float


def read_observations(path: Path, quantities: Collection[str]) -> list[Observation]:
    """Read a table with the columns quantity, value and noise, in any order and beside any others."""
    with concerning(str(path)):
        lines = decode(read_limited(path, _MOST_BYTES, "table of readings")).split("\n")
        header = find_header(lines, "value", is_number)
        positions = []
        for column in _COLUMNS:
            found = [i for i, cell in enumerate(header.cells) if is_heading(cell, column)]
            if len(found) != 1:
                raise InputError(
                    f"line {header.line} must have one column each named quantity, value and noise, "
                    f"and has {len(found)} named {column}"
                )
            positions += found
        table = [
            (line, cells)
            for line, cells in rows(lines, header.separator, header.line)
            if any(cells) and (cells[0] in quantities or not cells[0].startswith("#"))
        ]
        if not table:
            raise InputError("it has no readings under its header")
        for line, cells in table:
            if len(cells) <= max(positions) or any(cells[len(header.cells) :]):
                raise InputError(
                    f"line {line} has {len(cells)} cells, and the header has {len(header.cells)}"
                )
            for column, position in zip(_COLUMNS[1:], positions[1:], strict=True):
                if not is_number(cells[position]):
                    raise InputError(f"line {line}: the {column}, '{cells[position][:40]}', is not a number")
        others = [cells[position] for _, cells in table for position in positions[1:]]
        values, noises = (
            numbers([(line, cells[position]) for line, cells in table], None, others, header.separator)
            for position in positions[1:]
        )
        observations = []
        for (line, cells), value, noise in zip(table, values.tolist(), noises.tolist(), strict=True):
            with concerning(f"line {line}"):
                if noise <= 0:
                    raise InputError(
                        f"the noise is a standard deviation, and must be positive, not {noise:g}"
                    )
                observations.append(Observation(_named(cells[positions[0]], quantities), value, noise))
        return observations


def _named(cell: str, quantities: Collection[str]) -> str:
    alike = [cell] if cell in quantities else [name for name in quantities if folded(name) == folded(cell)]
    if len(alike) != 1:
        raise InputError(f"the result has no quantity '{cell}'. {suggestion(cell, quantities)}")
    return alike[0]
