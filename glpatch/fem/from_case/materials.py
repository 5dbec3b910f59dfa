"""Warnings of coefficients that are not what was meant, or that the cells cannot follow."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from glpatch.case.region import CaseRegion, Guards
from glpatch.case.sites import batches
from glpatch.chaos.basis import Basis
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.mesh.elements import lagrange

_SCORES = np.linspace(0, 5, 51)
_OPEN_TAIL = 3.6
"""An unbounded law is tried up to this score. A failure beyond it truncates the law, with a note."""
_MODES = 3
"""So many modes of a random field are tried. They are the largest."""
_STEEP = 0.01
"""A thermal strain is too steep if one cell has more than this share of its whole range."""
_INWARD = 0.01
"""A cell's vertices are tried this share of the way to its middle, and so on its own side of a jump."""
_NAMED = 5
"""The most groups that a message names."""


def warn_of_materials(layout: CaseLayout, basis: Basis) -> None:
    """Add to each region's remarks."""
    numbers = {name: number for number, name in enumerate(basis.names)}
    for number, region in enumerate([layout.domain, *layout.patches], -1):
        region.remarks.warnings.extend(omitted_groups(layout, number))
        region.remarks.warnings.extend(_unphysical_laws(region, basis, numbers))
        region.remarks.warnings.extend(_steep_thermal_strain(region))


def omitted_groups(layout: CaseLayout, number: int) -> Iterator[str]:
    """Tell of cells that a material's table by group leaves out, in a patch or, for -1, the domain."""
    region = layout.patches[number] if number >= 0 else layout.domain
    marks = partial(layout.group_in, number) if number >= 0 else layout.coarse_group
    for key, listed in region.equation.tables.items():
        omitted = region.cells[~np.any([marks(name) for name in listed], axis=0)[region.cells]]
        if not len(omitted):
            continue
        known = layout.space.grid.cell_groups | region.space.grid.cell_groups
        holding = [name for name in known if marks(name)[omitted].any()]
        names = [name for name in holding if not name.isdigit()] or holding
        what = f"the cells of {', '.join(map(repr, names[:_NAMED]))}" if names else "some cells"
        yield f"the table of {key} leaves out {what}, where it is then 0. Add them, or give a default"


def _unphysical_laws(region: CaseRegion, basis: Basis, numbers: dict[str, int]) -> Iterator[str]:
    """Move each variable into its tails, with the others at their medians, and test the requirements."""
    for requirement in region.equation.requirements:
        used = requirement.test.names
        modes = [mode for name in used & region.fields.keys() for mode in region.fields[name].names[:_MODES]]
        names = sorted(used & region.nominal.keys()) + modes
        guards = Guards(region, [requirement], region.cells) if names else None
        if guards is None:
            continue
        if guards.failures(region.named(region.medians)):
            yield f"{requirement.message} at the variables' medians"
            continue
        for name in names:
            if found := _first_failure(region, guards, basis, name, numbers[name]):
                yield (
                    f"{requirement.message} from about {name} = {found[0]:.3g} on, which has a probability "
                    f"of {found[1]:.1g}. A run stops at such a sample. Choose a law that rules this out, "
                    "such as a lognormal or a truncated one"
                )
                break


def _first_failure(
    region: CaseRegion, guards: Guards, basis: Basis, name: str, number: int
) -> tuple[float, float] | None:
    """Return a value of one variable from which the `guards` fail, and the probability beyond it."""

    def fails(value: float) -> bool:
        return bool(guards.failures(region.named(np.array(list((region.nominal | {name: value}).values())))))

    for sign, bound in [(-1, basis.lower[number]), (1, basis.upper[number])]:
        scores = _SCORES if np.isfinite(bound) else _SCORES[_SCORES <= _OPEN_TAIL]
        values = basis.quantiles_of(number, sign * scores)
        if fails(values[-1]):
            first = next(i for i, value in enumerate(values) if fails(value))
            return float(values[first]), float(ndtr(-scores[first]))
    return None


def _steep_thermal_strain(region: CaseRegion) -> Iterator[str]:
    """A first-order cell has about one strain, so what the thermal one varies by inside it makes a stress."""
    expansion = region.equation.expansion
    if expansion is None or region.space.degree > 1:
        return
    if expansion.strain.names.isdisjoint(["x", "y", "z", *region.fields]):
        return
    vertices = lagrange(region.space.grid.shape, 1).points
    points = vertices + _INWARD * (vertices.mean(axis=0) - vertices)
    named = region.named(region.medians)
    ends = []
    in_cell = stress = 0.0
    for middles in batches(region.space, region.groups, region.cells, 0):
        sites = replace(middles, reference=points[None], weights=np.ones(len(points)))
        strains = sites.evaluate(expansion.strain, named)
        changes = np.ptp(strains, axis=1)
        ends += [strains.min(), strains.max()]
        in_cell = max(in_cell, changes.max())
        stress = max(stress, (changes * sites.evaluate(expansion.modulus, named).max(axis=1)).max() / 2)
    if ends and in_cell > _STEEP * np.ptp(ends) > 0:
        yield (
            "the thermal strain varies within first-order cells, which cannot follow it. That makes false "
            f"stresses of about {float(f'{stress:.1g}'):g}. Set degree = 2"
        )
