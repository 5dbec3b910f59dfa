"""The regressor alone, for any function of random inputs."""

import warnings
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glpatch.chaos.basis import Basis
from glpatch.chaos.checked import CheckedFit
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.common.arguments import real, whole
from glpatch.common.errors import InputError


@dataclass(frozen=True)
class Surrogate:
    """A fitted function. `error` is its checked relative error, and `samples` counts the calls."""

    _basis: Basis
    _expansion: Expansion
    _shape: tuple[int, ...]
    error: float
    converged: bool
    samples: int

    def evaluate(self, xi: ArrayLike) -> np.ndarray:
        """Evaluate at xi (samples, variables), as (samples, *shape of the function's value)."""
        return self._expansion.at_values(self._basis, xi).reshape(-1, *self._shape)

    def mean(self) -> np.ndarray:
        return self._expansion.mean.reshape(self._shape)

    def variance(self) -> np.ndarray:
        return self._expansion.variance.reshape(self._shape)

    def sobol(self, total: bool = False) -> np.ndarray:
        """Return first-order or total Sobol' indices, as (variables, *shape)."""
        count = len(self._basis)
        return self._expansion.sobol(count, [[i] for i in range(count)], total).reshape(-1, *self._shape)


def regress(
    function: Callable[[np.ndarray], ArrayLike],
    variables: Mapping[str, Any],
    *,
    tolerance: float = 1e-4,
    seed: int = 0,
    max_samples: int = 5000,
) -> Surrogate:
    """Fit a sparse polynomial expansion to `function`, and check it on fresh samples.

    Args:
        function: Takes one value per variable, as an array, and returns a number or an array.
        variables: Independent chaospy distributions, by name.
        tolerance: The root-mean-square error to reach, relative to the size of the function.
        seed: Fixes the samples.
        max_samples: The most samples to fit on. If they do not suffice, a warning says so.
    """
    laws, seed = Variables.from_chaospy(variables), whole("seed", seed)
    tolerance, max_samples = real("tolerance", tolerance), int(min(real("max_samples", max_samples), 2**62))
    if not callable(function) or not len(laws) or not 0 < tolerance < 1 or max_samples < 8 or seed < 0:
        raise InputError(
            "regress needs a function, a variable, a tolerance between 0 and 1, a seed from 0, "
            "and max_samples >= 8"
        )
    shape = np.shape(function(laws.basis.median.copy()))

    def sample(germs: np.ndarray) -> Generator[None, None, np.ndarray]:
        yield
        inputs = laws.basis.values(germs)
        values = np.array([function(row.copy()) for row in inputs], dtype=float).reshape(len(germs), -1)
        if not np.isfinite(values).all():
            raise InputError(f"the function is not finite at {inputs[~np.isfinite(values).all(axis=1)][0]}")
        return values

    fit = CheckedFit(laws, seed, int(np.prod(shape)), lambda values: [values], max_samples)
    for _ in fit.run(sample, tolerance, lambda: None):
        pass
    assert fit.expansion is not None and fit.errors is not None
    error = float(fit.errors[0])
    if error > tolerance:
        warnings.warn(f"the fit stopped at an error of {error:.1e}, above {tolerance:g}", stacklevel=2)
    return Surrogate(laws.basis, fit.expansion, shape, error, error <= tolerance, len(fit.learner.germs) + 1)
