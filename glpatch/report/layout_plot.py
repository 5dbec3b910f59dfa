"""A picture of a case before it is solved: its patches, its conditions and the cell groups that it uses."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from glpatch.common.errors import InputError
from glpatch.common.files import require_writable, write_atomically
from glpatch.common.text import printable
from glpatch.mesh.elements import facet_nodes
from glpatch.mesh.grid import Grid

_CREATOR = "glpatch check"  # by which a later command knows that it may replace the picture
_TITLE_WIDTH = 100  # characters that fit the narrowest picture
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_PLAIN = "#e2e2e2"
_PALE = ["#a1c9f4", "#ffb482", "#8de5a1", "#d0bbff", "#fab0e4", "#fffea3", "#b9f2f0", "#debb9b"]
_STRONG = ["#d62728", "#1f4fb4", "#1a8a2c", "#ff7f0e", "#9435bd", "#17a5bf", "#8c564b", "#e020a0"]
_MOST_LINES = 20_000  # beyond this many polygons their edges would hide their colour
_MOST_LABELS = 16
_MOST_STRETCH = 30  # a part that is more slender than this is not drawn to scale
_VIEWS = {"from +x, +y, +z": (0.55, 0.68, 0.48), "from -x, -y, -z": (-0.55, -0.68, -0.48)}
_RINGS = {2: [0, 1], 3: [0, 1, 2], 4: [0, 1, 3, 2], 6: [0, 5, 1, 3, 2, 4], 9: [0, 4, 1, 6, 3, 7, 2, 5]}
"""The nodes of a face in order round it, by their number."""


@dataclass(frozen=True)
class Part:
    """One region's mesh.

    Attributes:
        cells: Marks those that are drawn: all of a patch's, and those of the domain outside the patches.
        exposed: The facets on the outer boundary or on a hole.
        conditions: By its caption, each condition's facets and its further points (points, dimension).
        groups: Marks the cells of each group that the case uses.
    """

    name: str
    grid: Grid
    cells: np.ndarray
    exposed: np.ndarray
    conditions: dict[str, tuple[np.ndarray, np.ndarray]]
    groups: dict[str, np.ndarray]


type _Layer = tuple[np.ndarray, str]
"""Polygons (polygons, corners, dimension), and their colour."""


def require_picture(path: Path) -> None:
    if path.suffix.lower()[1:] not in _FORMATS:
        raise InputError(f"cannot draw '{path}': its name must end in .png, .svg, .pdf or .jpg")
    require_writable(path)


def draw_layout(path: Path, title: str, parts: Sequence[Part]) -> None:
    """Write the picture. The first part is the domain, and the others are the patches."""
    picture = io.BytesIO()
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure(layout="constrained")
        # Matplotlib's own wrapping takes dollars for mathematics, whatever its settings say.
        figure.suptitle(textwrap.fill(printable(title), _TITLE_WIDTH))
        (_draw_plane if parts[0].grid.dimension == 2 else _draw_solid)(figure, parts)
        form = path.suffix.lower()[1:]
        is_jpeg = form in ("jpg", "jpeg")
        signature: dict[str, Any] = (
            {"pil_kwargs": {"comment": _CREATOR}} if is_jpeg else {"metadata": {"Creator": _CREATOR}}
        )
        figure.savefig(picture, format=form, dpi=130, **signature)
    write_atomically(path, picture.getvalue())


def _colours(parts: Sequence[Part]) -> tuple[dict[str, str], dict[str, str], dict[str, str]]:
    """Return the colours of the regions, the conditions and the groups."""
    regions = {parts[0].name: _PLAIN} | dict(zip((part.name for part in parts[1:]), cycle(_PALE)))
    conditions = dict.fromkeys(caption for part in parts for caption in part.conditions)
    groups = dict.fromkeys(name for part in parts for name in part.groups)
    return regions, dict(zip(conditions, cycle(_STRONG))), dict(zip(groups, cycle(_STRONG)))


def _facets(grid: Grid, facets: np.ndarray) -> np.ndarray:
    """Return facets as lines or polygons through their nodes, as (facets, nodes, dimension)."""
    local = facet_nodes(grid.shape, grid.degree)
    order = [0, 2, 1] if grid.dimension == 2 and grid.degree == 2 else _RINGS[local.shape[1]]
    cells, numbers = np.divmod(facets, grid.facets_per_cell)
    return grid.points[grid.cells[cells[:, None], local[numbers][:, order]]]


def _body(grid: Grid, cells: np.ndarray) -> np.ndarray:
    """Return the polygons that show some cells: themselves in 2D, and their surface in 3D."""
    if grid.dimension == 2:
        return grid.points[grid.cells[cells][:, _RINGS[grid.cells.shape[1]]]]
    subset = grid.subset(cells)
    return _facets(subset, subset.boundary)


def _group_layers(parts: Sequence[Part], colours: dict[str, str]) -> list[_Layer]:
    return [
        (_body(p.grid, p.cells & cells), colours[name]) for p in parts for name, cells in p.groups.items()
    ]


def _legend(axes: Axes, colours: dict[str, str], below: bool) -> None:
    shown = list(colours.items())[:_MOST_LABELS]
    handles = [Patch(facecolor=colour, edgecolor="0.4", linewidth=0.5) for _, colour in shown]
    labels = [printable(label)[:70] for label, _ in shown]
    if len(colours) > len(shown):
        handles.append(Patch(visible=False))
        labels.append(f"and {len(colours) - len(shown):,} more")
    if below:
        axes.legend(handles, labels, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)
    else:
        axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)


def _fill(axes: Axes, layers: Sequence[_Layer], opacity: float = 1) -> None:
    crowded = sum(len(polygons) for polygons, _ in layers) > _MOST_LINES
    for polygons, colour in layers:
        cells = PolyCollection(list(polygons), facecolors=colour, edgecolors="face" if crowded else "0.45")
        cells.set(alpha=opacity, linewidth=0.2, rasterized=crowded)
        axes.add_collection(cells)


def _label_place(grid: Grid) -> np.ndarray:
    """Return the node nearest to the top centre of a plane mesh's box, which a curved patch may not reach."""
    top = np.mean(grid.bounds, axis=0)[0], grid.bounds[1][1]
    return grid.points[np.linalg.norm(grid.points - top, axis=1).argmin()]


def _draw_plane(figure: Figure, parts: Sequence[Part]) -> None:
    regions, conditions, groups = _colours(parts)
    width, height = np.subtract(*parts[0].grid.bounds[::-1])
    to_scale = 1 / _MOST_STRETCH <= width / height <= _MOST_STRETCH
    panels = figure.subplots(1 + bool(groups), squeeze=False)[:, 0]
    figure.set_size_inches(11, len(panels) * np.clip(7.5 * height / width + 1, 3.5, 8))
    bodies = [_body(part.grid, part.cells) for part in parts]
    _fill(panels[0], list(zip(bodies, regions.values(), strict=True)))
    for part in parts:
        depth = np.zeros(len(part.grid.twins))  # conditions that share a facet are drawn ever thinner
        for caption, (facets, points) in part.conditions.items():
            lines = list(_facets(part.grid, facets))
            widths = 4.5 * 0.45 ** depth[facets]
            panels[0].add_collection(
                LineCollection(lines, colors=conditions[caption], linewidths=widths, zorder=3)
            )
            panels[0].plot(*points.T, "o", color=conditions[caption], markeredgecolor="white", zorder=4)
            depth[facets] += 1
    for part in parts[1:] if len(parts) <= _MOST_LABELS else ():
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        where = _label_place(part.grid)
        panels[0].text(*where, printable(part.name)[:30], ha="center", va="top", bbox=box, zorder=5)
    _legend(panels[0], conditions | regions, below=False)
    panels[0].set_title("Patches and conditions" + ("" if to_scale else " (not to scale)"))
    if groups:
        _fill(panels[1], [(body, _PLAIN) for body in bodies])
        _fill(panels[1], _group_layers(parts, groups), opacity=0.55)
        _legend(panels[1], groups, below=False)
        panels[1].set_title("Cell groups in use")
    for axes in panels:
        axes.autoscale()
        axes.set(aspect="equal" if to_scale else "auto", xlabel="x", ylabel="y")


def _draw_solid(figure: Figure, parts: Sequence[Part]) -> None:
    """Draw the conditions on the surface from two sides, and what is inside through a clear surface."""
    regions, conditions, groups = _colours(parts)
    figure.set_size_inches(12, 10)
    panels = figure.subplots(2, 2).ravel()
    bounds = np.array(parts[0].grid.bounds)
    lower, upper = np.where(np.abs(bounds) < 1e-9 * np.ptp(bounds), 0, bounds)
    surface: list[_Layer] = []
    for part in parts:
        free = part.exposed
        for caption, (facets, _) in part.conditions.items():
            # Conditions that share a facet are drawn one inside the other.
            polygons = _facets(part.grid, facets)
            shared = ~np.isin(facets, free)
            polygons[shared] = (polygons[shared] + polygons[shared].mean(axis=1, keepdims=True)) / 2
            surface.append((polygons, conditions[caption]))
            free = np.setdiff1d(free, facets)
        surface.append((_facets(part.grid, free), _PLAIN))
    for axes, (name, eye) in zip(panels, _VIEWS.items(), strict=False):
        frame = _paint(axes, eye, surface, [])
        for part in parts:
            for caption, (_, points) in part.conditions.items():
                axes.plot(*(points @ frame[:2].T).T, "o", color=conditions[caption], mec="white", ms=5)
        axes.set_title(f"Conditions, {name}")
        _legend(axes, conditions, below=True)
    clear = [(_facets(part.grid, part.exposed), _PLAIN) for part in parts]
    patches = {part.name: regions[part.name] for part in parts[1:]}
    bodies = [(_body(part.grid, part.cells), patches[part.name]) for part in parts[1:]]
    inside = [("Patches", bodies, patches), ("Cell groups in use", _group_layers(parts, groups), groups)]
    for axes, (name, layers, colours) in zip(panels[2:], inside, strict=True):
        axes.set_axis_off()
        if colours:
            _paint(axes, next(iter(_VIEWS.values())), layers, clear)
            axes.set_title(name)
            _legend(axes, colours, below=True)
    figure.supxlabel(
        ", ".join(f"{x} from {a:.4g} to {b:.4g}" for x, a, b in zip("xyz", lower, upper, strict=True))
    )


def _paint(axes: Axes, eye: Sequence[float], solid: list[_Layer], clear: list[_Layer]) -> np.ndarray:
    """Project shaded polygons, the farthest first. Return the directions right, up and towards the eye."""
    right = np.cross([0, 0, 1], eye)
    frame = np.array([right, np.cross(eye, right), eye])
    frame /= np.linalg.norm(frame, axis=1, keepdims=True)
    outlines = []
    depths = []
    colours = []
    for layers, opacity in [(solid, 1.0), (clear, 0.2)]:
        for polygons, colour in layers:
            seen = polygons @ frame.T
            normals = np.cross(seen, np.roll(seen, -1, axis=1)).sum(axis=1)
            lit = np.abs(normals @ [0.25, 0.55, 0.8]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
            shades = np.outer(np.minimum(0.6 + 0.4 * lit, 1), to_rgb(colour))
            outlines += list(seen[..., :2])
            depths.append(seen[..., 2].mean(axis=1).astype(np.float32))  # so that rounding breaks no tie
            colours.append(np.c_[shades, np.full(len(seen), opacity)])
    order = np.argsort(np.concatenate(depths), kind="stable")
    faces = np.vstack(colours)[order]
    crowded = len(order) > _MOST_LINES
    edges = faces if crowded else faces * [0.5, 0.5, 0.5, 1]
    ordered = [outlines[i] for i in order]
    axes.add_collection(
        PolyCollection(ordered, facecolors=faces, edgecolors=edges, lw=0.2, rasterized=crowded)
    )
    for name, tip in zip("xyz", 26 * frame[:2].T, strict=True):
        arrow = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0}
        axes.annotate(name, (0.02, 0.02), tuple(tip), "axes fraction", "offset points", arrow, ha="center")
    axes.autoscale()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    return frame
