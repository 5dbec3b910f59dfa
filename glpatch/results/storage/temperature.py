"""The temperature that a case took from another run, in a file."""

import h5py

from glpatch.case.temperature import TemperatureMesh, TemperaturePart
from glpatch.chaos.expansion import Expansion
from glpatch.mesh.grid import Grid
from glpatch.mesh.space import Space
from glpatch.results.storage.grids import get_grid, put_grid
from glpatch.results.storage.hdf5 import get_json, get_terms, put, put_terms
from glpatch.results.storage.variables import get_basis, put_basis


def put_temperature(group: h5py.Group, heat: TemperatureMesh) -> None:
    put(group, about={"text": heat.text, "spearman": heat.spearman, "allowed": heat.allowed})
    put_basis(group.create_group("variables"), heat.basis)
    for number, (space, mean, amplitudes, modes) in enumerate(heat.parts):
        part = group.create_group(f"parts/{number}")
        put_grid(part, space.grid)
        put_terms(part, amplitudes.terms)
        put(
            part,
            degree=space.degree,
            dofmap=space.dofmap,
            mean=mean,
            amplitudes=amplitudes.coefficients,
            modes=modes,
        )


def get_temperature(group: h5py.Group, grid: Grid) -> TemperatureMesh:
    """Add the field in `group` to its `grid`."""
    parts = []
    for part in (group[f"parts/{number}"] for number in range(len(group["parts"]))):
        mean = part["mean"][()]
        space = Space(get_grid(part), get_json(part, "degree"), 1, part["dofmap"][()], len(mean))
        amplitudes = Expansion(get_terms(part) or [], part["amplitudes"][()])
        parts.append(TemperaturePart(space, mean, amplitudes, part["modes"][()]))
    basis = get_basis(group["variables"])
    return TemperatureMesh(
        grid.shape, grid.points, grid.cells, basis=basis, parts=parts, **get_json(group, "about")
    )
