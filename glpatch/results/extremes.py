"""An extreme of the fields' surrogate: exactly, or quickly at the few places that can win."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from glpatch.chaos.basis import Basis
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.replicates import as_samples
from glpatch.model.pointwise import PointwiseExpression
from glpatch.model.postprocessor import Extreme, Postprocessor
from glpatch.model.probe import Named, Probe
from glpatch.results.gathered import Gathered
from glpatch.results.region import Region
from glpatch.results.response import WORK_OF_A_SCORE, Response

_ENTRIES = 1 << 23
"""The most values of a field held at once."""
_PILOT_WORK = 3e7
"""The operations in one round of the search for the places that can win."""
_ROUNDS = 6
_SHORTFALL = 1e-4
"""The search ends when, in a fresh round, the places so far miss no extreme by this share of its spread."""
_FAR, _WIDE, _WIDENED = 6.5, 3, 8
"""Half of a round's samples stand for the tails: about _WIDENED of their scores are _WIDE times as
spread, up to _FAR."""


def named(basis: Basis, germs: np.ndarray, postprocessors: Sequence[PointwiseExpression]) -> Named:
    """Name the variables' values, if the postprocessors use any."""
    if all(postprocessor.names.isdisjoint(basis.names) for postprocessor in postprocessors):
        return {}
    return dict(zip(basis.names, basis.values(germs).T, strict=True))


def realisations(
    region: Region, basis: Basis, germs: np.ndarray, rows: np.ndarray, sampled: bool
) -> np.ndarray:
    """Return the field (rows, unknowns) at some `rows` of the germs, which are as for `read_all`."""
    if not sampled:
        return region.realise(basis, germs[rows])
    every = sparse.eye_array(len(region.weights), format="csr")
    return region.statistic(every, lambda expansion: as_samples(expansion.coefficients)[rows])


def read_all(
    postprocessor: Postprocessor, region: Region, basis: Basis, germs: np.ndarray, sampled: bool = False
) -> Iterator[tuple[Probe, np.ndarray, np.ndarray]]:
    """Read every place in blocks: a probe, the numbers of some samples, and values (places, samples).

    If the result is `sampled`, `germs` are those of its first samples.
    """
    region = region.in_cases(postprocessor.cases)
    step = max(1, _ENTRIES // len(region.weights))
    for start in range(0, len(germs), step):
        rows = np.arange(start, min(start + step, len(germs)))
        fields = realisations(region, basis, germs, rows, sampled)
        for probe, samples, values in postprocessor.read(fields, named(basis, germs[rows], [postprocessor])):
            yield probe, rows[samples], values


class Contest:
    """An extreme over all its places, which are numbered through the postprocessors in turn."""

    def __init__(self, extreme: Extreme, regions: Sequence[Region], basis: Basis, sampled: bool) -> None:
        self.extreme = extreme
        self.regions = regions
        self.basis = basis
        self._sampled = sampled
        self.starts = np.cumsum([0, *map(len, extreme.postprocessors)])
        self.work = sum(postprocessor.work for postprocessor in extreme.postprocessors)

    def leaders(self, germs: np.ndarray, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return the `count` best places and their ranked values, each (count, samples), the best first."""
        places = np.zeros((count, len(germs)), dtype=int)
        best = np.full((count, len(germs)), -np.inf)
        for start, postprocessor in zip(self.starts, self.extreme.postprocessors, strict=False):
            blocks = read_all(
                postprocessor, self.regions[postprocessor.region], self.basis, germs, self._sampled
            )
            for probe, samples, values in blocks:
                ranked = np.vstack([best[:, samples], self.extreme.ranked(values)])
                numbers = np.broadcast_to(start + probe.places[:, None], values.shape)
                top = np.argpartition(-ranked, count - 1, axis=0)[:count]
                best[:, samples] = np.take_along_axis(ranked, top, 0)
                places[:, samples] = np.take_along_axis(np.vstack([places[:, samples], numbers]), top, 0)
        order = np.argsort(-best, axis=0, kind="stable")
        return np.take_along_axis(places, order, 0), np.take_along_axis(best, order, 0)

    def __call__(self, germs: np.ndarray) -> np.ndarray:
        return self.extreme.sign * self.leaders(germs)[1][0]

    def probes(self, places: np.ndarray) -> list[Probe]:
        """Return a probe for each postprocessor that has some of the `places`, which are sorted."""
        parts = np.split(places, np.searchsorted(places, self.starts[1:-1]))
        return [
            postprocessor.probe(part - start)
            for postprocessor, start, part in zip(
                self.extreme.postprocessors, self.starts, parts, strict=False
            )
            if len(part)
        ]

    def region_of(self, postprocessor: PointwiseExpression) -> Region:
        """Return a postprocessor's region, with the load cases that it reads."""
        return self.regions[postprocessor.region].in_cases(postprocessor.cases)

    def expansion(self, probe: Probe) -> Expansion:
        """Return that of the unknowns that a probe needs."""
        region = self.region_of(probe.pointwise)
        return region.observed(sparse.eye_array(len(region.weights), format="csr")[probe.unknowns])

    def gathered(self, probes: Sequence[Probe]) -> Gathered:
        """Return the unknowns that each probe needs."""
        fields = [self.region_of(probe.pointwise).field for probe in probes]
        return Gathered(
            [(field, probe.unknowns) for field, probe in zip(fields, probes, strict=True) if field]
        )

    @cached_property
    def shortlist(self) -> "Shortlist":
        """The places that win somewhere in the law, its far tails included, and their runners-up."""
        rng = np.random.default_rng(0)
        dimension = len(self.basis)
        half = int(np.clip(_PILOT_WORK / self.work, 32, 2048)) // 2 if dimension else 1
        chosen = np.empty(0, dtype=int)
        favourite = 0
        for attempt in range(_ROUNDS):
            scores = rng.standard_normal((2 * half, dimension))
            scores[half:] *= np.where(rng.random((half, dimension)) * dimension < _WIDENED, _WIDE, 1)
            germs = self.basis.from_scores(np.clip(scores, -_FAR, _FAR))
            places, best = self.leaders(germs, 2 << attempt)
            if attempt:
                shortlist = Shortlist(self, chosen, favourite)
                spread = np.abs(best[0] - np.median(best[0, :half])) + best[0, :half].std()
                missed = best[0] - self.extreme.sign * shortlist(germs)
                if not (missed > _SHORTFALL * spread + 1e-12 * np.abs(best[0])).any():
                    return shortlist
            chosen = np.union1d(chosen, places)
            favourite = int(np.bincount(places[0, :half]).argmax())
        return Shortlist(self, chosen, favourite)


class Shortlist(Response):
    """An extreme over some of its places.

    Attributes:
        favourite: The expansion of the unknowns at the place that wins most often.
    """

    def __init__(self, contest: Contest, places: np.ndarray, favourite: int) -> None:
        self.basis = contest.basis
        self._extreme = contest.extreme
        self._places = places
        self._probes = contest.probes(places)
        self._unknowns = contest.gathered(self._probes)
        self.favourite = contest.expansion(contest.probes(np.array([favourite]))[0])
        names = set().union(*(probe.pointwise.names for probe in self._probes))
        used = set(self.basis.behind(i for i, name in enumerate(self.basis.names) if name in names))
        self.variables = np.array(sorted(used | self._unknowns.variables), dtype=int)
        postprocessor = sum(probe.work for probe in self._probes)
        self.work = WORK_OF_A_SCORE * len(self.variables) + self._unknowns.work + postprocessor

    def __call__(self, germs: np.ndarray) -> np.ndarray:
        return self.winners(germs)[1]

    def winners(self, germs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the place of the extreme at each row of germs, and its value."""
        winners = np.zeros(len(germs), dtype=int)
        best = np.full(len(germs), -np.inf)
        step = max(256, _ENTRIES // sum(len(probe.unknowns) for probe in self._probes))
        for start in range(0, len(germs), step):
            some = germs[start : start + step]
            first = 0
            values_by_name = named(self.basis, some, [probe.pointwise for probe in self._probes])
            for probe, unknowns in zip(self._probes, self._unknowns(self.basis, some), strict=True):
                for samples, values in probe.read(unknowns, values_by_name):
                    ranked = self._extreme.ranked(values)
                    rows = start + samples.start + np.arange(values.shape[1])
                    top = ranked.max(axis=0)
                    better = top > best[rows]
                    winners[rows[better]] = self._places[first + ranked.argmax(axis=0)[better]]
                    best[rows[better]] = top[better]
                first += len(probe.places)
        return winners, self._extreme.sign * best
