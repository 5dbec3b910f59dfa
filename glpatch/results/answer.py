"""A quantity's distribution, as the project's own code sees it. Users see a `Quantity`."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.rare import Rare
from glpatch.chaos.replicates import as_samples
from glpatch.chaos.terms import degrees
from glpatch.common.errors import InputError
from glpatch.model.formula import Formula
from glpatch.model.probe import Probe
from glpatch.results.extremes import Contest, Shortlist
from glpatch.results.formulas import FormulaResponse
from glpatch.results.influence import Influence
from glpatch.results.inputs import Groups, Inputs
from glpatch.results.record import QuantityRecord, Record
from glpatch.results.region import Region
from glpatch.results.response import Polynomial, Response
from glpatch.results.supplement import LimitCheck, Supplement, Tail
from glpatch.results.survey import Survey

_BATCHES, _BATCH = 32, 8192
"""The sample of a polynomial."""
_WORK = 2e9
"""The most operations spent on that sample, and on evaluating an extreme at all its places."""
_FEW = 16
"""With so few variables a tail is sampled in all, so that a correction can use those that the fit ignores."""
_PLACES = 5
"""The most places that are named for an extreme, each with at least _SELDOM of the samples."""
_SELDOM = 0.005
_NOISE = 1.25
"""A deviation under this many times the checked error may be nothing but that error."""


class Updated(Protocol):
    """The upper tail of side * quantity under a posterior. `prior` has the quantity's surrogate."""

    prior: "Answer"

    def tail(self, side: int, level: float) -> Tail: ...
    def level(self, side: int, probability: float) -> float: ...


class Answer:
    """A quantity that is an expansion or, after Monte Carlo, a sample.

    Attributes:
        checks: Of its limits.
        events: The latest samples of the surrogate's rare events, by side, level, seed and roughness.
        seed: For the samples of its tails.
        fell_short: Whether the run missed what it was asked, so that asking for more cannot help.
        unsolvable: As in `Supplement`.
        updated: Set after a calibration.
    """

    seed = 0
    fell_short = False
    unsolvable: Tail | None = None
    updated: Updated | None = None

    def __init__(
        self, inputs: Inputs, expansion: Expansion, record: QuantityRecord, checks: list[LimitCheck]
    ) -> None:
        self.inputs = inputs
        self.expansion = expansion
        self.record = record
        self.checks = checks
        self.events: dict[tuple[int, float, int, bool], Rare] = {}

    @property
    def limits(self) -> list[tuple[float, int]]:
        """Each with its side: 1 for an upper limit, and -1 for a lower one."""
        upper, lower = self.record.limits, self.record.lower_limits
        return [(limit, 1) for limit in upper] + [(limit, -1) for limit in lower]

    @property
    def mean(self) -> float:
        return float(self.expansion.mean[0])

    @property
    def std(self) -> float:
        return float(np.sqrt(self.expansion.variance[0]))

    @property
    def varies(self) -> bool:
        """Whether its deviation stands out from rounding and from the surrogate's error."""
        error = 0 if self.inputs.sampled else self.record.error or 0
        return self.std > max(_NOISE * error, 1e-12 * abs(self.mean))

    def evaluate(self, germs: np.ndarray) -> np.ndarray:
        """Evaluate the surrogate at germs (samples, variables), as (samples,)."""
        return self.expansion.evaluate(self.inputs.basis, germs)[:, 0]

    @cached_property
    def degrees(self) -> np.ndarray:
        """The highest degree of each germ in the surrogate."""
        return degrees(self.expansion.terms, len(self.inputs.basis)).max(axis=0).toarray()

    @cached_property
    def response(self) -> Response:
        """The surrogate, for very many samples. Terms grow a thousandfold in a tail, so few are dropped."""
        basis = self.inputs.basis
        return Polynomial(basis, self.expansion, 1e-7, range(len(basis)) if len(basis) <= _FEW else ())

    @cached_property
    def sample(self) -> np.ndarray:
        """Sorted values at fixed random parameters."""
        if self.inputs.sampled:
            return np.sort(as_samples(self.expansion.coefficients)[:, 0])
        # Terms that together hold a millionth of the variance cannot move a quantile that sampling resolves.
        response = Polynomial(self.inputs.basis, self.expansion, 1e-3)
        rng = np.random.default_rng(0)
        batches = range(response.affordable(_WORK / _BATCH, 2, _BATCHES))
        scores = (rng.standard_normal((len(response.variables), _BATCH)).T for _ in batches)
        return np.sort(np.concatenate([response.at_scores(batch) for batch in scores]))

    def sobol(self, groups: Groups | None = None, quick: bool = False) -> np.ndarray:
        """Return first-order and total indices, as (2, groups). `quick` allows rough small ones."""
        members = self.inputs.groups(groups)
        size = len(self.inputs.basis)
        indices = np.array([self.expansion.sobol(size, members, total)[:, 0] for total in (False, True)])
        return indices * self.varies

    def places(self) -> list[dict[str, Any]]:
        """For an extreme, list where it occurs most often: the `region`, the `point` and its `share`."""
        return []

    def governing(self, germs: np.ndarray | None = None) -> dict[str, float]:
        """For an envelope, give each load case's share of the law, or of `germs`, in which it governs."""
        return {}


class SurveyedAnswer(Answer):
    """A quantity that is no polynomial, so that its statistics come from a sample of its surrogate."""

    @cached_property
    def _survey(self) -> Survey:
        assert isinstance(self.response, Shortlist | FormulaResponse)
        return Survey(self.response)

    @property
    def mean(self) -> float:
        return super().mean if self.inputs.sampled else self._survey.mean

    @property
    def std(self) -> float:
        return super().std if self.inputs.sampled else float(np.sqrt(self._survey.variance))

    @cached_property
    def sample(self) -> np.ndarray:
        return np.sort(
            as_samples(self.expansion.coefficients)[:, 0] if self.inputs.sampled else self._survey.values
        )

    def sobol(self, groups: Groups | None = None, quick: bool = False) -> np.ndarray:
        members = self.inputs.groups(groups)
        return self._survey.sobol(members, quick) if self.varies else np.zeros((2, len(members)))


class FormulaAnswer(SurveyedAnswer):
    """A quantity that is worked out from others, its `parts` by number, at each sample."""

    def __init__(
        self,
        inputs: Inputs,
        expansion: Expansion,
        record: QuantityRecord,
        checks: list[LimitCheck],
        formula: Formula,
        parts: Mapping[int, Answer],
    ) -> None:
        super().__init__(inputs, expansion, record, checks)
        self._formula = formula
        self._parts = parts

    @cached_property
    def response(self) -> FormulaResponse:
        """Far out in a tail, a value that is undefined counts as beyond the limit."""
        responses = {number: part.response for number, part in self._parts.items()}
        resemblances = [
            response.favourite if isinstance(response, Shortlist) else self._parts[number].expansion
            for number, response in responses.items()
        ]
        undefined = -np.inf if self.record.lower_limits and not self.record.limits else np.inf
        return FormulaResponse(self.inputs.basis, self._formula, responses, resemblances, undefined)

    @cached_property
    def _survey(self) -> Survey:
        with np.errstate(all="ignore"):
            survey = Survey(self.response)
        if share := np.mean(~np.isfinite(survey.values)):
            raise InputError(
                f"quantity '{self.record.name}' is infinite or undefined with a probability of about "
                f"{share:.0e}. Guard its formula with max() or where()"
            )
        return survey

    def evaluate(self, germs: np.ndarray) -> np.ndarray:
        return self.response.of({number: part.evaluate(germs) for number, part in self._parts.items()}, germs)

    @cached_property
    def degrees(self) -> np.ndarray:
        none = np.zeros(len(self.inputs.basis), dtype=int)
        return np.max([none, *(part.degrees for part in self._parts.values())], axis=0)


class ExtremeAnswer(SurveyedAnswer):
    """A quantity that is read from the fields at each sample."""

    def __init__(
        self,
        inputs: Inputs,
        expansion: Expansion,
        record: QuantityRecord,
        checks: list[LimitCheck],
        contest: Contest,
        germs: np.ndarray | None,
    ) -> None:
        super().__init__(inputs, expansion, record, checks)
        self._contest = contest
        self._germs = germs

    def evaluate(self, germs: np.ndarray) -> np.ndarray:
        affordable = len(germs) <= 256 or len(germs) * self._contest.work <= _WORK / 10
        return self._contest(germs) if affordable else self.response(germs)

    @cached_property
    def degrees(self) -> np.ndarray:
        regions = [
            self._contest.region_of(postprocessor) for postprocessor in self._contest.extreme.postprocessors
        ]
        return Influence(regions, self.inputs.groups(None)).highest

    @cached_property
    def response(self) -> Response:
        return self._contest.shortlist

    @cached_property
    def _winners(self) -> np.ndarray:
        """The place of the extreme in each of some samples."""
        contest = self._contest
        if contest.starts[-1] == 1 or (self.inputs.sampled and self._germs is None):
            return np.empty(0, dtype=int)
        if self._germs is None:
            winners = self._survey.winners
            ranked = contest.extreme.sign * self._survey.values
        else:
            winners, ranked = (rows[0] for rows in contest.leaders(self._germs[:1024]))
        # Samples that share the least value, as a plastic strain of 0, do not single out a place.
        if 1 < np.sum(ranked == ranked.min()) < len(ranked):
            return winners[ranked > ranked.min()]
        return winners

    def governing(self, germs: np.ndarray | None = None) -> dict[str, float]:
        contest = self._contest
        if contest.extreme.envelope is None:
            return {}
        winners = self._winners if germs is None else contest.leaders(germs)[0][0]
        numbers = np.array(contest.extreme.envelope)[
            np.searchsorted(contest.starts, winners, side="right") - 1
        ]
        shares = np.bincount(numbers) / max(len(winners), 1)
        names = contest.regions[0].cases
        return {names[i]: float(shares[i]) for i in np.argsort(-shares, kind="stable") if shares[i]}

    def places(self) -> list[dict[str, Any]]:
        contest = self._contest
        winners = self._winners
        places, counts = np.unique(winners, return_counts=True)
        spots = [(p.pointwise.region, *row) for p in contest.probes(places) for row in _rounded(p).tolist()]
        shares: dict[tuple[Any, ...], float] = {}
        for spot, count in zip(spots, counts.tolist(), strict=True):
            shares[spot] = shares.get(spot, 0) + count / len(winners)
        leading = sorted(shares.items(), key=lambda item: -item[1])[:_PLACES]
        return [
            {"region": contest.regions[region].name, "point": point, "share": share}
            for (region, *point), share in leading
            if share > _SELDOM or share == leading[0][1]
        ]


def _rounded(probe: Probe) -> np.ndarray:
    """Return the coordinates to ten digits of the mesh's size, so that a mesher's 2e-13 reads as 0."""
    lower, upper = probe.pointwise.space.grid.bounds
    return probe.coordinates.round(10 - int(np.ceil(np.log10((upper - lower).max())))) + 0.0


def answers_of(
    inputs: Inputs,
    regions: Sequence[Region],
    expansions: Sequence[Expansion],
    run: Record,
    supplement: Supplement,
) -> dict[str, Answer]:
    answers: dict[str, Answer] = {}
    for expansion, record in zip(expansions, run.quantities, strict=True):
        known = inputs, expansion, record, supplement.checks.setdefault(record.name, [])
        if extreme := supplement.extremes.get(record.name):
            contest = Contest(extreme, regions, inputs.basis, inputs.sampled)
            answers[record.name] = ExtremeAnswer(*known, contest, supplement.germs)
        else:
            answers[record.name] = Answer(*known)
    listed = list(answers.values())
    for name, formula in supplement.formulas.items():
        plain = answers[name]
        parts = {number: listed[number] for number in formula.inputs.values()}
        answers[name] = FormulaAnswer(inputs, plain.expansion, plain.record, plain.checks, formula, parts)
    for answer in answers.values():
        answer.seed = run.options.get("seed", 0)
        answer.unsolvable = supplement.unsolvable
        answer.fell_short = bool(run.shortfall)
    return answers
