"""Boxes in the space of normal scores that are sampled apart and weighed exactly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from scipy.special import ndtr, ndtri

from glpatch.chaos.rare import Rare, sample_tail
from glpatch.chaos.subset import SMALLEST, Function

MOST_STRATA = 64
"""A law is not split into more, since each costs a fit and a sample of its own."""
_NEGLIGIBLE = 1e-4
"""A stratum is left out if it is this much less likely than the event has turned out to be."""


def mass_between(low: float, high: float) -> float:
    """Return the probability of a range of scores, without cancellation in either tail."""
    return float(ndtr(-low) - ndtr(-high) if low > 0 else ndtr(high) - ndtr(low))


def within(scores: np.ndarray, low: float, high: float) -> np.ndarray:
    """Map standard normal scores to scores that follow the normal law on a range, and lie strictly inside."""
    mass = mass_between(low, high)
    below = ndtr(low) + mass * ndtr(scores)
    above = ndtr(-high) + mass * ndtr(-scores)
    margin = 1e-9 * min(high - low, 1.0)
    return np.clip(np.where(below < above, ndtri(below), -ndtri(above)), low + margin, high - margin)


@dataclass(frozen=True)
class Stratum:
    """The lowest and the highest score of some variables, by their columns."""

    ranges: Mapping[int, tuple[float, float]]

    @property
    def probability(self) -> float:
        """That of all its ranges together."""
        return float(np.prod([mass_between(*ends) for ends in self.ranges.values()]))

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        """Map standard normal scores (samples, variables) into the stratum."""
        mapped = scores.copy() if self.ranges else scores
        for column, ends in self.ranges.items():
            mapped[:, column] = within(scores[:, column], *ends)
        return mapped

    def restricted(self, function: Function) -> Function:
        """Return a function of standard normal scores that maps them into the stratum first."""
        return lambda scores: function(self(scores))


WHOLE_LAW = (Stratum({}),)


def strata_of(breaks: Mapping[int, Sequence[float]]) -> list[Stratum]:
    """Cut the space at rising scores, by column. The likeliest stratum comes first; too many give one."""
    if np.prod([len(scores) + 1.0 for scores in breaks.values()]) > MOST_STRATA:
        return list(WHOLE_LAW)
    choices = [pairwise([-np.inf, *scores, np.inf]) for scores in breaks.values()]
    strata = [Stratum(dict(zip(breaks, ranges, strict=True))) for ranges in product(*choices)]
    return sorted(strata, key=lambda stratum: -stratum.probability)


def sample_strata(
    function: Function,
    dimension: int,
    level: float,
    seed: int,
    budget: int,
    precision: float,
    strata: Sequence[Stratum],
) -> Rare:
    """Do as `sample_tail` does in each stratum, the likeliest first, and join the samples."""
    if len(strata) == 1:
        return sample_tail(function, dimension, level, seed, budget, precision)
    parts: list[tuple[Stratum, Rare]] = []
    masses: list[float] = []
    for number, stratum in enumerate(strata):
        if stratum.probability > _NEGLIGIBLE * sum(masses):
            share = max(budget // len(strata), budget // 8)
            rare = sample_tail(
                stratum.restricted(function), dimension, level, seed + number, share, precision
            )
            parts.append((stratum, rare))
            masses.append(stratum.probability * float(rare.weights.sum()))
    ceiling = max(SMALLEST, sum(stratum.probability * rare.ceiling for stratum, rare in parts))
    firsts = np.cumsum([0, *(rare.families.max(initial=0) + 1 for _, rare in parts)])
    examples = [stratum(rare.examples) for stratum, rare in parts]
    fractions = np.array(masses) / (sum(masses) or 1)
    if sum(masses):
        examples = [rows[: round(part * len(rows))] for rows, part in zip(examples, fractions, strict=True)]
    shares = np.concatenate([part * rare.shares for part, (_, rare) in zip(fractions, parts, strict=True)])
    order = np.argsort(-shares, kind="stable")
    return Rare(
        values=np.concatenate([rare.values for _, rare in parts]),
        weights=np.concatenate([stratum.probability * rare.weights for stratum, rare in parts]),
        families=np.concatenate(
            [first + rare.families for first, (_, rare) in zip(firsts, parts, strict=False)]
        ),
        examples=np.vstack(examples),
        centres=np.vstack([stratum(rare.centres) for stratum, rare in parts])[order],
        shares=shares[order],
        ceiling=ceiling,
    )
