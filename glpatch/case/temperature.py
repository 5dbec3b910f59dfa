"""The temperature of a conduction run, as the random field T of a case."""

import hashlib
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glpatch.case.measurements import StoredData
from glpatch.case.variables import CaseVariables, read_variables
from glpatch.chaos.basis import Basis
from glpatch.chaos.borrowed import BorrowedExpansion
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.subspace import low_rank
from glpatch.common.errors import InputError, place
from glpatch.mesh.grid import Grid
from glpatch.mesh.space import Space

TEMPERATURE = "T"
"""Its name in expressions."""
_NEAREST_CELLS = 6
"""So many cells are tried for a node that lies just outside the conduction run's mesh."""
_OVERHANG = 0.35
"""Such a node may be this share of a cell outside it, as where two meshes follow a curve differently."""
_SCORES = (-1.5, 0.0, 1.5)
"""Two laws are compared at these normal scores."""
_SAME = 1e-3
"""They are the same if their values there differ by under this share of their spread."""


class TemperaturePart(NamedTuple):
    """One region's temperature: `mean` (nodes,) + `amplitudes` @ `modes` (amplitudes, nodes)."""

    space: Space
    mean: np.ndarray
    amplitudes: Expansion
    modes: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class TemperatureMesh(Grid):
    """A conduction run's mesh with its field. A case keeps it, and a result stores it, beside its meshes.

    Attributes:
        parts: In the order in which they are searched, the patches first.
        text: That run's case file, which is empty if it came from Python.
        spearman: Its rank correlations, each with the two names.
        allowed: The root-mean-square change of T that compressing it may cause.
    """

    basis: Basis
    parts: Sequence[TemperaturePart]
    text: str
    spearman: Sequence[tuple[str, str, float]]
    allowed: float

    @property
    def digest(self) -> str:
        found = hashlib.sha256()
        for part in self.parts:
            for array in (part.mean, part.amplitudes.coefficients, part.modes):
                found.update(np.ascontiguousarray(array).tobytes())
        return found.hexdigest()


def share_variables(variables: CaseVariables, heat: TemperatureMesh) -> None:
    """Give a case those of the conduction run's variables that it does not list, with their correlations."""
    tables = tomllib.loads(heat.text)
    stored = StoredData(heat.basis.measurements, heat.spearman)
    theirs = read_variables(tables.get("variables", {}), [], stored)
    for name, value in heat.basis.fixed.items():
        if name in variables.laws or variables.fixed.get(name, value) != value:
            raise InputError(f"'{name}' was held at {value:g} in that run, and so must be here")
    for number, name in enumerate(heat.basis.names):
        if name in variables.laws or name in variables.fixed:
            continue
        if name in theirs.laws:
            variables.laws[name] = theirs.laws[name]
        elif heat.text:  # a mode of a random field
            bound = float(heat.basis.upper[number])
            is_uniform = np.isclose(bound, np.sqrt(3))
            normal = "normal", {"mean": 0.0, "std": 1.0}
            variables.laws[name] = ("uniform", {"lower": -bound, "upper": bound}) if is_uniform else normal
        else:
            raise InputError(f"that result came from Python, so list its variable '{name}' in [variables]")
    variables.units.update(theirs.units | variables.units)
    for first, second, value in heat.spearman:
        if first in variables.laws and second in variables.laws:
            pair = min(first, second), max(first, second)
            if abs(variables.spearman.setdefault(pair, value) - value) > _SAME:
                raise InputError(f"'{first}' and '{second}' have another correlation in that run")


def require_same_laws(heat: TemperatureMesh, basis: Basis) -> None:
    """Refuse a variable whose law differs from that for which the temperature was fitted and checked."""

    def quantiles(of: Basis) -> dict[str, np.ndarray]:
        return dict(zip(of.names, of.marginals(np.outer(_SCORES, np.ones(len(of)))).T, strict=True))

    ours = quantiles(basis)
    for name, theirs in quantiles(heat.basis).items():
        if name in ours and np.abs(ours[name] - theirs).max() > _SAME * np.ptp(theirs):
            raise InputError(f"'{name}' has another law in that run. Leave it out here, to take that one")


def interpolated(
    heat: TemperatureMesh, points: np.ndarray, fixed: dict[str, float]
) -> tuple[list[str], np.ndarray, np.ndarray, BorrowedExpansion]:
    """Carry the temperature over to `points`.

    Args:
        fixed: The values of the variables that this case holds fixed.

    Returns:
        The variables that it depends on, its mean (points,), its modes (amplitudes, points), and those
        amplitudes.
    """
    mean = np.zeros(len(points))
    random = Expansion.constant(np.zeros(len(points)))
    for part, (which, cells, reference) in zip(heat.parts, _located(heat, points), strict=True):
        if len(which):
            shapes = part.space.shapes(cells, reference)
            mean[which] = shapes @ part.mean
            modes = np.zeros((len(part.modes), len(points)))
            modes[:, which] = part.modes @ shapes.T
            random += part.amplitudes @ modes
    coefficients, modes = low_rank(random.coefficients, heat.allowed * np.sqrt(len(points)))
    amplitudes = Expansion(random.terms, coefficients)
    basis = heat.basis
    used = {i for term in amplitudes.terms for i in term} if len(modes) else set()
    names = [basis.names[i] for block in basis.blocks() if used.intersection(block) for i in block]
    defaults = np.array(
        [fixed.get(name, median) for name, median in zip(basis.names, basis.median, strict=True)]
    )
    basis.germs(defaults)  # raises for a fixed value that its law does not reach
    return (
        [name for name in names if name not in fixed],
        mean,
        modes,
        BorrowedExpansion(basis, amplitudes, defaults),
    )


def _located(heat: TemperatureMesh, points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Return for each part the numbers of its points, their cells, and their reference coordinates."""
    owners = np.full(len(points), -1)
    cells = np.zeros(len(points), dtype=int)
    reference = np.zeros(points.shape)
    for number, part in enumerate(heat.parts):
        left = np.flatnonzero(owners < 0)
        cells[left], reference[left] = part.space.grid.locate(points[left])
        owners[left[cells[left] >= 0]] = number
    left = np.flatnonzero(owners < 0)
    depths = np.full(len(left), -_OVERHANG)
    for number, part in enumerate(heat.parts) if len(left) else ():
        from scipy.spatial import KDTree  # slow to import

        grid = part.space.grid
        ranks = np.arange(1, min(_NEAREST_CELLS, len(grid.cells)) + 1)
        for near in KDTree(grid.centroids).query(points[left], ranks)[1].T:
            pulled = grid.pull_back(near, points[left])
            better = grid.depths(pulled) > depths
            depths[better] = grid.depths(pulled[better])
            owners[left[better]], cells[left[better]], reference[left[better]] = (
                number,
                near[better],
                pulled[better],
            )
    if (owners < 0).any():
        raise InputError(
            f"that run has no temperature at {place(points[owners.argmin()])}. "
            "Its mesh must cover the same part, in the same units"
        )
    found = [np.flatnonzero(owners == number) for number in range(len(heat.parts))]
    return [(which, cells[which], reference[which]) for which in found]
