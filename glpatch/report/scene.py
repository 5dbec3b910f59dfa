"""The meshes and fields of a result, packed for the report's viewer, viewer.js."""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np

from glpatch.common.text import printable
from glpatch.report.fields import Layer, Picture
from glpatch.report.surfaces import Surface, section, skin, thinned
from glpatch.results.region import Region

VERTICES = 120_000
"""Larger pictures are thinned to about this many vertices, which keeps the page small enough to mail."""

_CLOSE_UPS, _SECTIONED = 24, 4
"""The patches that vary most: so many can be shown alone, and so many have sections through them."""

_LEVELS = 2**16 - 1


class Scene:
    """The surfaces of the regions that have a field.

    Attributes:
        thinned: Whether some are drawn coarser than their meshes.
    """

    def __init__(self, regions: Sequence[Region], patches: Sequence[Region]) -> None:
        self._regions = regions
        self._drawn = [i for i, region in enumerate(regions) if len(region.material.dofmap)]
        self._bounds = {i: np.array(regions[i].material.grid.bounds) for i in self._drawn}
        self._nodes = {
            i: np.flatnonzero(np.bincount(regions[i].material.dofmap.ravel())) for i in self._drawn
        }
        corners = np.vstack(list(self._bounds.values()))
        self._whole = np.array([corners.min(axis=0), corners.max(axis=0)])
        self._data = bytearray()
        self._pieces: list[tuple[int, Surface]] = []
        self.thinned = False
        skins = {i: skin(regions[i].material) for i in self._drawn}
        self._skins = self._add(skins, VERTICES)
        among = set(patches)
        ranked = sorted((i for i in self._drawn if regions[i] in among), key=lambda i: -regions[i].deviation)
        self._close_ups = sorted(ranked[:_CLOSE_UPS])
        self._sections: list[dict[str, Any]] = []
        if self._whole.shape[1] == 3:
            for number in ranked[:_SECTIONED] or [None]:  # type: ignore[list-item]
                self._sections.append(self._through(number, skins))

    def _through(self, number: int | None, skins: dict[int, Surface]) -> dict[str, Any]:
        """Cut the part across each axis, through a patch's centre or else its own."""
        centre = (self._whole if number is None else self._bounds[number]).mean(axis=0)
        planes = []
        for axis, position in enumerate(centre.tolist()):
            cuts = {
                i: section(self._regions[i].material, skins[i], axis, position)
                for i, (lower, upper) in self._bounds.items()
                if lower[axis] <= position < upper[axis]
            }
            planes.append({"position": position, "pieces": self._add(cuts, VERTICES // 8)})
        return {
            "region": number,
            "name": "the centre" if number is None else self._name(number),
            "planes": planes,
        }

    def _add(self, surfaces: dict[int, Surface], budget: int) -> list[int]:
        """Keep one surface for each region, and return their numbers. Small ones are thinned last."""
        total = sum(surface.vertices.shape[0] for surface in surfaces.values())
        start = len(self._pieces)
        self.thinned |= total > budget
        for i, surface in surfaces.items():
            share = max(surface.vertices.shape[0] / max(total, 1), 0.5 / len(surfaces))
            if total > budget:
                surface = thinned(surface, self._regions[i].space.coordinates, int(share * budget) + 1)
            self._pieces.append((i, surface))
        return list(range(start, len(self._pieces)))

    def _name(self, number: int) -> str:
        return printable(self._regions[number].name)

    def packed(self, pictures: Sequence[Picture], displacement: list[np.ndarray] | None) -> dict[str, Any]:
        """Return plain data. An array is given as its [start, stop] in the bytes of "data"."""
        origin = self._whole.mean(axis=0)  # single precision suffices for offsets from it
        points = self._at_vertices([region.space.coordinates - origin for region in self._regions])
        starts = np.cumsum([0, *(surface.vertices.shape[0] for _, surface in self._pieces)])
        placed = [(i, surface, start) for (i, surface), start in zip(self._pieces, starts, strict=False)]
        content = {
            "dimension": len(origin),
            "origin": origin.tolist(),
            "bounds": self._whole.tolist(),
            "points": self._put(_in_space(points), "<f4"),
            "displacement": displacement and self._put(_in_space(self._at_vertices(displacement)), "<f4"),
            "pieces": [
                {
                    "region": i,
                    "triangles": self._put(surface.triangles + start, "<u4"),
                    "lines": self._put(surface.lines + start, "<u4"),
                }
                for i, surface, start in placed
            ],
            "skins": self._skins,
            "sections": self._sections,
            "closeUps": [
                {"region": i, "name": self._name(i), "bounds": self._bounds[i].tolist()}
                for i in self._close_ups
            ],
            "pictures": [
                {
                    "colours": matplotlib.colormaps[picture.colours](np.arange(256), bytes=True)[
                        :, :3
                    ].tolist(),
                    "layers": [self._layer(layer) for layer in picture.layers],
                    "marked": picture.marked,
                    "fromZero": picture.from_zero,
                }
                for picture in pictures
            ],
        }
        return content | {"data": base64.b64encode(zlib.compress(self._data, 4)).decode()}

    def _layer(self, layer: Layer) -> dict[str, Any]:
        """The range is that of all nodes, whether they are drawn or not."""
        values = np.concatenate([layer.values[i][nodes] for i, nodes in self._nodes.items()])
        finite = values[np.isfinite(values)]
        low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
        shares = np.nan_to_num((self._at_vertices(layer.values) - low) / (high - low or 1))
        levels = self._put(np.round(shares.clip(0, 1) * _LEVELS), "<u2")
        labels = [{"text": printable(text), "point": point.tolist()} for text, point in layer.labels]
        return {"name": printable(layer.name), "low": low, "high": high, "levels": levels, "labels": labels}

    def _at_vertices(self, fields: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([surface.vertices @ fields[i] for i, surface in self._pieces])

    def _put(self, array: np.ndarray, kind: str) -> list[int]:
        start = len(self._data)
        self._data += array.astype(kind).tobytes()
        return [start, len(self._data)]


def _in_space(rows: np.ndarray) -> np.ndarray:
    return np.pad(rows, [(0, 0), (0, 3 - rows.shape[1])])
