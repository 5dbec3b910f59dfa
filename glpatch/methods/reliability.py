"""Finishing a run: the reliability method, for each limit that nothing else supports."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from glpatch.chaos.laws import Variables
from glpatch.chaos.limit_state import LimitState
from glpatch.chaos.reliability import MOST_SOLVES, Reliability, ScoreSpace, reliability
from glpatch.chaos.strata import strata_of
from glpatch.chaos.subset import Function, climb
from glpatch.common.errors import NotReached
from glpatch.methods.limits import UNSOLVED, check_limits
from glpatch.methods.setting import Setting
from glpatch.methods.truth import Truth
from glpatch.results.answer import Answer
from glpatch.results.causes import with_causes
from glpatch.results.cuts import beyond_cuts
from glpatch.results.study import Study
from glpatch.results.supplement import LimitCheck, Tail
from glpatch.results.tails import FLAT, fitted_tail, rare_side

type _Event = tuple[Answer, int, float]
"""That side * quantity > level."""

_SUPPORTED = 1.15
"""A probability needs no more work if its interval lies within this factor of it."""
IMMATERIAL = 1e-10
"""Nor does one that is known to be under this."""
_USABLE = 1.25
"""A run that gives only probabilities falls short if an interval goes beyond this factor."""
_FINISHING, _LEAST_FINISHING = 2000, 60
"""The samples that a run of another method may add for all its limits, and the fewest for one."""
_NOTABLE = 0.02
"""Samples with no solution get a doubt if they hold this share of a probability, and are not to count."""
_BORROWED = 60
"""The search for samples with no solution starts from so many of those already met, and as many others."""
_BEYOND_A_SWITCH, _POPULATION = 4, 512
"""The first design has so many points on each side of an oblique switch, out of such a population."""
_CUT_SHORT = "uncertain, as time or solves ran out; resume with more of them, or fewer limits"


def support_limits(study: Study, setting: Setting, truth: Truth) -> str | None:
    """Give each limit a probability that true solves support, and keep it in the study.

    Returns:
        Why a study without a surrogate falls short of that, if it does.
    """
    options = setting.options
    counts_unsolvable = options.unsolvable == "failure"
    is_plain_monte_carlo = options.method == "monte-carlo" and not counts_unsolvable
    if is_plain_monte_carlo or not len(setting.variables):
        return None
    solves = TrueSample(setting.variables, truth, np.random.default_rng([options.seed, 11]))
    try:
        events = _open_events(study, setting, truth, solves)
        left = MOST_SOLVES * len(events) if study.inputs.sampled else _FINISHING
        for number, (answer, side, level) in enumerate(events):
            if left < _LEAST_FINISHING:
                break
            before = len(solves)
            budget = int(np.clip(left // (len(events) - number), _LEAST_FINISHING, MOST_SOLVES))
            _keep(answer, side, _limit_tail(study, solves, answer, side, level, budget, counts_unsolvable))
            left -= len(solves) - before
        if counts_unsolvable:
            _add_unsolvable(study, solves)
    except NotReached as reason:
        return str(reason) if study.inputs.sampled or counts_unsolvable else None
    for answer, side, level in events if study.inputs.sampled else ():
        tail = fitted_tail(answer, side, level)
        if not (tail.checked and _is_narrow(tail, _USABLE)):
            return f"the solves that were allowed leave a limit of '{answer.record.name}' open"
    return None


def _open_events(study: Study, setting: Setting, truth: Truth, solves: "TrueSample") -> list[_Event]:
    """Check the limits on the surrogate, where that can be trusted, and list those that it leaves open."""
    counts_unsolvable = setting.options.unsolvable == "failure"
    limits = [(answer, *limit) for answer in study.answers.values() for limit in dict.fromkeys(answer.limits)]
    met_unsolvable = counts_unsolvable and np.isnan(solves.design[1]).any()
    if study.inputs.sampled or met_unsolvable or _has_unsplit_switches(setting.variables):
        return [(answer, side, side * limit) for answer, limit, side in limits]
    check_limits(study, truth, setting.options.seed)
    if setting.options.iterations:
        return []
    events = [(answer, *rare_side(answer, limit, side)) for answer, limit, side in limits]
    return [event for event in events if _is_open(*event, counts_unsolvable)]


def _is_narrow(tail: Tail, factor: float) -> bool:
    low, high = tail.interval
    return high <= IMMATERIAL or high / factor <= tail.probability <= low * factor


def _has_unsplit_switches(variables: Variables) -> bool:
    """Say whether the problem may jump where no expansion knows of it."""
    breaks = variables.basis.breaks
    return bool(variables.oblique) or (bool(breaks) and len(strata_of(breaks)) == 1)


def _is_open(answer: Answer, side: int, level: float, counts_unsolvable: bool) -> bool:
    """Say whether more solves could improve the probability of side * quantity > level."""
    tail = fitted_tail(answer, side, level)
    if not tail.doubt:
        return not _is_narrow(tail, _SUPPORTED)
    is_for_the_user = tail.doubt.startswith(UNSOLVED) or (
        len(answer.response.variables) and beyond_cuts(answer, side)[0] > max(tail.probability, IMMATERIAL)
    )
    return counts_unsolvable or not is_for_the_user


def _keep(answer: Answer, side: int, tail: Tail) -> None:
    """Store a limit's tail. What a sound check found of the surrogate there still serves nearby limits."""
    kept = LimitCheck(side, tail, None, None)
    for check in list(answer.checks):
        if (check.side, check.tail.limit) == (side, tail.limit):
            answer.checks[:] = [other for other in answer.checks if other is not check]
            if (
                tail.doubt
                and tail.interval[0] <= check.tail.interval[0] <= check.tail.interval[1] <= tail.interval[1]
            ):
                kept = check  # nothing was gained
            elif not check.tail.doubt:
                kept = replace(check, tail=tail)
    answer.checks.append(kept)


class TrueSample:
    """True quantities at normal scores. It keeps them all, and has a first design that limits share."""

    def __init__(self, variables: Variables, truth: Truth, rng: np.random.Generator) -> None:
        self.rng = rng
        self.basis = variables.basis
        self.scores = np.empty((0, len(variables)))
        self.unsolvable = np.empty(0, dtype=bool)
        self._truth = truth
        self._switches = [partial(self._margin, switch) for switch in variables.oblique]

    def __len__(self) -> int:
        return len(self.scores)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        """Return the quantities (samples, quantities + 1). The last column is 0, or NaN with no solution."""
        quantities = self._truth.with_solvability(self.basis.from_scores(scores))
        self.scores = np.vstack([self.scores, scores])
        self.unsolvable = np.r_[self.unsolvable, np.isnan(quantities[:, -1])]
        return quantities

    def space(self, guide: Function | None = None) -> ScoreSpace:
        """Describe the scores by the oblique switches too, and by any `guide`."""
        guides: list[Function] = [partial(_side_of, margin) for margin in self._switches]
        return ScoreSpace.of(self.basis, [*guides, *filter(None, [guide])])

    def first_scores(self) -> np.ndarray:
        """Return a first design, with points on both sides of every oblique switch, however rare one is."""
        parts = [self.space().first_design(self.rng)]
        for margin in self._switches:
            for sign in (1, -1):
                signed = partial(_times, sign, margin)
                population = climb(signed, len(self.basis), self.rng, _POPULATION, 0)
                parts.append(
                    self.rng.permutation(population.scores[population.values > 0])[:_BEYOND_A_SWITCH]
                )
        return np.vstack(parts)

    @cached_property
    def design(self) -> tuple[np.ndarray, np.ndarray]:
        """The scores of the first design, and the quantities there."""
        scores = self.first_scores()
        return scores, self(scores)

    def _margin(self, switch: Callable[[np.ndarray], np.ndarray], scores: np.ndarray) -> np.ndarray:
        return switch(self.basis.values(self.basis.from_scores(scores)))


def _side_of(margin: Function, scores: np.ndarray) -> np.ndarray:
    return 2 * np.sign(margin(scores))


def _times(factor: float, function: Function, scores: np.ndarray) -> np.ndarray:
    return factor * function(scores)


def _guide(answer: Answer, level: float, side: int) -> Function | None:
    """Return the quantity's surrogate, in units of the limit's distance, and tamed where it runs away."""
    if answer.inputs.sampled or not len(answer.response.variables):
        return None
    response = answer.response
    median = float(np.median(answer.sample))
    unit = max(abs(side * level - median), answer.std) or 1.0

    def guide(scores: np.ndarray) -> np.ndarray:
        values = np.nan_to_num(response.at_scores(scores[:, response.variables]), posinf=1e100, neginf=-1e100)
        return 6 * np.arcsinh((values - median) / (2 * unit))

    return guide


def _limit_tail(
    study: Study, solves: TrueSample, answer: Answer, side: int, level: float, budget: int, counts: bool
) -> Tail:
    """Estimate the probability of side * quantity > level. With `counts`, no solution is a failure too."""
    column = list(study.answers).index(answer.record.name)
    space = solves.space(_guide(answer, level, side))
    state = LimitState(level, space.features, space.dimension)
    scores, quantities = solves.design
    state.learn(scores, side * quantities[:, column])
    found = reliability(lambda scores: side * solves(scores)[:, column], state, space, solves.rng, budget)
    low, high = found.interval
    doubt = _doubt(found)
    if found.unsolvable > _NOTABLE and not counts:
        low *= 1 - found.unsolvable
        doubt = (
            f"{UNSOLVED} {found.unsolvable:.0%} of it has no solution; bound the laws to the range in which "
            'the model holds, or set unsolvable = "failure"'
        )
    elif found.flat and not found.probability:
        doubt = FLAT
    tail = Tail(side * level, found.probability, (low, high), found.settled and doubt != FLAT, doubt)
    return with_causes(tail, solves.basis, np.arange(space.dimension), found.rare)


def _doubt(found: Reliability) -> str | None:
    low, high = found.interval
    return _CUT_SHORT if not found.settled or high > max(3 * low, IMMATERIAL) else None


def _add_unsolvable(study: Study, solves: TrueSample) -> None:
    """Estimate the probability of no solution, if any sample has had none."""
    if not solves.unsolvable.any():
        return
    space = solves.space()
    state = LimitState(np.inf, space.features, space.dimension)
    first = len(solves.design[0])
    later = [first + np.flatnonzero(solves.unsolvable[first:] == kind)[-_BORROWED:] for kind in (True, False)]
    rows = np.concatenate([np.arange(first), *later])
    state.learn(solves.scores[rows], np.where(solves.unsolvable[rows], np.nan, 0))
    found = reliability(lambda scores: solves(scores)[:, -1], state, space, solves.rng)
    tail = Tail(0.0, found.probability, found.interval, found.settled, _doubt(found))
    study.supplement.unsolvable = with_causes(tail, solves.basis, np.arange(space.dimension), found.rare)
    for answer in study.answers.values():
        answer.unsolvable = study.supplement.unsolvable
