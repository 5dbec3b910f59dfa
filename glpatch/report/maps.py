"""Pictures of fields: the whole domain in 2D, and slices in 3D."""

from collections.abc import Sequence
from math import ceil, sqrt

import numpy as np
from matplotlib.figure import Figure

from glpatch.results.study import Study

_PIXELS = 250_000


class Plane:
    """A raster across the domain, with its longer side horizontal.

    Args:
        result: Gives the meshes.
        axes: The two axes that it spans.
        through: A point on it.
    """

    def __init__(self, study: Study, axes: Sequence[int], through: np.ndarray) -> None:
        corners = np.vstack([corner for region in study.regions for corner in region.space.grid.bounds])
        lower, span = corners.min(axis=0), np.ptp(corners, axis=0)
        self.axes = sorted(axes, key=lambda axis: -span[axis])
        self.extent = [lower[axis] + end * span[axis] for axis in self.axes for end in (0, 1)]
        self.aspect = span[self.axes[0]] / span[self.axes[1]]
        self.caption = "".join(
            f" (at {'xyz'[a]} = {through[a]:.4g})" for a in range(len(span)) if a not in axes
        )
        self.shape = ceil(sqrt(_PIXELS / self.aspect)), ceil(sqrt(_PIXELS * self.aspect))
        points = np.tile(through, (self.shape[0] * self.shape[1], 1))
        for axis, index, count in zip(self.axes[::-1], np.indices(self.shape), self.shape, strict=True):
            points[:, axis] = lower[axis] + (index.ravel() + 0.5) / count * span[axis]
        self._located = list(study.locate(points))
        self._numbers = {region: i for i, region in enumerate(study.fields)}
        labels = np.zeros(len(points), dtype=int)
        for region, pixels, _ in self._located:
            labels[pixels] = self._numbers[region]
        labels = labels.reshape(self.shape)
        self.outline = (np.diff(labels, axis=0, prepend=0) != 0) | (np.diff(labels, axis=1, prepend=0) != 0)

    def image(self, fields: Sequence[np.ndarray], component: int) -> np.ndarray:
        """Interpolate each region's field (nodes, components). A pixel with no value gets NaN."""
        image = np.full(self.shape[0] * self.shape[1], np.nan)
        for region, pixels, rows in self._located:
            field = fields[self._numbers[region]]
            image[pixels] = (rows @ field.ravel())[component :: field.shape[1]]
        return image.reshape(self.shape)


def planes_of(study: Study) -> list[Plane]:
    """Return the whole of a 2D domain, or three slices through the patch that varies most."""
    region = max(study.fields[1:] or study.fields, key=lambda region: region.deviation)
    centre = np.mean(region.space.grid.bounds, axis=0)
    return [
        Plane(study, axes, centre) for axes in ([(0, 1)] if len(centre) == 2 else [(0, 1), (0, 2), (1, 2)])
    ]


def field_map(planes: Sequence[Plane], fields: Sequence[np.ndarray], component: int, colours: str) -> Figure:
    """Draw one component on every plane, to one scale. A slender domain is cut into rows."""
    images = [plane.image(fields, component) for plane in planes]
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    low, high = (values.min(), values.max()) if len(values) else (0, 1)
    panels = [
        (plane, image, row, rows)
        for plane, image in zip(planes, images, strict=True)
        for rows in [min(12, ceil(plane.aspect / 17))]
        for row in range(rows)
    ]
    aspects = np.array([plane.aspect / rows for plane, _, _, rows in panels])
    if stacked := aspects.min() > 2.5:
        figure = Figure((10, np.sum(8.5 / aspects + 0.55)), layout="compressed")
        frames = figure.subplots(len(panels), 1, squeeze=False, height_ratios=list(1 / aspects))
    else:
        height = min(3.8, 8 / aspects.sum())
        figure = Figure((height * aspects.sum() + 1.2 + 0.6 * len(panels), height + 0.8), layout="compressed")
        frames = figure.subplots(1, len(panels), squeeze=False, width_ratios=list(aspects))
    for frame, (plane, image, row, rows) in zip(frames.flat, panels, strict=True):
        where = {"extent": plane.extent, "origin": "lower"}
        drawn = frame.imshow(image, cmap=colours, vmin=low, vmax=high, **where)
        frame.imshow(np.multiply.outer(plane.outline, [0.75, 0.75, 0.75, 1.0]), **where)
        frame.set_xlim(np.linspace(plane.extent[0], plane.extent[1], rows + 1)[row : row + 2])
        frame.set_ylabel("xyz"[plane.axes[1]])
        if row + 1 == rows:
            frame.set_xlabel("xyz"[plane.axes[0]] + plane.caption)
    figure.colorbar(drawn, ax=frames, aspect=8 * len(panels) if stacked else 20, pad=0.02)
    return figure
