"""Warnings where a deck's elements state another model than the case does."""

from dataclasses import replace

from glpatch.mesh.grid import Grid

_NAMED = 6
"""So many thicknesses are quoted."""


def compared(grid: Grid, physics: str, section: str | None, has_thickness: bool) -> Grid:
    """Return the grid, with a warning for each thing that its file states and the case does not follow."""
    warnings = []
    is_elastic = physics == "elasticity"
    for stated in grid.sections:
        if stated == "shell":
            if is_elastic:
                warnings.append("its shells are solved as a plane body, which does not bend out of its plane")
        elif stated != section and (is_elastic or "axisymmetric" in (stated, section)):
            solved = f"as {section}" if section else "as a plane"
            advice = f'Write section = "{stated}"' if is_elastic or not section else "Leave out section"
            warnings.append(
                f"its elements are {stated}, but the case solves them {solved}. {advice} to agree"
            )
    matters = section not in ("plane strain", "axisymmetric") and not has_thickness
    if matters and set(grid.thicknesses.values()) - {1}:
        quoted = ", ".join(f"{name}: {value:g}" for name, value in list(grid.thicknesses.items())[:_NAMED])
        more = ", ..." if len(grid.thicknesses) > _NAMED else ""
        warnings.append(f"the thicknesses of its sections ({quoted}{more}) are not used; the case's is 1")
    return replace(grid, warnings=(*grid.warnings, *warnings)) if warnings else grid
