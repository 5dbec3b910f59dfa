"""From a file's tags, numbers, names and sets of nodes to the groups of a grid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glpatch.common.errors import InputError
from glpatch.mesh.contents import Contents, ElementBlock, Label, by_tag
from glpatch.mesh.elements import entity_nodes
from glpatch.mesh.grid import Grid, row_labels, rows_in

_MOST_TAGS = 100_000  # an array with more values than this numbers the cells, and does not group them


def resolve_tags(contents: Contents, chosen: Sequence[str]) -> dict[str, str]:
    """Turn the blocks' sets of tags into groups. Where a dimension has a `chosen` set, only that counts.

    Returns:
        For each number that means different elements in different sets, the message for whoever uses it.
        Its key is the number after "cells " or "facets ".
    """
    names = list(dict.fromkeys(name for block in contents.blocks for name in block.tags))
    for name in chosen:
        if name not in names:
            has = (
                f"Its sets are: {', '.join(names)}" if names else "Its groups need no choice; leave out tags"
            )
            raise InputError(f"it has no set of tags '{name}'. {has}")
    ambiguous: dict[str, str] = {}
    for dimension in range(contents.dimension + 1):
        blocks = [block for block in contents.blocks if block.dimension == dimension]
        sets = [name for name in names if any(name in block.tags for block in blocks)]
        sets = [name for name in sets if name in chosen] or sets
        members = {
            (i, name): by_tag(b.tags[name]) for i, b in enumerate(blocks) for name in sets if name in b.tags
        }
        members = {key: groups for key, groups in members.items() if len(groups) <= _MOST_TAGS}
        clashes = _clashes(blocks, members) if len(sets) > 1 else set()
        for (i, _), groups in members.items():
            blocks[i].groups.update({tag: rows for tag, rows in groups.items() if tag not in clashes})
        if clashes and dimension >= contents.dimension - 1:
            noun = "cells" if dimension == contents.dimension else "facets"
            advice = (
                f"its {noun} have several sets of tags, which use the same numbers: {', '.join(sets)}. "
                f'Choose one in the mesh\'s table, as with tags = "{sets[-1]}"'
            )
            contents.notes.append(advice)
            ambiguous |= {
                f"{noun} {tag}": f"the mesh's group {tag} is ambiguous: {advice}" for tag in clashes
            }
    return ambiguous


def _clashes(blocks: list[ElementBlock], members: dict[tuple[int, str], dict[int, np.ndarray]]) -> set[int]:
    """Return the numbers that two sets give to different elements. `members` is by block and set."""
    width = max(block.vertices.shape[1] for block in blocks)
    padded = [
        np.pad(b.vertices, [(0, 0), (0, width - b.vertices.shape[1])], constant_values=-1) for b in blocks
    ]
    labels = np.split(row_labels(np.vstack(padded)), np.cumsum([len(block.rows) for block in blocks]))
    meanings: dict[int, dict[str, list[np.ndarray]]] = {}
    for (i, name), groups in members.items():
        for tag, rows in groups.items():
            meanings.setdefault(tag, {}).setdefault(name, []).append(labels[i][rows])
    return {
        tag
        for tag, by_set in meanings.items()
        if len({np.unique(np.concatenate(parts)).tobytes() for parts in by_set.values()}) > 1
    }


def joined_groups(parts: Sequence[tuple[ElementBlock, np.ndarray]]) -> dict[Label, np.ndarray]:
    """Gather each group from blocks of one dimension, as rows of the array that comes with each block."""
    groups: dict[Label, list[np.ndarray]] = {}
    for block, values in parts:
        for label, members in block.groups.items():
            if len(members):
                groups.setdefault(label, []).append(values[members])
    return {label: np.concatenate(found) for label, found in groups.items()}


def by_name(
    groups: dict[Label, np.ndarray], taken: Sequence[str] = (), noun: str = ""
) -> dict[str, np.ndarray]:
    """Call groups by text. A number yields to a name of its digits, and follows `noun` if `taken`."""
    named = {}
    for label, rows in groups.items():
        if isinstance(label, str):
            named[label] = rows
        elif str(label) not in groups:
            named[f"{noun} {label}" if str(label) in taken else str(label)] = rows
    return named


def with_node_sets(grid: Grid, node_sets: dict[Label, np.ndarray], given: int) -> Grid:
    """Add each node set as the boundary facets, further boundary edges and further points that it fills.

    A set that has the name of a group of facets or edges yields to it. The points from number `given` on
    are not the file's own, so no set lists them.
    """
    if not node_sets:
        return grid
    cells, sides = np.divmod(grid.boundary, grid.facets_per_cell)
    edge_nodes = entity_nodes(grid.shape, grid.degree, 1)
    facets = grid.facet_vertices(grid.boundary)
    on_side = [
        np.flatnonzero(np.isin(edge_nodes[:, :2], side).all(axis=1))
        for side in entity_nodes(grid.shape, 1, -2)
    ]
    edges = grid.cells[cells[:, None, None], edge_nodes[np.array(on_side)[sides]]]  # (facets, edges, nodes)
    is_vertex = np.zeros(len(grid.points), dtype=bool)
    is_vertex[grid.vertices] = True
    groups = [dict(grid.facet_groups), dict(grid.edge_groups), dict(grid.point_groups)]
    for name, nodes in by_name(node_sets, [name for kind in groups for name in kind], "nodes").items():
        if name in grid.facet_groups or name in grid.edge_groups:
            continue
        listed = np.arange(len(grid.points)) >= given
        listed[nodes] = True
        # A set may leave out all mid-side nodes. If it has any, they tell which edges it means.
        filled = listed[edges if not is_vertex[nodes].all() else edges[..., :2]].all(axis=2)
        whole = filled.all(axis=1)
        lines = edges[filled & ~whole[:, None]][:, :2]
        lines = lines[~rows_in(lines, edges[whole][..., :2].reshape(-1, 2))]
        lines = lines[np.unique(row_labels(lines), return_index=True)[1]]
        points = np.setdiff1d(nodes[is_vertex[nodes]], edges[filled])[:, None]
        for kind, rows in zip(groups, (facets[whole], lines, points), strict=True):
            if len(rows):
                kind[name] = np.vstack([kind.get(name, rows[:0]), rows])
    return replace(grid, facet_groups=groups[0], edge_groups=groups[1], point_groups=groups[2])
