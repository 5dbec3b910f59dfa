"""What the readers of Abaqus and Nastran input share: included files, and elements that go by number."""

import re
from pathlib import Path

import numpy as np

from glpatch.common.errors import InputError
from glpatch.common.text import decode
from glpatch.mesh.contents import Block, Label, Numbering, by_tag
from glpatch.mesh.grid import MAX_CELLS


def included(path: Path, statement: re.Pattern[str], within: tuple[Path, ...] = ()) -> str:
    """Return a file's text, with each `statement` replaced by the file that its group "name" names."""

    def text(found: re.Match[str]) -> str:
        name = re.sub(r"\s*\n\s*", "", found["name"]).strip(" \t\"'").replace("\\", "/")
        places = [folder.parent / name for folder in (*within[:1], path)]
        other = next((place.resolve() for place in places if place.is_file()), None)
        if other is None:
            raise InputError(f"it includes '{name}', which is missing")
        if other in (*within, path.resolve()):
            raise InputError(f"'{name}' includes itself")
        kept = found.groupdict().get("kept")
        return (f"{kept}{found['more']}\n" if kept else "") + included(
            other, statement, (*within, path.resolve())
        )

    return statement.sub(text, decode(path.read_bytes()))


def span(first: int, last: int, step: int = 1) -> np.ndarray:
    """Return the numbers from `first` to `last`, both included."""
    if step < 1 or (last - first) // step > 10 * MAX_CELLS:
        raise InputError(f"a set runs from {first} to {last} in steps of {step}, which is not usable")
    return np.arange(first, last + 1, step)


class Elements:
    """Finds the elements of blocks by their numbers, which `ids` gives for each block."""

    def __init__(self, blocks: list[Block], ids: list[np.ndarray]) -> None:
        self._blocks = list(blocks)
        self._numbering = Numbering(np.concatenate(ids or [np.empty(0, dtype=int)]), "element")
        self._starts = np.cumsum([0, *map(len, ids)])

    def find(self, ids: np.ndarray) -> list[tuple[Block, np.ndarray]]:
        """Return each block that has any of the elements, and their positions in it."""
        positions = self._numbering.known(ids)
        owners = by_tag(np.searchsorted(self._starts, positions, "right") - 1)
        return [(self._blocks[i], positions[which] - self._starts[i]) for i, which in owners.items()]

    def group(self, label: Label, ids: np.ndarray) -> None:
        for block, members in self.find(ids):
            block.groups[label] = members
