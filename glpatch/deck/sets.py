"""Names for the nodes, faces and elements that a case must call by name: the deck's own, or else new ones."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import batched, count

import numpy as np

from glpatch.common.errors import InputError
from glpatch.deck.mesh import SIDES, DeckMesh, written
from glpatch.mesh.grid import SIDES as BOX_SIDES
from glpatch.mesh.grid import VERTEX_GROUPS, Grid
from glpatch.mesh.groups import with_node_sets
from glpatch.mesh.space import Space

_PER_LINE = 8


class Sets:
    """Each method returns the name of a group that holds exactly what it is given.

    Attributes:
        added: The lines of input that define the new sets.
    """

    def __init__(self, mesh: DeckMesh) -> None:
        self._mesh = mesh
        self._grid = grid = mesh.grid
        self.added: list[str] = []
        self._taken = {name for _, name in mesh.deck.model.sets} | {n.upper() for n in ("all", *BOX_SIDES)}
        self._cell_groups = dict(grid.cell_groups)

    def own_nodes(self, word: str, points: np.ndarray) -> str | None:
        """Return the group of the deck's set `word`, if a condition on it holds just these points."""
        names = [name for kind in VERTEX_GROUPS for name in getattr(self._grid, kind)]
        name = next((name for name in names if name.upper() == word.upper()), None)
        if name is None or name.isdigit() or name.lower() == "all":
            return None
        return None if len(self._misfits(self._grid, name, points)) else name

    def nodes(self, stem: str, points: np.ndarray) -> list[str]:
        """Add a set of nodes. Vertices that must not pass for the ends of Dirichlet edges need several."""
        misfits = self._misfits_of_new(points)
        parts = [points]
        if len(misfits) and np.isin(points, self._grid.vertices).all():
            parts = self._apart(points)
        elif len(misfits):
            raise InputError(
                f"*BOUNDARY holds the mid-side node {written(self._mesh.node_ids[misfits[0]])}. That is "
                "supported only on the boundary, and with both ends of its edge"
            )
        names = [self._new(stem) for _ in parts]
        for name, part in zip(names, parts, strict=True):
            self._add(f"*NSET, NSET={name}", self._mesh.node_ids[part])
        return names

    def can_hold(self, points: np.ndarray) -> bool:
        """Say whether `nodes` would take these points."""
        return bool(np.isin(points, self._grid.vertices).all()) or not len(self._misfits_of_new(points))

    def _misfits_of_new(self, points: np.ndarray) -> np.ndarray:
        given = int(np.count_nonzero(self._mesh.node_ids))
        bare = replace(self._grid, facet_groups={}, edge_groups={}, point_groups={})
        return self._misfits(with_node_sets(bare, {"new": points}, given), "new", points)

    def _apart(self, points: np.ndarray) -> list[np.ndarray]:
        """Sort vertices into sets of which no cell has two members."""
        grid = self._grid
        colours = np.full(len(grid.points), -1)
        for point in points:
            near = set(colours[grid.cells[grid.cells_at(np.array([point]))]].ravel().tolist())
            colours[point] = next(colour for colour in count() if colour not in near)
        return [np.flatnonzero(colours == colour) for colour in range(colours.max() + 1)]

    def cells(self, candidates: Iterable[str], stem: str, cells: np.ndarray) -> str:
        """Prefer the deck's groups that have one of the names `candidates`, and then any other."""
        preferred = {name.upper() for name in candidates}
        for name in sorted(self._cell_groups, key=lambda name: name.upper() not in preferred):
            if name != "default" and np.array_equal(self._cell_groups[name], cells):
                return name
        name = self._new(stem)
        self._cell_groups[name] = cells
        self._add(f"*ELSET, ELSET={name}", np.unique(self._mesh.element_ids[cells]))
        return name

    def faces(self, stem: str, faces: np.ndarray) -> str:
        grid = self._grid
        wanted = self._mesh.on_boundary(faces, np.ones(len(faces))) > 0
        for name, rows in grid.facet_groups.items():
            is_plain = len(rows) == wanted.sum() and name.lower() != "all"
            if is_plain and np.array_equal(grid.named_facets(name, grid.boundary), wanted):  # type: ignore[arg-type]
                return name
        name = self._new(stem)
        self.added.append(f"*SURFACE, NAME={name}")
        self.added += [f"{self._mesh.spelled(face // SIDES)}, S{face % SIDES}" for face in faces.tolist()]
        return name

    def _misfits(self, grid: Grid, name: str, points: np.ndarray) -> np.ndarray:
        """Return the deck's nodes that either a group or `points` has, but not both."""
        space = Space(grid, grid.degree, 1, grid.cells, len(grid.points))
        dirichlet = space.named_nodes(name)
        dirichlet = np.empty(0, dtype=int) if dirichlet is None else dirichlet
        if name in grid.facet_groups:
            dirichlet = np.union1d(
                dirichlet, space.facet_nodes(grid.boundary[grid.named_facets(name, grid.boundary)])
            )
        return np.setxor1d(dirichlet[self._mesh.node_ids[dirichlet] > 0], points)

    def _new(self, stem: str) -> str:
        stem = re.sub(r"\W", "_", stem, flags=re.ASCII)
        names = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
        name = next(name for name in names if name.upper() not in self._taken)
        self._taken.add(name.upper())
        return name

    def _add(self, keyword: str, ids: np.ndarray) -> None:
        self.added.append(keyword)
        self.added += [", ".join(line) for line in batched(map(self._mesh.spelled, ids.tolist()), _PER_LINE)]
