"""A quantity's probabilities and quantiles, from the middle of its law to 1e-9, and how sure they are.

The work is done in the upper tail of side * quantity, where `side` is 1 or -1.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from glpatch.chaos.rare import PRECISION, ROUGH, Rare, binomial_interval, interval, tail_level
from glpatch.chaos.strata import sample_strata, strata_of
from glpatch.chaos.subset import SMALLEST, climb
from glpatch.common.errors import InputError
from glpatch.results.answer import Answer
from glpatch.results.causes import with_causes
from glpatch.results.correction import Correction
from glpatch.results.cuts import beyond_cuts
from glpatch.results.predictive import predictive
from glpatch.results.supplement import LimitCheck, Tail

_RESOLVED = 2500
"""The fixed sample serves for an event that it holds this many times, which gives 2%."""
_FEWEST = 20
"""Monte Carlo cannot resolve an event that it saw fewer times."""
_UNSEEN = 8e-5
"""An ordinary check says nothing of an event that is rarer than this."""
_NEARBY = 10
"""A check of a limit holds for probabilities within this factor of that limit's."""
_SHARP = 0.1
"""A limit needs no solves of its own if it is common, and the error moves it by under this share."""
COMMON = 0.01
"""An event is common if it is likelier than this, so that an ordinary check samples it."""
_WORK = 4e9
"""The most operations spent on one rare probability."""
_QUICK_POPULATION = 1024
"""Subset simulation with so many samples finds a probability to within a factor of about two."""
_KEPT_EVENTS = 8
"""A quantity keeps the samples of so many events, which take up to a few megabytes each."""
FLAT = "too small to resolve, as the quantity is flat there; put the limit on its cause"
_UNCHECKED = "too small for the run's check to vouch for: that tail was never checked"


class Side:
    """The surrogate of side * quantity, as a function of scores, with the correction of a check."""

    def __init__(self, answer: Answer, side: int, correction: Correction | None = None) -> None:
        self.answer = answer
        self.side = side
        self.correction = correction
        self.dimension = len(answer.response.variables)
        self._budget = answer.response.affordable(_WORK, 1 << 17, 1 << 23)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        values = self.side * self.answer.response.at_scores(scores)
        return self.correction(scores, values) if self.correction else values

    def sample(self, level: float, rough: bool = False, seed: int | None = None) -> Rare:
        """Sample the event of passing `level`. A summary asks for the same one several times."""
        seed = self.answer.seed if seed is None else seed
        if self.correction:
            return self._sampled(level, rough, seed)
        events = self.answer.events
        key = self.side, level, seed, rough
        if key not in events:
            if len(events) >= _KEPT_EVENTS:
                del events[next(iter(events))]
            events[key] = self._sampled(level, rough, seed)
        return events[key]

    def _sampled(self, level: float, rough: bool, seed: int) -> Rare:
        response = self.answer.response
        strata = strata_of(response.basis.breaks_of(response.variables))
        precision = ROUGH if rough else PRECISION
        return sample_strata(self, self.dimension, level, seed, self._budget, precision, strata)

    def is_rarer(self, level: float, probability: float) -> bool:
        """Say whether a quick subset simulation finds `level` passed with less than this small probability.

        It says no if the law has switches, since it might never meet a rare one.
        """
        response = self.answer.response
        if response.basis.breaks_of(response.variables):
            return False
        rng = np.random.default_rng(self.answer.seed)
        population = climb(self, self.dimension, rng, _QUICK_POPULATION, level, probability)
        return bool(population.mass * np.mean(population.values > level) < probability)

    def level(self, probability: float) -> float:
        return tail_level(self, self.dimension, probability, self.answer.seed, self._budget)

    def tail(self, level: float, error: float, checked: bool, rare: Rare | None = None) -> Tail:
        """Estimate the probability of passing `level`, if the surrogate may be out by `error` there."""
        rare = rare or self.sample(level)
        probability, spread = rare.probability(level)
        low = interval(*rare.probability(level + error))[0]
        if probability and low > (1 - _SHARP) * interval(probability, spread)[0]:
            high = probability**2 / low  # over so short a range the tail is exponential
        else:
            wider = self.sample(level - error, rough=True) if error else rare
            most, most_spread = wider.probability(level - error)
            unseen = binomial_interval(
                _events(self.answer, self.side, level - error), len(self.answer.sample)
            )[1]
            high = max(interval(most, most_spread)[1] if most else min(wider.ceiling, unseen), probability)
        doubt = None
        if high > max(3 * low, SMALLEST):
            if not probability and high <= rare.ceiling:
                doubt = FLAT
            elif np.isfinite(spread) and interval(probability, spread)[0] < 1.1 * low:
                doubt = "uncertain, since its failure regions are hard to sample"
            else:
                doubt = "too small for the surrogate's accuracy to support" + _advice(self.answer, error)
        unknown, name = beyond_cuts(self.answer, self.side)
        doubt = _cut_doubt(unknown, name, high) or doubt
        bounds = min(low, probability), min(high + unknown, 1.0)
        return self.explained(Tail(self.side * level, probability, bounds, checked, doubt), rare)

    def explained(self, tail: Tail, rare: Rare) -> Tail:
        """Add the causes that a sample of the event shows."""
        return with_causes(tail, self.answer.response.basis, self.answer.response.variables, rare)


def rare_side(answer: Answer, limit: float, side: int) -> tuple[int, float]:
    """Return the side and level of the event side * quantity > side * limit, or of its opposite if rarer."""
    if _stored(answer, side, side * limit) or 2 * _events(answer, side, side * limit) <= len(answer.sample):
        return side, side * limit
    return -side, float(np.nextafter(-side * limit, -np.inf))


def needs_solves(answer: Answer, side: int, level: float) -> bool:
    """Say whether the run's ordinary check leaves the probability of a level open."""
    if answer.inputs.sampled or answer.record.error is None or not len(answer.response.variables):
        return False
    tail = _common_tail(answer, side, level)
    shift = answer.record.error / np.sqrt(max(tail.probability, SMALLEST))
    band = _events(answer, side, level - shift) - _events(answer, side, level + shift)
    return tail.probability < COMMON or band > _SHARP * _events(answer, side, level)


def tail_of(answer: Answer, limit: float, side: int, explained: bool = False) -> Tail:
    """Return the probability of lying above `limit`, or below it if `side` is -1.

    A common event gets its most likely inputs only if it is to be `explained`.
    """
    if np.isnan(limit):
        raise InputError("the limit is not a number")
    if np.isinf(limit):
        certain = float(side * limit < 0)
        return Tail(limit, certain, (certain, certain), True)
    tail = _either_side(answer, limit, side, explained)
    if answer.unsolvable and not _stored(answer, side, side * limit):
        return _with_unsolvable(tail, answer.unsolvable, answer.inputs.sampled)
    return tail


def moved_probability(answer: Answer, limit: float, side: int, change: float) -> float:
    """Return a limit's probability for the quantity plus a `change`, with no new sampling.

    The reliability index is taken as linear in the limit, through the median.
    """
    probability = tail_of(answer, limit, side).probability
    if not 0 < probability < 1:
        return float(np.mean(side * (answer.sample + change - limit) > 0))
    index = -float(ndtri(probability))
    margin = side * (limit - float(np.median(answer.sample)))
    slope = index / margin if abs(index) > 1 and index * margin > 0 else 1 / (answer.std or np.inf)
    return float(ndtr(side * change * slope - index))


def _with_unsolvable(tail: Tail, unsolvable: Tail, is_conditional: bool) -> Tail:
    """Count no solution as beyond a limit. A sample leaves that event out, and a surrogate may hold it."""
    own = np.array([tail.probability, *tail.interval])
    other = np.array([unsolvable.probability, *unsolvable.interval])
    probability, low, high = (own + other - own * other).tolist()
    if not is_conditional:
        probability, low = np.maximum(own, other)[:2].tolist()
    return replace(tail, probability=probability, interval=(low, high))


def _either_side(answer: Answer, limit: float, side: int, explained: bool) -> Tail:
    measurements = {} if answer.updated else answer.inputs.basis.measurements
    rare, level = rare_side(answer, limit, side)
    tail = predictive(fitted_tail(answer, rare, level, explained or bool(measurements)), measurements)
    if rare == side:
        return tail
    low, high = tail.interval
    doubt = tail.doubt and tail.doubt.replace("too small", "too near 1")
    return Tail(limit, 1 - tail.probability, (1 - high, 1 - low), tail.checked, doubt, (), tail.importance)


def fitted_tail(answer: Answer, side: int, level: float, explained: bool = False) -> Tail:
    """Return the probability of side * quantity > level, with every law taken as exact."""
    tail = _stored(answer, side, level) or _upper_tail(answer, side, level)
    has_surrogate = not answer.inputs.sampled and len(answer.response.variables)
    if explained and has_surrogate and tail.probability and not tail.importance:
        surrogate = Side(answer, side)
        causes = surrogate.explained(tail, surrogate.sample(level, rough=True))
        return replace(causes, inputs=tail.inputs or causes.inputs)
    return tail


def quantile_of(answer: Answer, probability: float) -> tuple[float, str | None]:
    """Return a quantile, and why it cannot be relied on if that is so."""
    side, rare = (1, 1 - probability) if probability > 0.5 else (-1, probability)
    events = rare * len(answer.sample)
    plain = float(np.quantile(answer.sample, probability))
    if answer.updated and events < COMMON * len(answer.sample):
        level = answer.updated.level(side, max(rare, SMALLEST))
        return side * level, answer.updated.tail(side, level).doubt
    if answer.inputs.sampled:
        return plain, _unresolved(answer, side, side * plain) if events < _FEWEST else None
    if events >= min(_RESOLVED, COMMON * len(answer.sample)) or not len(answer.response.variables):
        return plain, None
    check = _nearest_check(answer, side, rare)
    level = Side(answer, side, check.correction if check else None).level(max(rare, SMALLEST))
    if doubt := _cut_doubt(*beyond_cuts(answer, side), rare):
        return side * level, doubt
    if answer.inputs.basis.measurements and (doubt := tail_of(answer, side * level, side).doubt):
        return side * level, doubt
    if check:
        return side * level, check.tail.doubt
    if rare < _UNSEEN:
        return side * level, _unchecked(answer, side, side * level)
    return side * level, tail_of(answer, side * level, side).doubt


def _stored(answer: Answer, side: int, level: float) -> Tail | None:
    return next((c.tail for c in answer.checks if (c.side, c.tail.limit) == (side, side * level)), None)


def _upper_tail(answer: Answer, side: int, level: float) -> Tail:
    if answer.updated:
        return answer.updated.tail(side, level)
    if answer.inputs.sampled:
        return _counted_tail(answer, side, level)
    if _events(answer, side, level) >= _RESOLVED or not len(answer.response.variables):
        return _common_tail(answer, side, level)
    rare = Side(answer, side).sample(level)
    probability = rare.probability(level)[0]
    if check := _nearest_check(answer, side, probability, level):
        surrogate = Side(answer, side, check.correction)
        # The misfit was measured at the checked limit, and grows away from it.
        distance = abs(np.log(max(probability, SMALLEST) / max(check.tail.probability, SMALLEST)))
        error = (check.error or 0) * (1 + min(distance, np.log(_NEARBY)))
        tail = surrogate.tail(level, error, True, None if check.correction else rare)
        return replace(tail, doubt=tail.doubt or check.tail.doubt)
    # The whole mean square error could sit in a tail of this probability.
    shift = (answer.record.error or 0) / np.sqrt(max(probability, _UNSEEN))
    tail = Side(answer, side).tail(level, shift, probability >= COMMON, rare)
    if probability < _UNSEEN:
        return replace(tail, doubt=_unchecked(answer, side, side * level))
    return _without_error(tail) if answer.record.error is None else tail


def _nearest_check(answer: Answer, side: int, probability: float, level: float = np.nan) -> LimitCheck | None:
    """Return a check that holds where the surrogate has this `probability`, at `level` if that is known."""

    def distance(check: LimitCheck) -> float:
        if abs(level - side * check.tail.limit) <= (check.error or 0):
            return 0.0
        return abs(np.log(max(check.tail.probability, SMALLEST) / max(probability, SMALLEST)))

    made = [check for check in answer.checks if check.side == side and check.error is not None]
    return min((check for check in made if distance(check) <= np.log(_NEARBY)), key=distance, default=None)


def _events(answer: Answer, side: int, level: float) -> int:
    """Count the values of the fixed sample for which side * value > level."""
    if side > 0:
        return len(answer.sample) - int(np.searchsorted(answer.sample, level, side="right"))
    return int(np.searchsorted(answer.sample, -level, side="left"))


def _counted_tail(answer: Answer, side: int, level: float) -> Tail:
    events = _events(answer, side, level)
    samples = len(answer.sample)
    doubt = _unresolved(answer, side, level) if events < _FEWEST else None
    return Tail(side * level, events / samples, binomial_interval(events, samples), True, doubt)


def _common_tail(answer: Answer, side: int, level: float) -> Tail:
    """Read a probability from the fixed sample, whose whole mean square error could sit in the event."""
    samples = len(answer.sample)
    error = answer.record.error
    probability = _events(answer, side, level) / samples
    shift = (error or 0) / np.sqrt(probability or 1)
    fewest = _events(answer, side, level + shift)
    most = _events(answer, side, level - shift)
    bounds = binomial_interval(fewest, samples)[0], binomial_interval(most, samples)[1]
    if not len(answer.response.variables):
        bounds = fewest / samples, most / samples
    doubt = None
    if most - fewest > probability * samples:
        doubt = "too small for the surrogate's accuracy to support" + _advice(answer, error or 0)
    tail = Tail(side * level, probability, bounds, True, doubt)
    return _without_error(tail) if error is None else tail


def _without_error(tail: Tail) -> Tail:
    doubt = "not supported, since the run stopped before it checked its error; let it finish, with --resume"
    return replace(tail, checked=False, doubt=doubt)


def _cut_doubt(unknown: float, name: str, probability: float) -> str | None:
    if unknown <= probability:
        return None
    return (
        f"uncertain, since the law of {name} was cut with {unknown:.1g} beyond; use one that stays physical"
    )


def _advice(answer: Answer, error: float) -> str:
    if answer.fell_short:
        return "; let the run reach its tolerance first"
    goal = min(error, answer.record.error or error) / 30
    return f"; give the quantity tolerance = {goal:.0e} and resume" if goal else ""


def _unchecked(answer: Answer, side: int, limit: float) -> str:
    if limit in (given for given, _ in answer.limits):
        return f"{_UNCHECKED}, as time or solves ran out; resume with more of them, or fewer rare limits"
    key = "limit" if side > 0 else "lower_limit"
    return f"{_UNCHECKED}; give the quantity {key} = {limit:.6g} and resume"


def _unresolved(answer: Answer, side: int, level: float) -> str:
    samples = len(answer.sample)
    key = "limit" if side > 0 else "lower_limit"
    return (
        f"too small to resolve: {samples:,} samples stop at {_FEWEST / samples:.1g}; "
        f"use --method reliability, with {key} = {side * level:.6g}"
    )
