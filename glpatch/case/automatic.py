"""A case with `patches = "auto"`, whose domain has a nonlinear law."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from glpatch.case.equation import Equation
from glpatch.case.linearisation import Uniform, resting_level
from glpatch.case.placement import Placement
from glpatch.case.variables import CaseVariables
from glpatch.common.errors import InputError
from glpatch.mesh.grid import Grid

if TYPE_CHECKING:
    from glpatch.case.reading import Case


@dataclass(frozen=True, eq=False)
class Automatic:
    """The true law of a domain whose `equation` is its linearisation.

    Attributes:
        only_yields: Whether plasticity is all that makes it nonlinear.
        placement: Until a run has chosen one, a single patch takes all cells. That is slow, but right.
        parse: Reads a text with the same files and measurements.
    """

    law: Equation
    only_yields: bool
    placement: Placement
    text: str
    parse: Callable[[str], "Case"]

    def placed(self, placement: Placement) -> "Case":
        """Return the case with other patches. Its text records them."""
        return self.parse(self.text.partition(Placement.HEADING)[0] + placement.table)


def first_placement(
    law: Equation, grid: Grid, variables: CaseVariables, linearise: Callable[[Uniform], Any]
) -> Placement:
    """Put one patch everywhere, and choose a state at which `linearise` raises no error."""
    level = 0.0
    if len(law.sink) == 1:
        medians = {name: float(marginal.inv(0.5)) for name, marginal in variables.marginals().items()}
        level = resting_level(law, medians, grid.centroids[len(grid.cells) // 2])
    state = Uniform(level)
    try:
        linearise(state)
    except InputError:  # a law such as norm(grad(u)) vanishes at rest
        state = Uniform(level or 1.0, (abs(level) or 1.0) / float(np.ptp(grid.points, axis=0).max()))
    return Placement(state, np.ones(len(grid.cells), dtype=int))
