"""Small Abaqus decks on a box, for the tests of their import."""

import tomllib
from itertools import product

import numpy as np

_SQUARE = [(0, 0), (2, 0), (2, 2), (0, 2)]
_BRICK = [(*corner, z) for z in (0, 2) for corner in _SQUARE]
_SHAPES = {
    "4": ([_SQUARE], ""),
    "8": ([_SQUARE], "01 12 23 30"),
    "6": ([[_SQUARE[i] for i in corners] for corners in ((1, 2, 0), (3, 0, 2))], "01 12 20"),
    "3D8": ([_BRICK], ""),
    "3D20": ([_BRICK], "01 12 23 30 45 56 67 74 04 15 26 37"),
    "3D6": ([[_BRICK[i + up] for up in (0, 4) for i in corners] for corners in ((1, 2, 0), (3, 0, 2))], ""),
}
"""By the end of a type's name: the elements in a box of side 2, and their edges that have a node."""

STEEL = """*MATERIAL, NAME=Steel
*ELASTIC
200000., 0.25
*DENSITY
0.008
*SOLID SECTION, ELSET=Near, MATERIAL=Steel
*SOLID SECTION, ELSET=Far, MATERIAL=Steel
"""


class Box:
    """Four by two (by two) unit boxes from x = 1, with sets of nodes X0, X1, Y0, ... on its sides.

    The elements are in Near, or from x = 3 on in Far. `distortion` moves the nodes at random.
    """

    def __init__(self, kind, distortion=0.0):
        elements, edges = _SHAPES[
            next(end for end in sorted(_SHAPES, key=len)[::-1] if kind.rstrip("RI").endswith(end))
        ]
        counts = (4, 2, 2)[: len(elements[0][0])]
        numbers = {}
        self.elements = []
        for corner, element in product(np.ndindex(*counts), np.array(elements)):
            nodes = [*element, *((element[int(a)] + element[int(b)]) // 2 for a, b in edges.split())]
            lattice = [tuple(2 * np.array(corner) + node) for node in nodes]
            self.elements.append([numbers.setdefault(node, len(numbers) + 1) for node in lattice])
        self._lattice = np.array(list(numbers)) / 2 + np.eye(len(counts))[0]
        self.points = (
            self._lattice + np.random.default_rng(0).uniform(-1, 1, self._lattice.shape) * distortion
        )
        half = len(self.elements) // 2
        lines = ["*NODE, NSET=All", *(_line(i, *p.round(9)) for i, p in enumerate(self.points, 1))]
        lines.append(f"*ELEMENT, TYPE={kind}, ELSET=Body")
        for number, row in enumerate(self.elements, 1):
            lines.append(_line(number, *row[:15]) + (f",\n{_line(*row[15:])}" if row[15:] else ""))
        lines += ["*ELSET, ELSET=Near, GENERATE", _line(1, half)]
        lines += ["*ELSET, ELSET=Far, GENERATE", _line(half + 1, 2 * half)]
        for axis, column in zip("XYZ", self._lattice.T, strict=False):
            for end, value in enumerate((column.min(), column.max())):
                lines += [f"*NSET, NSET={axis}{end}", *map(str, np.flatnonzero(column == value) + 1)]
        self.text = "\n".join([*lines, ""])

    def node(self, *position):
        return int(np.flatnonzero((self._lattice == position).all(axis=1))[0]) + 1


def _line(*words):
    return ", ".join(map(str, words))


def static(*loads):
    """Return a static step for each text of loads."""
    return "".join(f"*STEP\n*STATIC\n{text}\n*END STEP\n" for text in loads)


def imported(bench, text, *flags):
    """Import a deck to the bench's case, and return its tables."""
    (bench.folder / "deck.inp").write_text(text)
    bench.printed = bench.command("import", bench.folder / "deck.inp", "-o", bench.case, *flags)
    return tomllib.loads(bench.case.read_text("utf-8"))
