"""What each patch really covers, and which conditions act on its surfaces."""

import numpy as np

from glpatch.checks.points import Body
from glpatch.checks.state import State
from glpatch.common.errors import place
from glpatch.results.review import Cover, Review

_SNAPPED = 0.02
"""A box that gains or loses this share of its volume by snapping is not the one that was asked for."""
_ROUNDING = 1e-9
"""A coordinate under this share of a patch's extent is a mesher's zero."""
_NAMED = 3
"""The most warnings of one kind."""


def check_coverage(state: State, review: Review, differing: set[int]) -> None:
    """Fill in the `covers` of a review. Warn of a snapped box whose patch is among those `differing`.

    Those are the regions, by number, whose law differs from the domain's on every side of the interface.
    """
    snapped = []
    cut: list[str] = []
    for number, footprint in enumerate(state.outline.footprints, 1):
        region = state.regions[number]
        box = np.array(region.space.grid.bounds)
        box[np.abs(box) < _ROUNDING * np.ptp(box, axis=0)] = 0
        new = footprint.exposed[footprint.parents < 0]
        review.covers.append(
            Cover(
                patch=state.names[number],
                box=box.tolist(),
                volume=sum(block.points.integral(1) for block in region.cells),
                inherited=_acting(region.body, footprint.exposed[footprint.parents >= 0]),
                new_area=sum(points.integral(1) for points in region.body.on_facets(new)),
                on_new=_acting(region.body, new),
            )
        )
        cut += _cut_by_hole(state.names[number], region.body)
        asked = state.outline.boxes[number - 1]
        if asked is not None and number in differing:
            asked = np.clip(asked, *state.regions[0].space.grid.bounds)
            ratio = region.space.grid.volumes.sum() / np.prod(asked[1] - asked[0])
            if abs(ratio - 1) > _SNAPPED and not np.allclose(
                box, asked, atol=_SNAPPED * np.ptp(box, axis=0).min()
            ):
                snapped.append(_snapped(state.names[number], box, ratio))
    for warnings in (snapped, cut):
        more = len(warnings) - _NAMED
        review.warnings += [*warnings[:_NAMED], *[f"the same holds for {more:,} more patches"] * (more > 0)]


def _cut_by_hole(name: str, body: Body) -> list[str]:
    """Return a warning if a patch's level set opens onto a loaded surface, since its rim gets no load."""
    region = body.region
    if not region.equation.hole:
        return []
    level = body.at_nodes(region.equation.hole)
    loads = [
        placed.condition.caption
        for placed in region.conditions
        if placed.condition.is_load and (level[body.space.facet_nodes(placed.facets)] < 0).any()
    ]
    if not loads:
        return []
    return [
        f"the hole of patch '{name}' cuts away a part of {' and '.join(dict.fromkeys(loads))}, and the rim "
        "of a level set takes no load. If it should, mesh the hole in the patch, and move it by displacement"
    ]


def _acting(body: Body, facets: np.ndarray) -> list[str]:
    names = (p.condition.caption for p in body.region.conditions if np.isin(p.facets, facets).any())
    return list(dict.fromkeys(names))


def _snapped(name: str, box: np.ndarray, ratio: float) -> str:
    return (
        f"the box of patch '{name}' snaps to the domain's cells, so it covers {place(box[0])} to "
        f"{place(box[1])}, which is {ratio:.3g} times what was asked, and its own law fills all of that. "
        "Choose the domain's cells so that the box lies on their edges"
    )
