"""The loads of a deck's steps, on its grid."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from glpatch.common.errors import InputError, concerning
from glpatch.deck.analysis import Analysis, uniform
from glpatch.deck.history import Load
from glpatch.deck.outline import ELASTICITY
from glpatch.deck.supports import require_same_supports
from glpatch.mesh.applied import AppliedLoads
from glpatch.mesh.files import read_file
from glpatch.mesh.grid import Grid


def read_steps(path: Path, numbers: Sequence[int]) -> Grid:
    """Return a deck's grid with the loads of some of its steps."""
    with concerning(f"mesh file '{path}'"):
        if path.suffix.lower() != ".inp":
            raise InputError("a load case has a `step`, which needs an Abaqus or CalculiX deck (.inp)")
        return read_file(path, lambda path: loaded_grid(Analysis(path, numbers)))


def loaded_grid(analysis: Analysis) -> Grid:
    require_same_supports(analysis)
    steps = {}
    for number in analysis.states:
        with concerning(f"step {number}"):
            steps[number] = _applied(analysis, number)
    return replace(analysis.mesh.grid, steps=steps)


def _applied(analysis: Analysis, number: int) -> AppliedLoads:
    mesh = analysis.mesh
    grid = mesh.grid
    loads = analysis.states[number].loads
    components = grid.dimension if analysis.physics == ELASTICITY else 1
    thicknesses = analysis.thicknesses
    forces = np.zeros((len(grid.points), components))
    for load in loads:
        if load.kind == "point":
            forces[load.places] += load.values[:components]
    if analysis.section == "plane strain":  # a case's forces are then per unit length
        forces /= thicknesses[0]
        thicknesses = np.ones_like(thicknesses)

    def on_boundary(kind: str, width: int) -> np.ndarray:
        own = [load for load in loads if load.kind == kind]
        faces = np.concatenate([np.empty(0, dtype=int), *(load.places for load in own)])
        values = np.array([load.values[:width] for load in own]).reshape(-1, width)
        return mesh.on_boundary(faces, np.repeat(values, [len(load.places) for load in own], axis=0))

    widths = thicknesses[grid.boundary // grid.facets_per_cell]
    pressures = widths * on_boundary("pressure", 1)[:, 0]
    tractions = widths[:, None] * on_boundary("traction", components)
    is_loaded = (pressures != 0) | tractions.any(axis=1)
    densities = _densities(analysis, number, components) * thicknesses[:, None, None]
    loaded_cells = np.flatnonzero(densities.any(axis=(1, 2)))
    distinct, kinds = np.unique(densities[loaded_cells], axis=0, return_inverse=True)
    points = np.flatnonzero(forces.any(axis=1))
    is_heated = (
        analysis.physics == ELASTICITY and (analysis.temperatures(number) != analysis.temperatures()).any()
    )
    return AppliedLoads(
        facets=grid.boundary[is_loaded],
        tractions=tractions[is_loaded],
        pressures=pressures[is_loaded],
        cells=loaded_cells,
        kinds=kinds.ravel(),
        densities=distinct,
        points=points,
        forces=forces[points],
        own_points=int(np.count_nonzero(mesh.node_ids)),
        is_ring=analysis.section == "axisymmetric",
        is_heated=bool(is_heated)
        and any(section.material.find("EXPANSION") for section in analysis.sections),
    )


def _densities(analysis: Analysis, number: int, components: int) -> np.ndarray:
    """Return the load per unit volume, as (cells, components, 1 + dimension): a constant, and slopes."""
    grid = analysis.mesh.grid
    densities = np.zeros((len(grid.cells), components, 1 + grid.dimension))
    masses = np.full(len(grid.cells), np.nan)
    for load in analysis.states[number].loads:
        if load.kind == "body":
            densities[load.places, :, 0] += load.values[:components]
        elif load.kind in ("gravity", "spin"):
            for section in analysis.sections if np.isnan(masses[load.places]).any() else []:
                if np.isin(section.cells, load.places).any():
                    masses[section.cells] = section.material.density(uniform(analysis.temperatures(number)))
            acceleration = _acceleration(load)[:components, : 1 + grid.dimension]
            densities[load.places] += masses[load.places, None, None] * acceleration
    return densities


def _acceleration(load: Load) -> np.ndarray:
    """Return (3, 4), which times (1, x, y, z) is the force per unit mass."""
    if load.kind == "gravity":
        return np.c_[load.values, np.zeros((3, 3))]
    square = load.values[0]
    origin = load.values[1:4]
    axis = load.values[4:]
    across = square * (np.eye(3) - np.outer(axis, axis))
    return np.c_[-across @ origin, across]
