"""The joint law of a problem's variables."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from glpatch.chaos.basis import MAX_DEGREE, Basis
from glpatch.chaos.copula import Correlations, factor
from glpatch.chaos.distribution import OPEN_TRUNCATION
from glpatch.chaos.from_chaospy import joint_law
from glpatch.chaos.germs import Germ
from glpatch.chaos.marginals import NAMED, Law
from glpatch.chaos.pieces import Pieces
from glpatch.chaos.strata import Stratum, mass_between, strata_of, within
from glpatch.chaos.tables import SCORES
from glpatch.common.errors import concerning

__all__ = ["NAMED", "Law", "Solvable", "Variables"]

type Solvable = Callable[[np.ndarray], bool]
"""Says whether the problem has a solution at one value of each variable."""

_NEAREST_FAILURE = 4.0
"""A law is not truncated to avoid a failure nearer than this score: that is too likely to pass over."""
_CLEARANCE = 0.9
"""A truncation lies at this share of the failure's score, since the solution is often singular there."""
_LADDER = 0.05
"""The step in which the score of a failure is sought."""


class Variables:
    """Random variables in order, as functions of as many independent germs.

    Args:
        laws: Each variable's own chaospy distribution, by name. `from_chaospy` takes any others.
        correlations: Those of the variables' normal scores, by pairs of names.
        solvable: With this, a far tail in which the problem has no solution is truncated.
        fixed: The values of further variables, which are not random.

    Attributes:
        laws: Each variable's distribution, after any such truncation.
        germs: Each germ's distribution.
        basis: The polynomial chaos basis, with the germs' recurrences and the laws' quantiles as arrays.
        notes: A sentence for each truncation, and for each law that has a note.
        oblique: For each switch that no `breaks` describe, a function of values (samples, variables)
            whose sign says which way it is.
    """

    def __init__(
        self,
        laws: Mapping[str, Law],
        correlations: Correlations | None = None,
        solvable: Solvable | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        names = tuple(laws)
        self.laws = list(laws.values())
        self.oblique: list[Callable[[np.ndarray], np.ndarray]] = []
        self._cut_germs: dict[tuple[Germ, float, float], Germ] = {}
        self.notes = [f"variable '{name}': {law.note}" for name, law in laws.items() if law.note]
        median = np.array([law.median for law in self.laws])
        if solvable and any(np.isinf(law.support).any() for law in self.laws) and solvable(median):
            self.laws = [self._solvable_part(name, i, median, solvable) for i, name in enumerate(names)]
        truncated = {name for name, law in zip(names, self.laws, strict=True) if law is not laws[name]}
        # The first variable of a block has a germ to itself, which can be truncated with it.
        tied, cholesky = factor(sorted(names, key=lambda name: name not in truncated), correlations or {})
        correlated = np.array([names.index(name) for name in tied], dtype=int)
        self.germs = [law.germ for law in self.laws]
        tables = {germ: germ.quantiles(SCORES) for germ in set(self.germs)}
        for row, (name, i) in enumerate(zip(tied, correlated, strict=True)):
            own = self.germs[i]
            leads = not cholesky[row, :row].any()
            moved = [self.laws[j] for j in correlated[cholesky[:, row] != 0]]
            limits = own.truncation if name in truncated and leads else (-np.inf, np.inf)
            self.germs[i] = _score_germ(moved, limits)
            if name in truncated and not leads:
                tables[own] = own.at(SCORES)
        self._columns: dict[Germ, list[int]] = {}
        recurrences = np.zeros((len(laws), 2, MAX_DEGREE + 1))
        for i, (name, germ) in enumerate(zip(names, self.germs, strict=True)):
            self._columns.setdefault(germ, []).append(i)
            with concerning(f"variable '{name}'"):
                recurrences[i] = germ.recurrence
        self.basis = Basis(
            names=names,
            logarithmic=np.array([law.logarithmic for law in self.laws], dtype=bool),
            power=np.array([law.power for law in self.laws], dtype=float),
            shift=np.array([law.shift for law in self.laws], dtype=float),
            scale=np.array([law.scale for law in self.laws], dtype=float),
            lower=np.array([law.support[0] for law in self.laws], dtype=float),
            upper=np.array([law.support[1] for law in self.laws], dtype=float),
            median=median,
            alpha=recurrences[:, 0],
            beta=recurrences[:, 1],
            quantiles=np.array([tables[law.germ] for law in self.laws]).reshape(len(laws), len(SCORES)),
            edges=np.array([germ.nodes[[0, -1]] for germ in self.germs]).reshape(len(laws), 2),
            correlated=correlated,
            cholesky=cholesky,
            descriptions=tuple(law.description for law in self.laws),
            fixed=dict(fixed or {}),
            measurements={name: list(law.measurements) for name, law in laws.items() if law.measurements},
            steps={i: law.steps for i, law in enumerate(self.laws) if law.steps},
            breaks={i: list(law.breaks) for i, law in enumerate(self.laws) if law.breaks},
        )
        if len(strata_of(self.basis.breaks)) > 1:
            self.basis = replace(self.basis, pieces=self._pieces())

    @classmethod
    def from_chaospy(cls, distributions: Any, solvable: Solvable | None = None) -> "Variables":
        """Take chaospy distributions or numbers by name, and joint distributions by tuples of names."""
        laws, correlations, fixed = joint_law(distributions)
        return cls(laws, correlations, solvable, fixed)

    def __len__(self) -> int:
        return len(self.laws)

    def at(self, scores: np.ndarray) -> np.ndarray:
        """Map independent standard normal scores (samples, variables) to germs."""
        germs = np.empty_like(scores)
        for germ, columns in self._columns.items():
            germs[:, columns] = germ.at(scores[:, columns])
        return germs

    def within(self, stratum: Stratum) -> "Variables":
        """Return the law given a stratum. Its germs are the same numbers, and `basis.median` is unchanged."""
        part = copy(self)
        part.laws = list(self.laws)
        part.germs = list(self.germs)
        arrays = {key: getattr(self.basis, key).copy() for key in ("alpha", "beta", "quantiles", "edges")}
        for i, ends in stratum.ranges.items():
            germ = part.germs[i] = self._cut_germ(i, *ends)
            part.laws[i] = replace(self.laws[i], germ=germ, breaks=())
            arrays["alpha"][i], arrays["beta"][i] = germ.recurrence
            arrays["quantiles"][i] = germ.quantiles(SCORES)
            arrays["edges"][i] = germ.nodes[[0, -1]]
        part.basis = replace(self.basis, breaks={}, pieces={}, **arrays)
        part._columns = {}
        for i, germ in enumerate(part.germs):
            part._columns.setdefault(germ, []).append(i)
        return part

    def _pieces(self) -> dict[int, Pieces]:
        """Return, for each variable with breaks, functions that hold the polynomials of all its ranges."""
        pieces = {}
        for i, breaks in self.basis.breaks.items():
            ranges = list(pairwise([-np.inf, *breaks, np.inf]))
            germs = [self._cut_germ(i, *ends) for ends in ranges]
            pieces[i] = Pieces(
                cuts=self.germs[i].at(np.array(breaks)),
                weights=np.array([mass_between(*ends) for ends in ranges]),
                alpha=np.array([germ.recurrence[0] for germ in germs]),
                beta=np.array([germ.recurrence[1] for germ in germs]),
                edges=np.array([germ.nodes[[0, -1]] for germ in germs]),
            )
        return pieces

    def _cut_germ(self, number: int, low: float, high: float) -> Germ:
        """Return a variable's germ, given that its score lies in a range."""
        key = self.germs[number], low, high
        if key not in self._cut_germs:
            self._cut_germs[key] = Germ(partial(_cut_quantiles, *key), (-OPEN_TRUNCATION, OPEN_TRUNCATION))
        return self._cut_germs[key]

    def random(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw independent germs (count, variables) from the laws themselves."""
        return self.at(ndtri(rng.uniform(1e-15, 1 - 1e-15, (count, len(self)))))

    def _solvable_part(self, name: str, number: int, median: np.ndarray, solvable: Solvable) -> Law:
        """Truncate an unbounded tail short of where the problem fails, with the others at their medians."""
        law = self.laws[number]
        ends = list(law.germ.truncation)

        def value(score: float) -> float:
            return float(law.value(law.germ.at(np.array([score])))[0])

        def holds(score: float) -> bool:
            return solvable(np.where(np.arange(len(median)) == number, value(score), median))

        for end, (bound, sign) in enumerate(zip(law.support, (-1, 1), strict=True)):
            if np.isfinite(bound) or holds(ends[end]) or not holds(sign * _CLEARANCE * _NEAREST_FAILURE):
                continue
            ladder = sign * np.arange(_NEAREST_FAILURE, abs(ends[end]), _LADDER)
            failure = next((score for score in ladder if not holds(score)), ends[end])
            ends[end] = _CLEARANCE * failure
            self.notes.append(
                f"the problem has no solution from about {name} = {value(failure):.3g}, so the law of {name} "
                f"is cut at {value(ends[end]):.3g}, with a tail of {ndtr(-abs(ends[end])):.1g}"
            )
        return law if tuple(ends) == law.germ.truncation else law.truncated(*ends)


def _cut_quantiles(germ: Germ, low: float, high: float, scores: np.ndarray) -> np.ndarray:
    return germ.at(within(scores, low, high))


def _score_germ(moved: Sequence[Law], limits: tuple[float, float]) -> Germ:
    """Return a normal germ that goes as far as the open tails that it moves, within the scores `limits`."""
    open_ends = [law.germ.truncation[1] for law in moved if law.support[1] == np.inf]
    end = max([OPEN_TRUNCATION, *open_ends])
    return Germ(np.asarray, (max(-end, limits[0]), min(end, limits[1])))
