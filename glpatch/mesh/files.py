"""From a mesh file to a checked grid."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from glpatch.common.errors import GlpatchError, InputError, concerning, counted, place
from glpatch.mesh.contents import Contents, ElementBlock
from glpatch.mesh.conversion import make_uniform
from glpatch.mesh.elements import facet_nodes, vtk_order
from glpatch.mesh.formats import read_contents
from glpatch.mesh.grid import Grid, require_cells, row_labels, rows_in
from glpatch.mesh.groups import by_name, joined_groups, resolve_tags, with_node_sets
from glpatch.mesh.validity import inspect, merge_nodes

_SAME_PLACE = 1e-6  # as a share of the mesh's size: the rounding of single precision, and a little more


def read_grid(
    path: Path, facets: Path | None = None, tags: Sequence[str] = (), merge: bool = False, scale: float = 1
) -> Grid:
    """Read a mesh. A group can be called by its name or by its number.

    Args:
        path: The mesh.
        facets: A second file, whose elements only add groups.
        tags: The sets of tags that give the groups, where a file has several.
        merge: Join coincident nodes.
        scale: Multiplies the coordinates.
    """
    with concerning(f"mesh file '{path}'"):
        return make_grid(read_file(path, read_contents), facets, tags, merge, scale)


def make_grid(
    contents: Contents,
    facets: Path | None = None,
    tags: Sequence[str] = (),
    merge: bool = False,
    scale: float = 1,
) -> Grid:
    """Convert `contents` in place, and return its grid. The options are those of `read_grid`."""
    if contents.dimension < 2:
        reasons = [sentence[0].upper() + sentence[1:] for sentence in contents.warnings]
        raise InputError(". ".join(filter(None, ["it has no 2D or 3D cells", *reasons, contents.advice])))
    _require_points(contents)
    if facets:
        with concerning(f"facets '{facets}'"):
            _attach(contents, read_file(facets, read_contents))
    ambiguous = resolve_tags(contents, tags)
    contents.points = _in_plane(contents) * scale
    if merge:
        merge_nodes(contents)
    given = len(contents.points)
    make_uniform(contents)
    grid = _assemble(contents)
    grid = with_node_sets(grid, contents.node_sets, given).compacted()
    warnings = *contents.warnings, *inspect(grid, merge)
    return replace(
        grid,
        ambiguous=ambiguous,
        notes=tuple(contents.notes),
        warnings=warnings,
        sections=tuple(contents.sections),
        thicknesses={name: value * scale for name, value in contents.thicknesses.items()},
    )


def read_file[T](path: Path, reader: Callable[[Path], T]) -> T:
    """Return what `reader` makes of a file. Any failure is an error of the input."""
    if not path.is_file():
        raise InputError("there is no such file")
    try:
        with path.open("rb") as stream:
            start = stream.read(40)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    if start.startswith(b"version https://git-lfs"):
        raise InputError("it is only a pointer to a file in Git LFS. Fetch that with `git lfs pull`")
    try:
        return reader(path)
    except (GlpatchError, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in its parser
        raise InputError(f"it is damaged or not a mesh ({type(error).__name__}: {error})") from None


def _require_points(contents: Contents) -> None:
    named = [*(block.rows for block in contents.blocks), *contents.node_sets.values()]
    vertices = [*(block.vertices for block in contents.blocks), *contents.node_sets.values()]
    if any(rows.max(initial=-1) >= len(contents.points) for rows in named) or any(
        (v < 0).any() for v in vertices
    ):
        raise InputError("its cells name points that it does not have")
    if not np.isfinite(contents.points).all():
        raise InputError("the mesh has coordinates that are not finite")
    if contents.points.shape[1] < contents.dimension:
        raise InputError(f"it has {contents.dimension}D cells, but too few coordinates for them")


def _attach(contents: Contents, other: Contents) -> None:
    """Add the groups of a second file. If it has points of its own, they are matched by their places."""
    other.blocks = [block for block in other.blocks if block.groups or block.tags]
    if not other.blocks:
        raise InputError("it has no tags or groups")
    if not len(other.points):
        other.points = contents.points
    _require_points(other)
    ours, theirs = (
        np.pad(points, [(0, 0), (0, 3 - points.shape[1])]) for points in (contents.points, other.points)
    )
    if not np.array_equal(ours, theirs):
        distances, nearest = KDTree(ours).query(theirs)
        used = np.concatenate([block.vertices.ravel() for block in other.blocks])
        if distances[used].max(initial=0) > _SAME_PLACE * np.ptp(ours, axis=0).max():
            where = place(other.points[used[distances[used].argmax()]])
            raise InputError(f"it belongs to another mesh: this one has no node at {where}")
        other.renumber(nearest)
    contents.blocks += [block for block in other.blocks if block.dimension <= contents.dimension]
    contents.repeats = True
    contents.notes += [f"in the file of facets, {note}" for note in other.notes]
    contents.warnings += [f"in the file of facets, {warning}" for warning in other.warnings]


def _in_plane(contents: Contents) -> np.ndarray:
    """Return the points, without the coordinate that is constant if the cells are 2D."""
    points = np.array(contents.points, dtype=float)
    if points.shape[1] == contents.dimension:
        return points
    used = np.concatenate([block.rows[block.rows >= 0] for block in contents.cell_blocks])
    extents = np.ptp(points[used], axis=0)
    flat = np.flatnonzero(extents <= _SAME_PLACE * extents.max())
    if not len(flat):
        raise InputError(
            "its 2D cells do not lie in a plane of constant x, y or z, and shells are not supported. "
            + ". ".join(filter(None, ["For a solid, mesh its volume too", contents.advice]))
        )
    if flat[-1] != 2:
        first, second = np.delete(list("xyz"), flat[-1])
        contents.notes.append(f"it is flat, so it is 2D: its {first} and {second} are the case's x and y")
    return np.delete(points, flat[-1], axis=1)


def _assemble(contents: Contents) -> Grid:
    """Make a grid from cells of one kind, with the groups of its cells, facets, edges and points."""
    blocks = contents.cell_blocks
    dimension = contents.dimension
    shape = blocks[0].shape
    rows = np.vstack([block.rows for block in blocks])
    require_cells(len(rows))
    _, first, number = np.unique(row_labels(rows), return_index=True, return_inverse=True)
    if len(first) < len(rows) and not contents.repeats:
        repeated = np.delete(rows, first, axis=0)
        where = place(contents.points[repeated[0]].mean(axis=0))
        contents.warnings.append(
            f"it repeats {counted(len(repeated), 'cell')}, first at {where}; each counts once"
        )
    degree = 1 if rows.shape[1] == blocks[0].vertices.shape[1] else 2
    grid = Grid(shape, contents.points, rows[first][:, np.argsort(vtk_order(shape, degree))])
    numbers = np.split(number, np.cumsum([len(block.rows) for block in blocks]))
    cells = by_name(joined_groups(list(zip(blocks, numbers, strict=False))))

    lower = [block for block in contents.blocks if block.dimension < dimension and len(block.rows)]
    is_vertex = np.zeros(len(grid.points), dtype=bool)
    is_vertex[grid.vertices] = True
    if loose := sum(int((~is_vertex[b.vertices]).any(axis=1).sum()) for b in lower if b.dimension):
        contents.notes.append(
            f"{counted(loose, 'element')} of a lower dimension, off the cells, play no part"
        )

    def entities(size: int) -> dict:
        return joined_groups([(_kept(b, grid), b.vertices) for b in lower if b.vertices.shape[1] == size])

    facets = by_name(entities(facet_nodes(shape, 1).shape[1]))
    edges = by_name(entities(2), [*facets], "edges") if dimension == 3 else {}
    points = by_name(entities(1), [*facets, *edges], "points")
    cell_groups = {name: np.unique(members) for name, members in cells.items()}
    return replace(grid, cell_groups=cell_groups, facet_groups=facets, edge_groups=edges, point_groups=points)


def _kept(block: ElementBlock, grid: Grid) -> ElementBlock:
    """Take the inner facets out of the groups of a block that stands for outer ones only."""
    if not block.outer or block.dimension != grid.dimension - 1:
        return block
    outer = rows_in(block.vertices, grid.facet_vertices(grid.boundary))
    return replace(block, groups={label: rows[outer[rows]] for label, rows in block.groups.items()})
