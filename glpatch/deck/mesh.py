"""A deck's mesh as a grid, and where the deck's nodes, elements and faces lie in that grid."""

from functools import cached_property
from pathlib import Path

import numpy as np

from glpatch.common.errors import InputError, concerning
from glpatch.mesh.contents import KINDS, Numbering
from glpatch.mesh.files import make_grid
from glpatch.mesh.formats.abaqus import FACES, Deck
from glpatch.mesh.formats.abaqus_keywords import DataLine, read_keywords
from glpatch.mesh.grid import row_labels

SIDES = 8
"""A face is numbered SIDES * (its element's number) + (its side, from 1)."""


class DeckMesh:
    """Reads a deck.

    Attributes:
        keywords: All of the deck's.
        deck: Its sets, and the keywords that are no part of the mesh.
        grid: As a case that names the deck has it.
        node_ids: The deck's number of each of the grid's points, or 0 for a point that glpatch added.
        element_ids: The deck's number of each cell. The pieces of a split element share it.
    """

    def __init__(self, path: Path) -> None:
        self.keywords = read_keywords(path)
        self.deck = Deck(self.keywords)
        contents = self.deck.contents(only_mesh=False)
        self.grid = make_grid(contents)
        rows = np.vstack([block.rows for block in contents.cell_blocks])
        used = np.unique(rows)
        given = np.concatenate([table[:, 0] for table in self.deck.model.nodes]).astype(np.int64)
        self.node_ids = np.pad(given, (0, len(contents.points) - len(given)))[used]
        labels = row_labels(np.vstack([rows, used[self.grid.cells]]))
        ids = np.concatenate([block.ids for block in contents.cell_blocks if block.ids is not None])
        self.element_ids = ids[Numbering(labels[: len(rows)]).find(labels[len(rows) :])]
        self._points = Numbering(self.node_ids)
        self._by_element = np.argsort(self.element_ids, kind="stable")
        self._elements = self.element_ids[self._by_element]

    def ids(self, kind: str, word: str) -> np.ndarray:
        """Return the numbers that a word stands for. `kind` is "NSET" or "ELSET"."""
        return np.unique(self._as_listed(kind, word))

    def loaded_ids(self, kind: str, word: str) -> np.ndarray:
        """Return the same for a load on each member, which refuses a set that lists one twice."""
        ids = np.sort(self._as_listed(kind, word))
        _require_once(ids, word, "node" if kind == "NSET" else "element")
        return ids

    def _as_listed(self, kind: str, word: str) -> np.ndarray:
        model = self.deck.model
        try:
            return model.ids(kind, [word], self._lone_instance if word.isdigit() else "")
        except InputError:
            if not self._lone_instance:
                raise
            return model.ids(kind, [word], self._lone_instance)

    @cached_property
    def _lone_instance(self) -> str:
        """The name of the instance that has all the nodes, if one has. CalculiX does not write it."""
        model = self.deck.model
        if len(model.offsets) != 1:
            return ""
        ((name, offset),) = model.offsets.items()
        return name if all((table[:, 0] > offset).all() for table in model.nodes) else ""

    def points(self, line: DataLine, loaded: bool = False) -> np.ndarray:
        """Return the points that a line's first word names. If `loaded`, each must belong to a cell."""
        with concerning(str(line.place)):
            ids = (self.loaded_ids if loaded else self.ids)("NSET", line.words[0])
            points = self._points.find(ids[ids > 0])
            if loaded and (points < 0).any():
                raise InputError(f"node {written(ids[ids > 0][points < 0][0])} belongs to no solid element")
        return points[points >= 0]

    def cells(self, ids: np.ndarray) -> np.ndarray:
        """Return the cells of the elements with these numbers, which must all be solid."""
        starts = np.searchsorted(self._elements, ids)
        counts = np.searchsorted(self._elements, ids, "right") - starts
        if not counts.all():
            raise InputError(f"element {written(ids[counts.argmin()])} is no solid element of the mesh")
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return self._by_element[np.repeat(starts, counts) + within]

    def surface(self, name: str) -> np.ndarray:
        """Return the numbers of the faces of a loaded *SURFACE."""
        sets = self.deck.model.sets
        members = sets.get(("SURFACE", name.upper())) or sets.get(("SHORT SURFACE", name.upper()))
        if not members:
            raise InputError(f"it has no surface of elements called '{name}'")
        parts = []
        for ids, side in members:
            if side[:1] == "S" and side[1:].isdigit():
                parts.append(self.faces(ids, int(side[1:])))
            elif not side:  # all the free faces
                parts.append(self._faces[np.isin(self._faces // SIDES, ids)])
            else:
                raise InputError(f"the surface '{name}' has the side {side}, which no solid element has")
        faces = np.sort(np.concatenate(parts))
        _require_once(faces, name, "a face of element", SIDES)
        return faces

    def faces(self, ids: np.ndarray, side: int) -> np.ndarray:
        """Return the numbers of one side of some elements, which must lie on the boundary."""
        faces = ids * SIDES + side
        is_outer = (self._known_faces.find(faces) >= 0) & (0 < side < SIDES)
        if not is_outer.all():
            element = written(ids[is_outer.argmin()])
            raise InputError(f"side {side} of element {element} is not on the boundary of the mesh")
        return faces

    def on_boundary(self, faces: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Give each of the grid's boundary facets the sum of the `values` (faces, ...) of its face."""
        distinct, number = np.unique(faces, return_inverse=True)
        sums = np.zeros((len(distinct) + 1, *values.shape[1:]))  # the last is for the faces with none
        np.add.at(sums, number, values)
        return sums[Numbering(distinct).find(self._faces)]

    @cached_property
    def _known_faces(self) -> Numbering:
        return Numbering(self._faces)

    @cached_property
    def _faces(self) -> np.ndarray:
        """The deck's face that each of the grid's boundary facets is, or is a half of."""
        grid = self.grid
        elements = self.element_ids[grid.boundary // grid.facets_per_cell]
        corners = self.node_ids[grid.facet_vertices(grid.boundary)]
        tables = self.deck.model.elements
        faces = elements * SIDES
        for kind in {kind for kind, _ in tables if KINDS[kind.shape].dimension == grid.dimension}:
            rows = np.vstack([table for other, table in tables if other == kind])
            positions = Numbering(rows[:, 0]).find(elements)
            own = np.flatnonzero(positions >= 0)
            nodes = rows[positions[own], 1:]
            for side, face in enumerate(FACES[kind.shape], 1):
                is_within = (corners[own, :, None] == nodes[:, None, face]).any(axis=2).all(axis=1)
                faces[own[is_within]] = elements[own[is_within]] * SIDES + side
        return faces

    def spelled(self, number: int) -> str:
        """Write the number of a node or an element as a set does, after the name of any instance."""
        offsets = self.deck.model.offsets.items()
        instance = next((name for name, offset in offsets if offset == number - written(number)), "")
        return f"{instance}.{written(number)}" if instance else str(number)


def _require_once(members: np.ndarray, name: str, noun: str, per_number: int = 1) -> None:
    """Refuse a loaded set whose ascending `members` repeat. A member is `per_number` times its number."""
    repeated = members[1:][np.diff(members) == 0]
    if len(repeated):
        raise InputError(
            f"'{name}' lists {noun} {written(repeated[0] // per_number)} more than once. CalculiX loads it "
            "each time, and Abaqus once. List it only once"
        )


def written(number: int) -> int:
    """Return the number that a node or an element has in its part."""
    return int(number) % 2**32
