"""The regressor alone, for any function of random inputs."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glpatch.chaos.basis import Basis
from glpatch.chaos.checked import CheckedFit
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.chaos.learner import at_once, finished
from glpatch.chaos.remote import warn_if_remote
from glpatch.chaos.terms import degrees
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

    @property
    def blocks(self) -> tuple[str, ...]:
        """What each row of `sobol` stands for: a variable, or correlated ones, as in "a+b"."""
        return tuple(map(self._basis.label, self._basis.blocks()))

    def evaluate(self, xi: ArrayLike) -> np.ndarray:
        """Evaluate at xi (samples, variables), as (samples, *shape of the function's value)."""
        found = self._expansion.at_values(self._basis, xi).reshape(-1, *self._shape)
        highest = degrees(self._expansion.terms, len(self._basis)).max(axis=0).toarray()
        warn_if_remote(self._basis, np.asarray(xi, dtype=float), highest, self.error)
        return found

    def mean(self) -> np.ndarray:
        """Return the mean, in the shape of the function's value."""
        return self._expansion.mean.reshape(self._shape)

    def variance(self) -> np.ndarray:
        """Return the variance, in the same shape."""
        return self._expansion.variance.reshape(self._shape)

    def sobol(self, total: bool = False) -> np.ndarray:
        """Return first-order or total Sobol' indices, as (blocks, *shape)."""
        return self._expansion.sobol(len(self._basis), self._basis.blocks(), total).reshape(-1, *self._shape)


def regress(
    function: Callable[[np.ndarray], ArrayLike],
    variables: Any,
    *,
    tolerance: float = 1e-4,
    seed: int = 0,
    max_samples: int = 5000,
) -> Surrogate:
    """Fit a sparse polynomial expansion to `function`, and check it on fresh samples.

    Args:
        function: Takes one value per variable, as an array, and returns a number or an array.
        variables: chaospy distributions by name. A joint one goes under a tuple of names, or stands alone.
        tolerance: The root-mean-square error to reach, relative to the size of the function.
        seed: Fixes the samples.
        max_samples: The most samples to fit on. If they do not suffice, a warning says so.
    """
    seed = whole("seed", seed)
    tolerance = real("tolerance", tolerance)
    max_samples = int(min(real("max_samples", max_samples), 2**62))
    if not callable(function) or not 0 < tolerance < 1 or max_samples < 8 or seed < 0:
        raise InputError(
            "regress needs a function, a tolerance between 0 and 1, a seed from 0, and max_samples >= 8"
        )
    calls = 0

    def counted(values: np.ndarray) -> ArrayLike:
        nonlocal calls
        calls += 1
        return function(values.copy())

    laws = Variables.from_chaospy(variables, partial(_is_finite, counted))
    if not len(laws):
        raise InputError("regress needs a variable")
    if laws.basis.fixed:
        raise InputError(f"'{next(iter(laws.basis.fixed))}' must be a chaospy distribution, not a number")
    for note in laws.notes:
        warnings.warn(note, stacklevel=2)
    shape = np.shape(counted(laws.basis.median))

    def sample(germs: np.ndarray) -> np.ndarray:
        inputs = laws.basis.values(germs)
        values = np.array([counted(row) for row in inputs], dtype=float).reshape(len(germs), -1)
        if not np.isfinite(values).all():
            raise InputError(f"the function is not finite at {inputs[~np.isfinite(values).all(axis=1)][0]}")
        return values

    fit = CheckedFit(laws, seed, lambda values: [values], max_samples)
    finished(fit.run(at_once(sample), tolerance))
    assert fit.expansion is not None and fit.errors is not None
    error = float(fit.errors[0])
    if error > tolerance:
        warnings.warn(f"the fit stopped at an error of {error:.1e}, above {tolerance:g}", stacklevel=2)
    return Surrogate(laws.basis, fit.expansion, shape, error, error <= tolerance, calls)


def _is_finite(function: Callable[[np.ndarray], ArrayLike], values: np.ndarray) -> bool:
    try:
        with np.errstate(all="ignore"):
            return bool(np.isfinite(np.asarray(function(values), dtype=float)).all())
    except (ArithmeticError, ValueError):
        return False
