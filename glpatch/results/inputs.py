"""A result's variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from glpatch.chaos.basis import Basis
from glpatch.chaos.copula import to_spearman
from glpatch.chaos.tables import SCORES
from glpatch.common.arguments import listed
from glpatch.common.errors import InputError, suggestion

type Groups = Sequence[str | Sequence[str]]

_SCORE_95 = 1.6448536269514722
_NOISE = 0.05
"""A smaller correlation in the sample of a posterior may be nothing but noise."""


class Description(NamedTuple):
    """One variable's law in words, its moments, and its 5% and 95% quantiles."""

    name: str
    law: str
    mean: float
    std: float
    low: float
    high: float


@dataclass(frozen=True)
class Inputs:
    """A result's variables, and which of them each patch depends on.

    Attributes:
        sampled: Whether the result is made of samples, as after Monte Carlo, and so has no surrogate.
        posterior: After a calibration, values (samples, variables) drawn from the law in force.
    """

    basis: Basis
    by_patch: Mapping[str, Sequence[int]]
    sampled: bool
    posterior: np.ndarray | None = None

    def require_surrogate(self) -> None:
        if self.posterior is not None:
            raise InputError(
                "a calibrated result has a sample of the posterior, under which its variables depend on each "
                "other. For this, use the result from before the calibration"
            )
        if self.sampled:
            raise InputError(
                "this needs a surrogate. The result has moments and probabilities from samples, but no "
                "surrogate, as after Monte Carlo, the reliability method or samples with no solution"
            )

    @cached_property
    def labels(self) -> list[str]:
        """The name of each default group: a variable, or a block of correlated ones, as in "a+b"."""
        return [self.basis.label(block) for block in self.basis.blocks()]

    def groups(self, groups: Groups | None) -> list[list[int]]:
        """Number the germs of each group; by default, each of the `labels` is a group.

        A group that holds only a part of a correlated block has no share of the variance to its name.
        """
        self.require_surrogate()
        blocks = self.basis.blocks()
        if groups is None:
            return blocks
        known = {
            **self.by_patch,
            **dict(zip(self.labels, blocks, strict=True)),
            **{name: [i] for i, name in enumerate(self.basis.names)},
        }
        groups = [groups] if isinstance(groups, str) else listed("groups", groups)
        lists = [[group] if isinstance(group, str) else listed("a group", group) for group in groups]
        for name in (name for names in lists for name in map(str, names) if name not in known):
            raise InputError(f"'{name}' is neither a variable nor a patch. {suggestion(name, known)}")
        numbers = [[i for name in names for i in known[name]] for names in lists]
        for names, members in zip(lists, map(set, numbers), strict=True):
            for block in (block for block in blocks if 0 < len(members.intersection(block)) < len(block)):
                raise InputError(
                    f"{', '.join(map(repr, names))} has no Sobol' index, since it holds only some of the "
                    f"correlated variables '{self.basis.label(block)}'. Put them all in one group"
                )
        return numbers

    @property
    def descriptions(self) -> list[Description]:
        basis = self.basis
        if (drawn := self.posterior) is not None:
            rows = np.vstack(
                [drawn.mean(axis=0), drawn.std(axis=0), np.quantile(drawn, [0.05, 0.95], axis=0)]
            )
            return [
                Description(name, f"posterior of {law}", *row)
                for name, law, row in zip(basis.names, basis.descriptions, rows.T.tolist(), strict=True)
            ]
        weights = np.exp(-(SCORES**2) / 2)
        values = basis.marginals(np.tile(SCORES[:, None], len(basis)))
        means = np.average(values, axis=0, weights=weights)
        deviations = np.sqrt(np.average((values - means) ** 2, axis=0, weights=weights))
        for i, steps in basis.steps.items():
            means[i] = np.average(steps.values, weights=steps.weights)
            deviations[i] = np.sqrt(np.average((steps.values - means[i]) ** 2, weights=steps.weights))
        means[np.abs(means) < 1e-12 * deviations] = 0
        ends = basis.marginals(np.tile([[-_SCORE_95], [_SCORE_95]], len(basis)))
        numbers = np.vstack([means, deviations, ends]).T.tolist()
        return [
            Description(name, law, *row)
            for name, law, row in zip(basis.names, basis.descriptions, numbers, strict=True)
        ]

    @property
    def correlations(self) -> list[tuple[str, str, float]]:
        """Each pair of correlated variables, with its rank correlation."""
        if self.posterior is not None:
            return _rank_correlations(self.basis.names, self.posterior)
        names = [self.basis.names[i] for i in self.basis.correlated]
        matrix = np.round(self.basis.cholesky @ self.basis.cholesky.T, 12)
        return [(names[i], names[j], to_spearman(matrix[i, j])) for i, j in np.argwhere(np.triu(matrix, 1))]

    @cached_property
    def distribution(self) -> Any:
        """The joint law, as a chaospy distribution."""
        from glpatch.chaos.to_chaospy import joint_distribution  # loading a result does not import chaospy

        if self.posterior is not None:
            raise InputError("a posterior is no chaospy distribution; `result.sample` draws from it")
        return joint_distribution(self.basis)

    def sample(self, count: int, seed: int) -> np.ndarray:
        """Draw values (count, variables) from the joint law."""
        if not all(isinstance(number, Integral) and number >= 0 for number in (count, seed)):
            raise InputError(f"count and seed must be whole numbers from 0, not {count!r} and {seed!r}")
        if self.posterior is not None:
            return np.random.default_rng(seed).choice(
                self.posterior, count, replace=count > len(self.posterior)
            )
        scores = np.random.default_rng(seed).standard_normal((count, len(self.basis)))
        return self.basis.values(self.basis.from_scores(scores))


def _rank_correlations(names: Sequence[str], values: np.ndarray) -> list[tuple[str, str, float]]:
    from scipy.stats import rankdata  # slow to import

    with np.errstate(invalid="ignore"):
        matrix = np.atleast_2d(np.corrcoef(rankdata(values, axis=0).T))
    pairs = np.argwhere(np.triu(np.abs(matrix) > _NOISE, 1))
    return [(names[i], names[j], float(matrix[i, j])) for i, j in pairs]
