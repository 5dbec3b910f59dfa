"""Taking the temperature from a conduction run's result, for a case of thermal stress."""

from pathlib import Path

import numpy as np
from scipy import sparse

from glpatch.case.temperature import TemperatureMesh, TemperaturePart
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.subspace import low_rank
from glpatch.common.errors import InputError
from glpatch.results.region import Region
from glpatch.results.storage import holds_case, load_case, read_study

_COMPRESSION = 0.1
"""Compressing the temperature may change it by this share of its checked error."""
_ROUNDING = 1e-11


def read_temperature(path: Path, case: str | None) -> TemperatureMesh:
    """Read the field of a result, or of one of its load cases."""
    study = read_study(path).in_case(case)
    study.inputs.require_surrogate()
    if study.regions[0].space.components != 1:
        raise InputError(f"'{path}' holds a vector field, and not a temperature")
    if not study.errors or study.record.shortfall:
        raise InputError(f"the run of '{path}' did not reach its tolerance. Finish it with --resume")
    regions = [region for region in [*study.fields[1:], study.regions[0]] if len(region.space.dofmap)]
    size = max(region.size for region in regions)
    allowed = max(_COMPRESSION * max(study.errors.values()), _ROUNDING) * size
    grid = regions[-1].space.grid
    return TemperatureMesh(
        grid.shape,
        grid.points,
        grid.cells,
        basis=study.inputs.basis,
        parts=[_part(region, allowed) for region in regions],
        text=load_case(path)[0] if holds_case(path) else "",
        spearman=study.inputs.correlations,
        allowed=allowed,
    )


def _part(region: Region, allowed: float) -> TemperaturePart:
    field = region.observed(sparse.eye_array(region.space.size, format="csr"))
    mean = field.mean.copy()
    field.coefficients[0] = 0
    coefficients, modes = low_rank(field.coefficients, allowed * np.sqrt(len(mean)))
    return TemperaturePart(region.space, mean, Expansion(field.terms, coefficients), modes)
