"""What a mesh file holds, in the one form that every reader returns."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from glpatch.common.errors import InputError


@dataclass(frozen=True)
class Kind:
    """A shape of element, in VTK's order.

    Attributes:
        higher: The nodes of the complete quadratic element after its vertices, each as the vertices whose
            centre it is. An incomplete element has the first few.
        sides: The vertices of each facet, in order round it.
    """

    dimension: int
    vertices: int
    higher: list[list[int]]
    sides: list[list[int]]


def numbers(words: str) -> list[list[int]]:
    """Read lists of vertices that are written like "01 12 20"."""
    return [list(map(int, word)) for word in words.split()]


KINDS = {
    "point": Kind(0, 1, [], []),
    "line": Kind(1, 2, numbers("01"), numbers("0 1")),
    "triangle": Kind(2, 3, numbers("01 12 20"), numbers("01 12 20")),
    "quadrilateral": Kind(2, 4, numbers("01 12 23 30 0123"), numbers("01 12 23 30")),
    "tetrahedron": Kind(3, 4, numbers("01 12 20 03 13 23"), numbers("013 123 032 021")),
    "pyramid": Kind(3, 5, numbers("01 12 23 30 04 14 24 34 0123"), numbers("014 124 234 304 0321")),
    "prism": Kind(
        3, 6, numbers("01 12 20 34 45 53 03 14 25 0143 1254 2035"), numbers("0143 1254 0352 021 345")
    ),
    "hexahedron": Kind(
        3,
        8,
        numbers("01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567"),
        numbers("0154 1265 2376 0473 0321 4567"),
    ),
}
_LISTED = 40
"""A message lists so many names."""
_SIDE_SHAPES = {1: "point", 2: "line", 3: "triangle", 4: "quadrilateral"}

UPRIGHTS_FIRST = {
    "prism": [*range(9), 12, 13, 14, 9, 10, 11, 15, 16, 17],
    "hexahedron": [*range(12), 16, 17, 18, 19, 12, 13, 14, 15, 23, 24, 25, 26, 21, 22, 20],
}
"""Where VTK's nodes stand in the order of Exodus and Nastran, which list the upright edges before the top."""

type Label = str | int
"""A group's name, or its number. Where a name is made of digits, the name prevails."""


@dataclass
class ElementBlock:
    """Elements of one shape.

    Attributes:
        rows: (elements, nodes), as positions in the points and in VTK's order. An absent mid-side node is -1.
        groups: The positions in `rows` of each group's members.
        tags: Sets of tags, by name. Each gives every element the number of its group.
        outer: Only those of the elements that lie on the mesh's boundary count.
        ids: The numbers that a deck gives the elements. The pieces of one that is split keep its number.
    """

    shape: str
    rows: np.ndarray
    groups: dict[Label, np.ndarray] = field(default_factory=dict)
    tags: dict[str, np.ndarray] = field(default_factory=dict)
    outer: bool = False
    ids: np.ndarray | None = None

    def __post_init__(self) -> None:
        kind = KINDS[self.shape]
        count = self.rows.shape[1]
        edges = sum(len(node) == 2 for node in kind.higher)
        if count - kind.vertices not in (0, edges, len(kind.higher)):
            raise unread_elements(f"{count}-node {self.shape}")

    @property
    def dimension(self) -> int:
        return KINDS[self.shape].dimension

    @property
    def vertices(self) -> np.ndarray:
        return self.rows[:, : KINDS[self.shape].vertices]

    def add(self, label: Label, members: np.ndarray) -> None:
        """Put the elements at these positions in a group."""
        self.groups[label] = np.union1d(self.groups[label], members) if label in self.groups else members


@dataclass
class Contents:
    """A file's points (points, 2 or 3), elements and sets of nodes.

    Attributes:
        repeats: The format lists a cell again for each of its groups, so that a repetition is no mistake.
        advice: What to do, in this format, if the cells are missing.
        sections: What the types of its 2D elements state: a case's `section`, or "shell".
        thicknesses: Those that it gives to groups of 2D cells.
    """

    points: np.ndarray
    blocks: list[ElementBlock]
    node_sets: dict[Label, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    repeats: bool = False
    advice: str = ""
    sections: list[str] = field(default_factory=list)
    thicknesses: dict[str, float] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return max((block.dimension for block in self.blocks if len(block.rows)), default=0)

    @property
    def cell_blocks(self) -> list[ElementBlock]:
        return [block for block in self.blocks if block.dimension == self.dimension and len(block.rows)]

    def renumber(self, number: np.ndarray) -> None:
        """Put point number[i] wherever point i is named."""
        for block in self.blocks:
            block.rows = np.where(block.rows < 0, -1, number[block.rows])
        self.node_sets = {label: number[nodes] for label, nodes in self.node_sets.items()}


def listed(names: Iterable[str]) -> str:
    """Join names in order, for a message."""
    ordered = sorted(names)
    more = f" and {len(ordered) - _LISTED:,} more" if len(ordered) > _LISTED else ""
    return ", ".join(name[:80] for name in ordered[:_LISTED]) + more


def unread_elements(kind: str) -> InputError:
    return InputError(
        f"it has elements that are not read ({kind}). Remesh it with triangles, quadrilaterals, tetrahedra, "
        "hexahedra, prisms or pyramids, of order 1 or 2"
    )


def in_vtk_order(shape: str, rows: np.ndarray, orders: Mapping[str, Sequence[int]]) -> np.ndarray:
    """Reorder elements' nodes. `orders` gives, where a format differs, the place in it of each VTK node."""
    order = orders.get(shape, [])[: rows.shape[1]]
    return rows[:, order] if sorted(order) == list(range(rows.shape[1])) else rows


def side_block(
    rows: np.ndarray, side: Sequence[int], labels: Sequence[Label], outer: bool = False
) -> ElementBlock:
    """Make the block of one side of each element, as members of the groups `labels`."""
    groups = dict.fromkeys(labels, np.arange(len(rows)))
    return ElementBlock(_SIDE_SHAPES[len(side)], rows[:, side], groups, outer=outer)


def by_tag(tags: np.ndarray) -> dict[int, np.ndarray]:
    """Return the positions at which each value stands, in ascending order."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(values.astype(int).tolist(), np.split(order, starts[1:]), strict=False))


def tag_sets(arrays: Mapping[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
    """Keep those of the arrays on `count` elements that hold one whole number for each."""
    return {
        name: array.ravel().astype(np.int64)
        for name, array in arrays.items()
        if name != "gmsh:geometrical" and array.size == count and (array == np.round(array)).all()
        if np.abs(array).max(initial=0) < 2**53
    }


class Numbering:
    """Turns the numbers that a file gives its nodes or elements into positions."""

    def __init__(self, ids: np.ndarray, noun: str = "node") -> None:
        self._order = np.argsort(ids, kind="stable")
        self._noun = noun
        self._ids = ids[self._order]
        self._gapless = len(ids) > 0 and bool((np.diff(self._ids) == 1).all())

    @property
    def ascending(self) -> np.ndarray:
        return self._ids

    def find(self, ids: np.ndarray) -> np.ndarray:
        """Return positions, with -1 for an unknown number. Of two definitions, the last counts."""
        if not len(self._ids):
            return np.full(ids.shape, -1)
        places = ids - self._ids[0] if self._gapless else np.searchsorted(self._ids, ids, "right") - 1
        places = np.clip(places, 0, len(self._ids) - 1)
        return np.where(self._ids[places] == ids, self._order[places], -1)

    def known(self, ids: np.ndarray) -> np.ndarray:
        """Return the positions of the known numbers. A range in a set may span gaps."""
        positions = self.find(ids)
        return positions[positions >= 0]

    def __call__(self, ids: np.ndarray) -> np.ndarray:
        """Return positions. An undefined 0 stands for an absent node, and gives -1."""
        positions = self.find(ids)
        if len(missing := ids[(positions < 0) & (ids != 0)]):
            raise InputError(f"it uses {self._noun} {missing[0] % 2**32}, which it does not define")
        return positions


def runs(values: np.ndarray, layout: Callable[[np.ndarray], tuple[int, slice]]) -> Iterator[np.ndarray]:
    """Cut a stream of records of varying length into tables of like records.

    `layout` is given the stream from a record on. It returns that record's length, and the entries in
    which another record agrees with it if it is of the same kind.
    """
    while len(values):
        width, key = layout(values)
        if not 0 < width <= len(values):
            raise ValueError("a record is cut short")
        table = values[: len(values) // width * width].reshape(-1, width)
        count = 1
        while count < len(table):  # in doubling steps, so that short runs stay cheap
            same = (table[count : 2 * count, key] == table[0, key]).all(axis=1)
            if not same.all():
                count += int(same.argmin())
                break
            count += len(same)
        yield table[:count]
        values = values[count * width :]
