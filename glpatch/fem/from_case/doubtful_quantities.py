"""Warnings of quantities that are taken where the discrete solution does not define them well."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from glpatch.case.quantity_table import EXTREMES, QuantityTable
from glpatch.case.region import CaseRegion
from glpatch.common.errors import place
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.fem.from_case.postprocessors import Reader
from glpatch.model.postprocessor import Postprocessor
from glpatch.model.probe import Probe
from glpatch.model.quantity import QuantityPart

_JUMP = 0.01
"""Two cells are of different materials if the same gradient gives fluxes that differ by this share."""
_GRADIENT = 1e-6 * np.array([[1.0, 0.3, 0.2], [0.4, -0.7, 0.5], [0.1, 0.6, 0.8]])
"""A gradient with no symmetry, and so small that nothing yields."""


def quantity_warnings(layout: CaseLayout, reader: Reader, quantities: Sequence[QuantityPart]) -> list[str]:
    regions = [layout.domain, *layout.patches]
    warnings = []
    for column, (table, part) in enumerate(zip(layout.case.quantities, quantities, strict=True)):
        postprocessors = part.extreme.postprocessors if part.extreme else ()
        doubts = [*_rough_mean_stress(regions, column, postprocessors)]
        if table.kind in EXTREMES and any(each.hole and each.has_gradient for each in postprocessors):
            doubts.append(
                "takes a gradient up to the rim of a hole that is a level set. The material fades out there, "
                "so a peak on the rim can be off by 15% and jumps as the hole moves. Mesh the hole in the "
                "patch, and vary it with displacement"
            )
        if (
            table.point
            and postprocessors
            and postprocessors[0].has_gradient
            and _on_a_bond(regions, reader, table)
        ):
            doubts.append(
                f"is taken at {place(table.point)}, between two materials, where a gradient or a stress can "
                "jump. It has the value of one side only. Move the point a little into the side that you want"
            )
        warnings += [f"quantity '{table.name}' {doubt}" for doubt in dict.fromkeys(doubts)]
    return warnings


def _rough_mean_stress(
    regions: list[CaseRegion], column: int, postprocessors: Sequence[Postprocessor]
) -> Iterator[str]:
    rough = "holds the mean stress of a nearly incompressible material, which can be far off"
    if any(each.mean_stresses and each.space.grid.shape == "tetrahedron" for each in postprocessors):
        yield f"{rough} on tetrahedra. Use hexahedra, or take von_mises or a displacement"
    for region in regions:
        share = region.shares.get(column) if region.reduced else None
        integrand = share.integrand if share and share.facets is not None else None
        if integrand and any(part.is_mean_stress for part in integrand.walk()):
            yield f"{rough} on a boundary. Take a force, or an average over cells"


def _on_a_bond(regions: list[CaseRegion], reader: Reader, table: QuantityTable) -> bool:
    """Say whether the cells that hold a quantity's point answer one gradient with different fluxes."""
    fluxes = []
    for number, cells, reference in reader.cells_holding(table.point or []):
        region = regions[number]
        entries = [node for row in region.equation.flux for node in row]
        if any("u" in node.names for node in entries):  # a law of the temperature needs the solution
            continue
        postprocessors = [reader.postprocessor(number, node, cells) for node in entries]
        fluxes.append([_response(replace(each, reference=reference), region) for each in postprocessors])
    if not fluxes:
        return False
    found = np.hstack(fluxes)
    return bool(np.ptp(found, axis=1).max() > _JUMP * np.abs(found).max())


def _response(postprocessor: Postprocessor, region: CaseRegion) -> np.ndarray:
    """Return what a uniform gradient adds to a postprocessor at the medians, as (places,)."""
    space = postprocessor.space
    probe = Probe(replace(postprocessor, hole=None, reduced=False), np.arange(len(postprocessor)))
    nodes, components = np.divmod(probe.unknowns, space.components)
    arms = space.coordinates[nodes] - probe.coordinates[0]
    field = np.sum(arms * _GRADIENT[components, : space.grid.dimension], axis=1)
    named = {name: np.array([value]) for name, value in (region.idle | region.nominal).items()}
    loaded, unloaded = (next(probe.read(unknowns[None], named))[1][:, 0] for unknowns in (field, 0 * field))
    return loaded - unloaded
