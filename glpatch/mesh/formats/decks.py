"""What the readers of Abaqus and Nastran input share: included files, and elements that go by number."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from glpatch.common.errors import InputError
from glpatch.common.text import decode
from glpatch.mesh.contents import ElementBlock, Label, Numbering, by_tag
from glpatch.mesh.formats.sizes import whole_file

MAX_INCLUDES = 10_000
"""A few files that each include the next one twice would otherwise never end."""


class DeckFiles:
    """Reads a deck and the files that it includes.

    Attributes:
        open: The files that are being read, from the deck itself to the innermost.
    """

    def __init__(self) -> None:
        self.open: list[Path] = []
        self._count = 0

    def find(self, name: str) -> Path:
        """Return the path of an included file, which is beside the deck or beside a file that leads to it."""
        name = name.strip(" \t\"'").replace("\\", "/")
        places = [including.parent / name for including in (self.open[0], *self.open[:0:-1])]
        path = next((place.resolve() for place in places if place.is_file()), None)
        if path is None:
            raise InputError(f"it includes '{name}', which is missing")
        if path in [including.resolve() for including in self.open]:
            raise InputError(f"'{name}' includes itself")
        self._count += 1
        if self._count > MAX_INCLUDES:
            raise InputError(f"it includes more files than the limit of {MAX_INCLUDES:,}")
        return path

    @contextmanager
    def reading(self, path: Path) -> Iterator[str]:
        """Yield a file's text."""
        self.open.append(path)
        yield decode(whole_file(path))
        self.open.pop()


def in_range(ids: np.ndarray, first: int, last: int, step: int = 1) -> np.ndarray:
    """Return those of the ascending `ids` that a range names. It includes its ends, and may span gaps."""
    if step < 1 or last < first:
        raise InputError(f"a set runs from {first} to {last} in steps of {step}, which is not usable")
    within = ids[np.searchsorted(ids, first) : np.searchsorted(ids, last, "right")]
    return within[(within - first) % step == 0]


class Elements:
    """Finds the elements of blocks by their numbers, which `ids` gives for each block."""

    def __init__(self, blocks: list[ElementBlock], ids: list[np.ndarray]) -> None:
        self._blocks = list(blocks)
        self.numbering = Numbering(np.concatenate(ids or [np.empty(0, dtype=int)]), "element")
        self._starts = np.cumsum([0, *map(len, ids)])

    def find(self, ids: np.ndarray) -> list[tuple[ElementBlock, np.ndarray]]:
        """Return each block that has any of the elements, and their positions in it."""
        positions = self.numbering.known(ids)
        owners = by_tag(np.searchsorted(self._starts, positions, "right") - 1)
        return [(self._blocks[i], positions[which] - self._starts[i]) for i, which in owners.items()]

    def group(self, label: Label, ids: np.ndarray) -> None:
        for block, members in self.find(ids):
            block.add(label, members)
