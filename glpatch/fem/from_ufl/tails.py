"""Whether a problem that is written in Python can be solved far out in a variable's tail.

A normal conductivity turns negative somewhere. Nothing says which coefficient of a UFL form must stay
positive, but then the diagonal of its matrix changes sign. Of a foreign solver even that is unknown, and
its variables are taken to be unable to change sign.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np
from scipy import sparse

from glpatch.chaos.laws import Solvable
from glpatch.model.model import Model

type Signs = Callable[[np.ndarray], np.ndarray]
"""Maps the values of one region's variables to numbers that must keep their signs."""

_DOMAIN = -1


def solvable(model: Model, patches: Sequence[int]) -> Solvable:
    """Test the domain and those `patches` whose variables may change more than their loads."""
    medians = model.basis.median
    variables = {number: model.patches[number].variables for number in patches}
    if model.domain and model.domain.random_matrix:
        variables[_DOMAIN] = model.domain.variables
    users: dict[int, list[int]] = {}
    for region, numbers in variables.items():
        for variable in numbers.tolist():
            users.setdefault(variable, []).append(region)

    @lru_cache(maxsize=1)
    def signs(region: int) -> Signs:
        return _domain_signs(model) if region == _DOMAIN else _patch_signs(model, region)

    @cache
    def nominal(region: int) -> np.ndarray:
        return signs(region)(medians[variables[region]]).astype(np.float16)

    def holds(region: int, values: np.ndarray) -> bool:
        expected = nominal(region)
        try:
            found = signs(region)(values[variables[region]])
        except (ValueError, ArithmeticError):  # an inverted cell, or a value that the user's function refuses
            return False
        return bool((found == expected)[np.abs(expected) == 1].all())

    def everywhere(values: np.ndarray) -> bool:
        moved = np.flatnonzero(values != medians).tolist()
        return all(holds(region, values) for variable in moved for region in users.get(variable, ()))

    return everywhere


def _domain_signs(model: Model) -> Signs:
    assert model.domain is not None
    assemble = model.domain.build()
    return lambda values: np.sign(assemble(values).matrix.diagonal())


def _patch_signs(model: Model, number: int) -> Signs:
    if not model.patches[number].assembled:
        return np.sign
    solver = model.patches[number].build()

    def signs(values: np.ndarray) -> np.ndarray:
        solver.prepare(values)
        solver.residual(np.zeros(len(solver.offset)))
        pattern = solver.pattern
        return np.sign(
            sparse.csr_array((solver.jacobian(), pattern.indices, pattern.indptr), pattern.shape).diagonal()
        )

    return signs
