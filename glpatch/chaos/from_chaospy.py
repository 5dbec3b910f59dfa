"""Any chaospy distribution as a `Law`, which adds a germ, far tails and an accurate recurrence to it."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from math import inf, isfinite, log
from numbers import Real
from textwrap import shorten
from typing import Any

import chaospy
import numpy as np
from scipy.special import exprel, log_ndtr, ndtr, ndtri

from glpatch.chaos import marginals
from glpatch.chaos.copula import Correlations
from glpatch.chaos.distribution import FULL_TRUNCATION, Quantiles
from glpatch.chaos.marginals import Law
from glpatch.common.errors import InputError, concerning

_BODY = np.linspace(-3, 3, 13)
"""The scores at which a law is compared with the families that have exact germs."""
_TAIL = np.arange(3, 7.1, 0.25)
"""The scores at which the end of chaospy's own quantiles is sought. Further out, probabilities round to 1."""
_NEAR_ZERO = np.array([-6.0, -5.5])
"""The scores from which a tail that ends at zero is continued."""
_DESCRIPTION_LENGTH = 60
_JOINT = (
    "Give independent laws, or one joint law with a Gaussian copula (MvNormal, MvLogNormal or Nataf) "
    "under a tuple of names"
)


def joint_law(distributions: Any) -> tuple[dict[str, Law], Correlations, dict[str, float]]:
    """Convert a mapping from a name, or a tuple of names, to a distribution of that length.

    The variables of a bare joint distribution are named q0, q1 and so on, as in chaospy.

    Returns:
        The laws, their correlations, and the values of the names that map to numbers.
    """
    if isinstance(distributions, chaospy.Distribution):
        distributions = {tuple(f"q{i}" for i in range(len(distributions))): distributions}
    if not isinstance(distributions, Mapping):
        raise InputError(f"variables must map names to chaospy distributions, not be {distributions!r}")
    fixed = {
        name: float(value)
        for name, value in distributions.items()
        if isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)
    }
    distributions = {key: value for key, value in distributions.items() if key not in fixed}
    laws: dict[str, Law] = {}
    correlations: dict[tuple[str, str], float] = {}
    for key, distribution in distributions.items():
        names = key if isinstance(key, tuple) else (key,)
        with concerning(f"variable {key!r}"):
            _require_continuous(distribution, len(names))
            if len({*names, *laws}) < len(names) + len(laws):
                raise InputError("a name is given twice")
            own, matrix = _joint(distribution) if len(names) > 1 else ([_law(distribution)], np.eye(1))
        text = shorten(repr(distribution), _DESCRIPTION_LENGTH, placeholder=" ...")
        for name, law in zip(names, own, strict=True):
            laws[name] = replace(law, description=law.description or text)
        correlations |= {(names[i], names[j]): matrix[i, j] for i, j in combinations(range(len(names)), 2)}
    _require_independent(distributions)
    return laws, correlations, fixed


def _require_continuous(distribution: Any, length: int) -> None:
    if not isinstance(distribution, chaospy.Distribution):
        raise InputError(f"expected a univariate chaospy distribution, not {distribution!r}")
    if len(distribution) != length:
        raise InputError(
            f"it is not univariate, and needs a tuple of {len(distribution)} names"
            if length == 1
            else f"there are {length} names for a distribution of length {len(distribution)}"
        )
    if distribution.interpret_as_integer or (length == 1 and distribution.stochastic_dependent):
        raise InputError(f"variables must be continuous and independent. {_JOINT}")


def _require_independent(distributions: Mapping[Any, Any]) -> None:
    """Refuse laws that are built from one another. One object under two names is two independent copies."""
    owners: dict[int, tuple[Any, Any]] = {}
    for key, distribution in distributions.items():
        for source in set().union(*distribution._dependencies):
            other_key, other = owners.setdefault(source, (key, distribution))
            if other is not distribution:
                raise InputError(f"the laws of {other_key!r} and {key!r} depend on each other. {_JOINT}")


def _joint(distribution: Any) -> tuple[list[Law], np.ndarray]:
    """Return the marginal laws, and the correlation matrix of their normal scores."""
    count = len(distribution)
    if not distribution.stochastic_dependent:
        return [_law(distribution[i]) for i in range(count)], np.eye(count)
    # A copula is Gaussian if each variable's score is linear in the independent scores behind them.
    sources = np.random.default_rng(0).uniform(-2, 2, (count, 2 * count + 8))
    try:
        values = distribution.inv(ndtr(sources))
    except (chaospy.StochasticallyDependentError, chaospy.UnsupportedFeature) as error:
        raise InputError(f"chaospy cannot sample it ({error}). {_JOINT}") from None
    if isinstance(distribution, chaospy.CopulaDistribution):
        independent = distribution._parameters["dist"]
        laws = [_law(independent[i]) for i in range(count)]
        lines = [_line(sources, row, 1e-6) for row in ndtri(independent.fwd(values))]
    else:
        lines = []
        laws = []
        for row in values:
            line = _line(sources, row)
            family = marginals.normal
            if line is None and row.min() > 0:
                line = _line(sources, np.log(row))
                family = marginals.exponential_of_normal
            lines.append(line)
            laws += [] if line is None else [family(line[0], float(np.linalg.norm(line[1:])))]
    slopes = np.array([line[1:] for line in lines if line is not None])
    if len(slopes) < count:
        raise InputError(f"its variables depend on each other in a way that is not supported. {_JOINT}")
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    return laws, np.round(slopes @ slopes.T, 10)


def _line(arguments: np.ndarray, values: np.ndarray, precision: float = 1e-9) -> np.ndarray | None:
    """Return the intercept and slopes if values (points,) are affine in arguments (any, points)."""
    design = np.column_stack([np.ones(len(values)), arguments.T])
    line = np.linalg.lstsq(design, values)[0]
    return line if np.abs(design @ line - values).max() < precision * np.ptp(values) else None


def _peeled(distribution: Any) -> tuple[Any, float, float]:
    """Write a distribution as offset + factor * inner, since chaospy fails on nested arithmetic."""
    if isinstance(distribution, chaospy.Add | chaospy.Multiply):
        left = distribution._parameters["left"]
        right = distribution._parameters["right"]
        operand, number = (left, right) if isinstance(left, chaospy.Distribution) else (right, left)
        if not isinstance(number, chaospy.Distribution):
            inner, offset, factor = _peeled(operand)
            number = np.asarray(number, dtype=float).item()
            if isinstance(distribution, chaospy.Add):
                return inner, offset + number, factor
            return inner, offset * number, factor * number
    if isinstance(distribution, chaospy.Negative):
        negated = distribution._parameters["left"]
        inner, offset, factor = _peeled(negated)
        if inner is not negated:
            return inner, -offset, -factor
    return distribution, 0.0, 1.0


def _law(distribution: Any) -> Law:
    """Return a univariate distribution's law, from its inverse distribution function."""
    if isinstance(distribution, Law):
        return distribution
    inner, offset, factor = _peeled(distribution)
    if (tail := _normal_tail(inner, offset, factor)) is not None:
        return tail

    def quantiles(scores: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            standard = inner.inv(ndtr(np.sign(factor) * scores).ravel())
        return offset + factor * np.asarray(standard, dtype=float).reshape(scores.shape)

    body = quantiles(_BODY)
    flat = ndtr(_BODY)
    ends = sorted(offset + factor * float(end[0]) for end in (inner.lower, inner.upper))
    logarithms = np.log(body) if body[0] > 0 else np.zeros(len(body))
    if _line(flat, body) is not None:
        return marginals.uniform(*ends)
    if _line(flat, logarithms) is not None:
        return marginals.loguniform(*ends)
    lower, upper = (_bound(quantiles, sign, end) for sign, end in zip((-1, 1), ends, strict=True))
    if (line := _line(_BODY, body)) is not None and (lower, upper) == (-inf, inf):
        return marginals.normal(*line)
    if (line := _line(_BODY, logarithms)) is not None and upper == inf:
        return marginals.exponential_of_normal(*line)
    for sign, bound, end in zip((-1, 1), (lower, upper), ends, strict=True):
        if np.isinf(bound):
            quantiles = _continued(quantiles, sign, end)  # type: ignore[assignment]
    return marginals.from_quantiles(_from_zero(quantiles) if lower == 0 else quantiles, lower, upper)


def _normal_tail(inner: Any, offset: float, factor: float) -> Law | None:
    """Return the law of offset + factor * inner if it is a far normal tail, which chaospy rounds."""
    if not isinstance(inner, chaospy.TruncNormal):
        return None
    given = inner._dist._parameters
    if any(isinstance(value, chaospy.Distribution) for value in given.values()):
        return None
    mean, deviation, lower, upper = (float(given[key].item()) for key in ("mu", "sigma", "a", "b"))
    if max(lower - mean, mean - upper) <= marginals.FAR_TAIL * deviation:
        return None
    bounds = sorted([offset + factor * lower, offset + factor * upper])
    return marginals.truncated_normal(offset + factor * mean, abs(factor) * deviation, *bounds)


def _bound(quantiles: Quantiles, sign: int, end: float) -> float:
    """Return the true bound on one side, where chaospy reports an `end` even for an infinite tail.

    The gap to a true bound shrinks as a power of the probability, down to rounding.
    """
    near, middle, far = np.abs(end - quantiles(-sign * ndtri(np.array([1e-5, 1e-7, 1e-9]))))
    low, high = quantiles(np.array([-1.0, 1.0]))
    if far <= 1e-13 * max(abs(end), high - low):
        return end if near < 1e-3 * (high - low) else sign * inf
    shrinks = middle < 0.8 * near and abs(log(far / middle) / log(middle / near) - 1) < 0.1
    return end if shrinks else sign * inf


def _continued(quantiles: Quantiles, sign: int, end: float) -> Quantiles:
    """Continue an infinite tail past the `end` at which chaospy clips it, as a shifted lognormal law."""
    ladder = quantiles(sign * _TAIL)
    last = max(2, int(np.sum(sign * ladder < sign * end)) - 1)
    step = _TAIL[1] - _TAIL[0]
    before, latest = np.diff(ladder[last - 2 : last + 1])
    if not before * latest > 0:
        return quantiles
    rate = log(latest / before) / step
    slope = latest / (step * exprel(-rate * step))

    def continued(scores: np.ndarray) -> np.ndarray:
        beyond = np.maximum(sign * scores - _TAIL[last], 0)
        return quantiles(scores - sign * beyond) + slope * beyond * exprel(rate * beyond)

    return continued


def _from_zero(quantiles: Quantiles) -> Quantiles:
    """Continue a lower tail as a power of the probability, if chaospy rounds it to zero."""
    ends = quantiles(_NEAR_ZERO)
    logarithms = log_ndtr(_NEAR_ZERO)
    if quantiles(np.array([-FULL_TRUNCATION]))[0] > 0 or not 0 < ends[0] < ends[1]:
        return quantiles
    power = log(ends[1] / ends[0]) / (logarithms[1] - logarithms[0])

    def continued(scores: np.ndarray) -> np.ndarray:
        below = np.minimum(log_ndtr(scores) - logarithms[0], 0)
        return quantiles(np.maximum(scores, _NEAR_ZERO[0])) * np.exp(power * below)

    return continued
