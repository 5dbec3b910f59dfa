"""Probabilities and verdicts in sentences, for the terminal and the report."""

from glpatch.results.answer import Answer
from glpatch.results.predictive import FEW_MEASUREMENTS
from glpatch.results.study import Study
from glpatch.results.supplement import Tail
from glpatch.results.tails import tail_of
from glpatch.results.verdicts import Call, overall, verdicts

_NEARLY_ALL = 0.995
"""Beside a failure region with this share, the others are not worth a mention."""
_INPUTS, _LIMITS = 4, 3
"""A line names at most so many inputs, or limits."""
_UNIMPORTANT = 0.005


def _figure(value: float) -> str:
    return f"1 - {1 - value:.2g}" if 0.999 < value < 1 else f"{value:.3g}"


def event_name(answer: Answer, limit: float, side: int) -> str:
    """Write an event as in "peak > 355 MPa"."""
    return f"{answer.record.name} {'>' if side > 0 else '<'} {limit:g} {answer.record.unit}".strip()


def statement(event: str, tail: Tail) -> str:
    """Give an event's probability with its interval."""
    low, high = tail.interval
    if high and not tail.probability:
        return f"P({event}) < {high:.1g}"
    if low < tail.probability == 1:
        return f"P({event}) > {_figure(low)}"
    return f"P({event}) = {_figure(tail.probability)} ({_figure(low)} to {_figure(high)})"


def main_factors(importance: dict[str, float]) -> str:
    leading = list(importance.items())[:_INPUTS]
    return ", ".join(f"{name} {factor:.0%}" for name, factor in leading if factor > _UNIMPORTANT)


def tail_sentences(event: str, tail: Tail) -> list[str]:
    """Give an event's probability, any doubt, and its causes, a line each."""
    sentences = [statement(event, tail) + (f", which is {tail.doubt}" if tail.doubt else "")]
    if tail.inputs:
        values = tail.inputs[0]["values"]
        main = [", ".join(f"{name} = {values[name]:.4g}" for name in list(values)[:_INPUTS])]
        if len(tail.inputs) > 1 and tail.inputs[0]["share"] < _NEARLY_ALL:
            main.append(f"({tail.inputs[0]['share']:.0%} of it; there are other regions)")
        sentences.append(f"  most likely at {' '.join(main)}")
    if 0 < tail.probability < 1:
        factors = main_factors(tail.importance)
        sentences.append(f"  reliability index {tail.beta:.2f}" + f"; importance: {factors}" * bool(factors))
    return sentences


def unsolvable_sentences(study: Study) -> list[str]:
    """Say how likely the problem is to have no solution, if that counts as a failure."""
    if study.record.options.get("unsolvable") != "failure" or study.prior:
        return []
    if (tail := study.supplement.unsolvable) is None:
        return ["Every sample that was tried has a solution."]
    consequence = "No solution counts as beyond every limit. The moments and quantiles leave it out."
    return [*tail_sentences("no solution", tail), consequence]


def design_verdict(study: Study) -> tuple[Call, str] | None:
    """Return the call on the design and a sentence with its reasons, or None with no `allowed`."""
    if not (judged := verdicts(study.answers.values())):
        return None
    call = overall(judged)
    deciding = [verdict for verdict in judged if verdict.call == call]
    deciding.sort(key=lambda verdict: -verdict.tail.interval[1] / (verdict.answer.record.allowed or 1))
    reasons = [
        f"{statement(event_name(verdict.answer, verdict.tail.limit, verdict.side), verdict.tail)}"
        f"{', unchecked' * (not verdict.tail.checked)}, where {verdict.answer.record.allowed:g} is allowed"
        for verdict in deciding[:_LIMITS]
    ]
    if len(deciding) > _LIMITS:
        reasons.append(f"and likewise {len(deciding) - _LIMITS:,} more")
    return call, f"The design {call}: {'; '.join(reasons)}."


def measurement_warnings(study: Study) -> list[str]:
    """Name the limits whose probabilities rest on too few measurements."""
    found = []
    for answer in study.answers.values() if study.inputs.basis.measurements else ():
        for limit, side in answer.limits:
            doubt = tail_of(answer, limit, side).doubt
            if doubt and doubt.startswith(FEW_MEASUREMENTS):
                found.append(f"P({event_name(answer, limit, side)}) is {doubt}")
    return found[:_LIMITS]
