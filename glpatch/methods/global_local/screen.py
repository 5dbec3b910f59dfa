"""Looking for a patch's errors in small regions of the parameter space, at little more than no solves."""

from collections.abc import Iterator

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.chaos.sampling import SobolSequence
from glpatch.chaos.terms import Term
from glpatch.methods.global_local.local import LocalProblem
from glpatch.methods.global_local.local_step import LocalStep, Solved
from glpatch.parallel.scheduler import Job

_POINTS = 256
"""From the laws themselves. Independent points would miss an event of 2% once in 176 times, and these are
stratified."""
_TAIL_POINTS = 64
"""Towards the ends of the laws, where a polynomial errs most."""
_FIRST_SOLVES = 1
"""The most suspect point is solved whatever the estimates say, since an estimate may be too low."""


def screening_points(
    variables: Variables,
    rng: np.random.Generator,
    own: list[int],
    terms: list[Term],
    emphasis: np.ndarray,
    seen: float = 0,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield two sets of germs and weights, each of which gives an estimate of a fit's error.

    The fit's own samples show an event as well as these do, and count for `seen` points.
    """
    sequence = SobolSequence(variables, rng, own)
    sequence.emphasis = np.zeros(len(variables))
    yield sequence.draw(_POINTS if seen < _POINTS / 2 else _POINTS // 2)
    sequence.emphasis = emphasis
    sequence.follow(terms)
    yield sequence.draw(_TAIL_POINTS)


def screen(
    local: LocalStep, problem: LocalProblem, incoming: Expansion, germs: np.ndarray, weights: np.ndarray
) -> Job[tuple[float, Solved]]:
    """Return the error of a patch's fit at its incoming trace, and the solves that this took.

    The error at each point is first estimated from the residual of the predicted field. Then the largest
    estimates are replaced by true solves, until the total is within the tolerance or the true errors
    alone are beyond it. A solver that is a black box has no residual, so it solves every point.
    """
    basis, allowed = local.model.basis, local.tolerance**2
    traces = incoming.evaluate(basis, germs)
    number, measure = problem.number, local.measure
    fitted = local.remainders[number]
    amplitudes = fitted.amplitudes.evaluate(basis, germs)

    def weighted(errors: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        with np.errstate(all="ignore"):
            parts = np.sum(errors**2, axis=1) * weights[rows] / len(weights)
        return np.where(np.isnan(parts), np.inf, parts)

    squares = np.full(len(germs), np.inf)
    if problem.patch.assembled:
        fluxes, fields = yield from problem.estimate(germs, traces, amplitudes, fitted.shapes)
        with np.errstate(all="ignore"):
            errors = np.column_stack([measure.of_fluxes(number, fluxes), fields / measure.sizes[number + 1]])
        squares = weighted(errors, slice(None))
    order = np.argsort(-squares, kind="stable")
    done, solved = 0, []
    while True:
        rows = order[done : max(_FIRST_SOLVES, 2 * done)]
        predicted = amplitudes[rows] @ fitted.shapes
        solved.append((yield from problem.solve(germs[rows], traces[rows], predicted)))
        squares[rows] = weighted(measure.of_outputs(number, solved[-1] - predicted), rows)
        done += len(rows)
        certain = squares[order[:done]].sum()
        if certain > allowed or squares.sum() <= allowed or done == len(germs):
            break
    rows = order[:done]
    error = np.sqrt(certain if certain > allowed else squares.sum())
    return float(error), Solved(germs[rows], weights[rows], traces[rows], np.vstack(solved))
