"""Probability laws: their germs and recurrences, taken from chaospy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from math import log, log1p, sqrt
from typing import Any

import chaospy
import numpy as np
from scipy.special import ndtr

from glpatch.chaos.basis import MAX_DEGREE, SCORES, Basis, polynomials, stieltjes
from glpatch.common.errors import InputError, concerning

TAIL = 1e-6
"""Weighted sampling leaves out this much probability at each unbounded end."""


class Germ:
    """A standard distribution, shared by all the variables that are shifted copies of it."""

    def __init__(self, distribution: Any, lower: float, upper: float) -> None:
        self.distribution, self.lower, self.upper = distribution, lower, upper

    def quantile(self, probabilities: np.ndarray) -> np.ndarray:
        return np.asarray(self.distribution.inv(probabilities.ravel())).reshape(probabilities.shape)

    @cached_property
    def recurrence(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients alpha and beta up to the highest degree."""
        try:
            alpha, beta = self.distribution.ttr(np.arange(MAX_DEGREE + 1))
        except chaospy.UnsupportedFeature:
            alpha, beta = self._stieltjes()
        if not (np.isfinite(alpha).all() and np.isfinite(beta).all() and (beta[1:] > 0).all()):
            raise InputError("this law has no usable orthogonal polynomials; it is too narrow or too skewed")
        return alpha, np.r_[1.0, beta[1:]]

    def _stieltjes(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthogonalise on a fine grid of quantiles; chaospy's own fallback takes seconds."""
        gaussian = np.linspace(-7.6, 7.6, 40001)
        alpha, beta = stieltjes(self.quantile(ndtr(gaussian))[None], np.exp(-(gaussian**2) / 2))
        return alpha[0], beta[0]

    @cached_property
    def induced(self) -> tuple[np.ndarray, np.ndarray]:
        """The measure that the first polynomials induce: bin edges in probability, and densities."""
        edges = ndtr(np.linspace(-7, 7, 561))
        edges = edges[(edges >= TAIL * np.isinf(self.lower)) & (edges <= 1 - TAIL * np.isinf(self.upper))]
        alpha, beta = self.recurrence
        # Unbounded laws get fewer degrees, which keeps samples out of far, unphysical tails.
        degree = 20 if np.isfinite([self.lower, self.upper]).all() else 4
        middles = self.quantile((edges[None, 1:] + edges[None, :-1]) / 2)
        return edges, np.mean(polynomials(alpha[None], beta[None], middles, degree)[:, 0] ** 2, axis=0)


@cache
def _germ(family: str, *shape: float) -> Germ:
    distribution = getattr(chaospy, family)(*shape)
    return Germ(distribution, *_support(distribution))


def _support(distribution: Any) -> tuple[float, float]:
    """Return the true bounds, where chaospy reports a cut-off for an infinite one."""
    lower, upper = float(distribution.lower[0]), float(distribution.upper[0])
    if isinstance(distribution, chaospy.Beta):
        return lower, upper
    if isinstance(distribution, chaospy.Gamma | chaospy.Weibull):
        return lower, np.inf
    # Near a true bound the quantiles have stopped moving.
    tails = np.array([1e-14, 1e-11, 1e-2])
    low, high = (
        abs(far - near) < 0.08 * abs(far - body)
        for far, near, body in map(distribution.inv, (tails, 1 - tails))
    )
    return lower if low else -np.inf, upper if high else np.inf


@dataclass(frozen=True)
class Law:
    """A variable's law: shift + scale * germ, or the exponential of that."""

    germ: Germ
    shift: float = 0.0
    scale: float = 1.0
    logarithmic: bool = False

    def value(self, germ: Any) -> Any:
        linear = self.shift + self.scale * germ
        return np.exp(linear) if self.logarithmic else linear

    def moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation, by Gauss quadrature."""
        alpha, beta = self.germ.recurrence
        nodes, vectors = np.linalg.eigh(np.diag(alpha) + np.diag(np.sqrt(beta[1:]), -1))
        values, weights = self.value(nodes), vectors[0] ** 2
        mean = float(weights @ values)
        deviation = sqrt(weights @ (values - mean) ** 2)
        return (mean if abs(mean) > 1e-12 * deviation else 0.0), deviation


def _lognormal(mean: float, std: float) -> Law:
    variance = log1p((std / mean) ** 2)
    return Law(_germ("Normal"), log(mean) - variance / 2, sqrt(variance), logarithmic=True)


def _uniform(lower: float, upper: float, logarithmic: bool = False) -> Law:
    return Law(_germ("Uniform", -1, 1), (lower + upper) / 2, (upper - lower) / 2, logarithmic)


def _truncated_normal(mean: float, std: float, lower: float = -np.inf, upper: float = np.inf) -> Law:
    low, high = (lower - mean) / std, (upper - mean) / std
    if low > 5 or high < -5:
        raise InputError("lower and upper leave almost none of the normal law")
    return Law(_germ("TruncNormal", max(low, -8.2), min(high, 8.2)), mean, std)


NAMED: dict[str, Callable[..., Law]] = {
    "uniform": _uniform,
    "normal": lambda mean, std: Law(_germ("Normal"), mean, std),
    "lognormal": _lognormal,
    "beta": lambda alpha, beta, lower, upper: Law(_germ("Beta", alpha, beta), lower, upper - lower),
    "loguniform": lambda lower, upper: _uniform(log(lower), log(upper), logarithmic=True),
    "triangular": lambda lower, mode, upper: Law(
        _germ("Triangle", 0, (mode - lower) / (upper - lower), 1), lower, upper - lower
    ),
    "gamma": lambda shape, scale, lower: Law(_germ("Gamma", shape), lower, scale),
    "weibull": lambda shape, scale, lower: Law(_germ("Weibull", shape), lower, scale),
    "truncated_normal": _truncated_normal,
}
"""The laws of the case file, which has checked their parameters."""


def from_chaospy(distribution: Any) -> Law:
    """Wrap a univariate chaospy distribution. A log-law is expanded in its logarithm."""
    if not isinstance(distribution, chaospy.Distribution) or len(distribution) != 1:
        raise InputError(f"expected a univariate chaospy distribution, not {distribution!r}")
    if distribution.interpret_as_integer or distribution.stochastic_dependent:
        raise InputError("variables must be continuous and independent")
    low, middle, high = distribution.inv(ndtr(np.array([-1.0, 0.0, 1.0])))
    if low > 0 and abs(log(high / middle) - log(middle / low)) < 1e-9 * log(high / low):
        spread = log(high / middle)
        if isinstance(distribution, chaospy.LogNormal):
            return Law(_germ("Normal"), log(middle), spread, logarithmic=True)
        if isinstance(distribution, chaospy.LogUniform):
            return Law(_germ("Uniform", -1, 1), log(middle), spread / (2 * ndtr(1) - 1), logarithmic=True)
    if isinstance(distribution, chaospy.Uniform):
        return _uniform(float(distribution.lower[0]), float(distribution.upper[0]))
    if isinstance(distribution, chaospy.Normal):
        return NAMED["normal"](middle, high - middle)
    return Law(Germ(distribution, *_support(distribution)))


class Variables:
    """Independent random variables, in order."""

    def __init__(self, laws: Mapping[str, Law]) -> None:
        self.laws = list(laws.values())
        self._columns: dict[Germ, list[int]] = {}
        recurrences = np.zeros((len(laws), 2, MAX_DEGREE + 1))
        for i, (name, law) in enumerate(laws.items()):
            self._columns.setdefault(law.germ, []).append(i)
            with concerning(f"variable '{name}'"):
                recurrences[i] = law.germ.recurrence
        quantiles = self.quantile(np.tile(ndtr(SCORES)[:, None], len(laws))).T
        medians = quantiles[:, len(SCORES) // 2]
        self.basis = Basis(
            names=tuple(laws),
            logarithmic=np.array([law.logarithmic for law in self.laws], dtype=bool),
            shift=np.array([law.shift for law in self.laws], dtype=float),
            scale=np.array([law.scale for law in self.laws], dtype=float),
            lower=np.array([law.value(law.germ.lower) for law in self.laws], dtype=float),
            upper=np.array([law.value(law.germ.upper) for law in self.laws], dtype=float),
            median=np.array([law.value(m) for law, m in zip(self.laws, medians, strict=True)], dtype=float),
            alpha=recurrences[:, 0],
            beta=recurrences[:, 1],
            quantiles=quantiles,
        )

    @classmethod
    def from_chaospy(cls, distributions: Mapping[str, Any]) -> "Variables":
        laws = {}
        for name, distribution in distributions.items():
            with concerning(f"variable '{name}'"):
                laws[name] = from_chaospy(distribution)
        return cls(laws)

    def __len__(self) -> int:
        return len(self.laws)

    def quantile(self, probabilities: np.ndarray) -> np.ndarray:
        """Map probabilities (samples, variables) to germs."""
        germs = np.empty_like(probabilities)
        for germ, columns in self._columns.items():
            germs[:, columns] = germ.quantile(probabilities[:, columns])
        return germs

    def random(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw independent germs (count, variables) from the laws themselves."""
        return self.quantile(rng.uniform(1e-15, 1 - 1e-15, (count, len(self))))
