"""Whether each limit keeps to the probability that it is allowed."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from glpatch.results.answer import Answer
from glpatch.results.supplement import Tail
from glpatch.results.tails import tail_of

type Call = Literal["passes", "fails", "is too close to call"]


@dataclass(frozen=True)
class Verdict:
    """The judgement of one limit. `side` is 1 for an upper limit, and -1 for a lower one."""

    answer: Answer
    side: int
    tail: Tail
    call: Call


def call_of(tail: Tail, allowed: float) -> Call:
    """Pass or fail a probability only if solves support it, and its whole interval is on one side."""
    low, high = tail.interval
    if tail.checked and high <= allowed:
        return "passes"
    if tail.checked and low > allowed:
        return "fails"
    return "is too close to call"


def verdicts(answers: Iterable[Answer]) -> list[Verdict]:
    """Judge every limit of the quantities that have an `allowed` probability."""
    found = []
    for answer in answers:
        if (allowed := answer.record.allowed) is not None:
            for limit, side in answer.limits:
                tail = tail_of(answer, limit, side)
                found.append(Verdict(answer, side, tail, call_of(tail, allowed)))
    return found


def overall(judged: Iterable[Verdict]) -> Call:
    """A design fails with any limit, and passes only with all."""
    calls = {verdict.call for verdict in judged}
    if "fails" in calls:
        return "fails"
    return "passes" if calls == {"passes"} else "is too close to call"
