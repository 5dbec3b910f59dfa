"""Turning a file's cells into cells of one shape and order, so that neighbours still match."""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from glpatch.mesh.contents import KINDS, Contents, ElementBlock
from glpatch.mesh.elements import SIMPLICES
from glpatch.mesh.grid import row_labels

_SOLVED = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")


def make_uniform(contents: Contents) -> None:
    """Complete the cells and split them, as far as is needed, and say so in the notes."""
    cells = contents.cell_blocks
    counts = Counter[str]()
    for block in cells:
        counts[f"{block.rows.shape[1]}-node {block.shape}"] += len(block.rows)
    found = ", ".join(f"{kind}: {count:,}" for kind, count in counts.items())
    quadratic = any(block.rows.shape[1] > block.vertices.shape[1] for block in cells)
    if quadratic and _complete(contents):
        contents.notes.append(
            f"its cells ({found}) are completed to the second order, by nodes that keep their shape"
        )
    shapes = {block.shape for block in cells}
    collapsed = cells[0].shape not in SIMPLICES.values() and any(_repeats(b.vertices).any() for b in cells)
    if len(shapes) > 1 or cells[0].shape not in _SOLVED or collapsed:
        _split(contents)
        if quadratic:
            _complete(contents)  # the edges to any centre that was added
        simplices = "triangles" if contents.dimension == 2 else "tetrahedra"
        count = sum(len(block.rows) for block in contents.cell_blocks)
        contents.notes.append(
            f"its {'partly collapsed ' * collapsed}cells ({found}) are split into {count:,} "
            f"{simplices}, along diagonals that neighbours share"
        )


def _repeats(rows: np.ndarray) -> np.ndarray:
    return (np.diff(np.sort(rows, axis=1), axis=1) == 0).any(axis=1)


def _complete(contents: Contents) -> bool:
    """Add the nodes that quadratic cells lack: on edges, then on faces, then inside. Say if any did."""
    cells = contents.cell_blocks
    for block in cells:
        kind = KINDS[block.shape]
        lacking = kind.vertices + len(kind.higher) - block.rows.shape[1]
        block.rows = np.pad(block.rows, [(0, 0), (0, lacking)], constant_values=-1)
    if all(block.rows.min() >= 0 for block in cells):
        return False
    for size in (2, 4, 8):
        slots = [(b, i) for b in cells for i, node in enumerate(KINDS[b.shape].higher) if len(node) == size]
        if not slots:
            continue
        labels = row_labels(np.vstack([b.rows[:, KINDS[b.shape].higher[i]] for b, i in slots]))
        given = np.concatenate([b.rows[:, KINDS[b.shape].vertices + i] for b, i in slots])
        nodes = np.full(labels.max() + 1, -1)
        nodes[labels[given >= 0]] = given[given >= 0]
        new = np.flatnonzero(nodes < 0)
        nodes[new] = len(contents.points) + np.arange(len(new))
        first = np.unique(labels, return_index=True)[1]
        places = np.vstack([_serendipity(contents.points, block, i) for block, i in slots])
        contents.points = np.vstack([contents.points, places[first[new]]])
        filled = np.where(given >= 0, given, nodes[labels])
        for (block, i), column in zip(
            slots, np.split(filled, np.cumsum([len(b.rows) for b, _ in slots])), strict=False
        ):
            block.rows[:, KINDS[block.shape].vertices + i] = column
    return True


def _serendipity(points: np.ndarray, block: ElementBlock, number: int) -> np.ndarray:
    """Return where an element with nodes only on its edges has the centre of an edge, a face or itself."""
    kind = KINDS[block.shape]
    corners = kind.higher[number]
    middle = points[block.rows[:, corners]].mean(axis=1)
    if len(corners) == 2:
        return middle
    edges = [
        kind.vertices + i for i, node in enumerate(kind.higher) if len(node) == 2 and {*node} <= {*corners}
    ]
    return middle + (2 if len(corners) == 4 else 3) * (points[block.rows[:, edges]].mean(axis=1) - middle)


def _split(contents: Contents) -> None:
    """Split every cell and face into simplices.

    The vertices are ranked once. A quadrilateral is cut through its first vertex, and a solid is the cone
    from its first vertex over its faces. So two cells cut a shared face alike. Where a face
    meets two triangles, their edge is its diagonal instead, and its cell may be the cone from a new centre.
    """
    quads = [np.empty((0, 4), dtype=int)]
    for block in contents.cell_blocks:
        faces = KINDS[block.shape].sides if block.dimension == 3 else [list(range(block.vertices.shape[1]))]
        quads += [block.rows[:, face] for face in faces if len(face) == 4]
    shares = np.ones(len(contents.points))
    np.minimum.at(shares, np.vstack(quads), _corner_shares(contents.points, np.vstack(quads)))
    ranks = np.argsort(np.argsort(shares.round(3), kind="stable"))
    edges = _edges(contents)
    for i, block in enumerate(contents.blocks):
        if block.dimension >= 2 and len(block.rows):
            order = ranks[block.vertices]
            if contents.dimension == 2 and block.shape == "quadrilateral":
                # In the plane no diagonal is shared, so each cell's own flattest corner comes first.
                order = order + 1000 * len(ranks) * _corner_shares(contents.points, block.vertices).round(3)
            contents.blocks[i] = _simplices(contents, block, order, edges)


def _pair_keys(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.minimum(one, other).astype(np.int64) * 2**32 + np.maximum(one, other)


def _edges(contents: Contents) -> np.ndarray:
    """Return the ascending keys of the solids' edges, and a last key that is no edge's."""
    keys = [np.array([np.iinfo(np.int64).max])]
    for block in contents.cell_blocks if contents.dimension == 3 else []:
        ends = np.array([node for node in KINDS[block.shape].higher if len(node) == 2]).T
        keys.append(_pair_keys(block.rows[:, ends[0]], block.rows[:, ends[1]]).ravel())
    return np.sort(np.concatenate(keys))


def _crosses_edge(quads: np.ndarray, first: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Mark the quadrilaterals whose diagonal from corner `first` (quads,) would cross one of the `edges`."""
    every = np.arange(len(quads))
    keys = _pair_keys(quads[every, (first + 1) % 4], quads[every, (first + 3) % 4])
    return (edges[np.searchsorted(edges, keys)] == keys) & ~_repeats(quads)


def _corner_shares(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """Return the share of each quadrilateral's area in the triangle at each corner, as (quads, 4).

    The corner with the least is the flattest, and a diagonal through it avoids a sliver.
    """
    corners = np.pad(points[quads], [(0, 0), (0, 0), (0, 3 - points.shape[1])])
    areas = np.cross(np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners)
    whole = areas.sum(axis=1, keepdims=True) / 2
    return np.sum(areas * whole, axis=2) / np.maximum(np.sum(whole**2, axis=2), 1e-300)


def _simplices(contents: Contents, block: ElementBlock, ranks: np.ndarray, edges: np.ndarray) -> ElementBlock:
    """Split a block, given the ranks of its vertices. Simplices with a repeated vertex are dropped."""
    kind = KINDS[block.shape]
    triangles = []
    is_turned = np.zeros(len(ranks), dtype=bool)
    for face in map(np.array, kind.sides if kind.dimension == 3 else [range(kind.vertices)]):
        if len(face) == 3:
            triangles.append(np.tile(face, (len(ranks), 1)))
        else:
            first = ranks[:, face].argmin(axis=1)
            crosses = _crosses_edge(block.rows[:, face], first, edges)
            is_turned |= crosses
            triangles += [face[((first + crosses)[:, None] + half) % 4] for half in ([0, 1, 2], [0, 2, 3])]
    local = np.stack(triangles, axis=1)
    rows = block.rows
    if kind.dimension == 3:
        # Two more columns hold any new centre, and the absent node on an edge to it.
        rows = np.pad(rows, [(0, 0), (0, 2)], constant_values=-1)
        rows[is_turned, -2] = len(contents.points) + np.arange(is_turned.sum())
        centres = contents.points[block.vertices[is_turned]].mean(axis=1)
        contents.points = np.vstack([contents.points, centres])
        apex = np.where(is_turned, -2, ranks.argmin(axis=1))
        local = np.concatenate([local, np.broadcast_to(apex[:, None, None], (*local.shape[:2], 1))], axis=2)
    parents = np.repeat(np.arange(len(local)), local.shape[1])
    local = local.reshape(len(parents), -1)
    kept = ~_repeats(rows[parents[:, None], local])
    parents = parents[kept]
    local = local[kept]
    shape = SIMPLICES[kind.dimension]
    if block.dimension == contents.dimension and block.rows.shape[1] > kind.vertices:
        one, other = (local[:, ends] for ends in np.array(KINDS[shape].higher).T)
        local = np.hstack(
            [local, np.where(np.minimum(one, other) < 0, -1, _between(block.shape)[one, other])]
        )
    groups = {label: np.flatnonzero(np.isin(parents, members)) for label, members in block.groups.items()}
    ids = None if block.ids is None else block.ids[parents]
    return replace(block, shape=shape, rows=rows[parents[:, None], local], groups=groups, ids=ids)


@cache
def _between(shape: str) -> np.ndarray:
    """Return the node halfway between any two vertices: that of the least edge, face or cell with both."""
    kind = KINDS[shape]
    table = np.zeros((kind.vertices,) * 2, dtype=int)
    for number, corners in reversed(list(enumerate(kind.higher, kind.vertices))):
        for pair in product(corners, repeat=2):
            table[pair] = number
    return table
