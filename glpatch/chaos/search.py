"""Greedy search for the sparse set of terms that a given set of samples supports."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from glpatch.chaos.basis import Polynomials
from glpatch.chaos.candidates import likely_terms, low_order_terms, within_reach
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.least_squares import LeastSquares, compress
from glpatch.chaos.terms import Term

_ROUNDS, _LEAST_ROUNDS = 12, 2
"""Of adding and pruning. Beyond `_MANY` samples they fall towards the second number, since a round's time
grows with the cube of the samples, and later rounds only exchange terms that barely matter."""
_FILL, _MANY, _LATER_FILL = 0.55, 200, 0.35
"""The most terms per sample, and per sample beyond so many. Large fits need as few samples with the lower
share, and take half the time."""
_LEVERAGE = 0.8
"""One sample far in a tail must not set the whole estimate, so a larger leverage counts as this."""
_REACH, _SPARE = (2, 8), 4
"""How far above the known degrees a candidate may lie: by one for every so many samples per term, within
those bounds. Two steps over the gaps of an odd function, and more over a coefficient that happens to be 0."""
_HEAVIEST, _LARGEST_SHARE = 1.5, 0.04
"""A weight is cut to this multiple of the mean, or to this share of the sum if that is more. A few samples
would otherwise outweigh the rest of a small set, and leave-one-out would miss what the others show."""
_UPDATED_FROM = 150
"""With so many terms, updating a fit's factors is quicker than making them anew."""
_ENTER, _LEAVE = 4.0, 3.0
"""What a term must remove from the residual to be added, and to stay, in residual variances."""


@dataclass(frozen=True)
class Fit:
    """A set of terms, ready to fit any output that is known at the same samples."""

    terms: list[Term]
    error: float
    """The corrected leave-one-out error of the worst block of outputs, as a root mean square."""
    factors: LeastSquares
    root_weights: np.ndarray

    def expansion(self, values: np.ndarray) -> Expansion:
        return Expansion(self.terms, self.factors.coefficients(values * self.root_weights))


class Data(NamedTuple):
    """What a search fits.

    Attributes:
        germs: The arguments of `basis`, as (samples, variables).
        weights: (samples,).
        blocks: Outputs (samples, any), scaled so that the goal bounds each block's Euclidean error.
        focus: The variables that the outputs depend on directly.
        plausible: Says whether a term could matter, where that is known beforehand.
    """

    basis: Polynomials
    germs: np.ndarray
    weights: np.ndarray
    blocks: Sequence[np.ndarray]
    focus: Sequence[int]
    plausible: Callable[[Term], bool] | None = None


def search(
    data: Data,
    goal: float,
    start: Sequence[Term],
    hints: Mapping[Term, float] | None = None,
    go_on: Callable[[], bool] = lambda: True,
) -> Fit:
    """Choose one set of terms for all outputs, by adding and pruning.

    Args:
        data: The samples.
        goal: The search stops well under this error, or when the samples support no more terms.
        start: The terms to start from, the constant first.
        hints: Further terms that are expected to matter, with their expected sizes.
        go_on: Is asked before each round of adding and pruning, which may take seconds.
    """
    basis, germs, weights, blocks, focus, plausible = data
    weights = np.minimum(weights, max(_HEAVIEST * weights.mean(), _LARGEST_SHARE * weights.sum()))
    root = np.sqrt(weights / weights.mean())[:, None]
    centred = [(block - weights @ block / weights.sum()) * root for block in blocks]
    compressed = [compress(block, 0.03 * goal) for block in centred]
    offsets = np.cumsum([0] + [block.shape[1] for block in compressed[:-1]])
    values = np.hstack(compressed)
    samples = len(germs)
    room = max(1, int(_FILL * min(samples, _MANY) + _LATER_FILL * max(samples - _MANY, 0)))

    def fit(terms: list[Term], update: Callable[[LeastSquares], LeastSquares] | None = None) -> Fit:
        if update and len(current.terms) >= _UPDATED_FROM and current.factors.is_well_conditioned:
            factors = update(current.factors)
        else:
            factors = LeastSquares.of(basis.design(terms, germs) * root)
        worst = np.add.reduceat(factors.leave_one_out(values, _LEVERAGE), offsets).max()
        # The correction takes the terms to be orthonormal, and would overstate the error if they are not.
        correction = min(factors.correction, (samples / max(samples - len(terms), 1)) ** 2)
        return Fit(terms, float(np.sqrt(worst * correction)), factors, root)

    best = current = fit(_only([term for term in start if max(term, default=-1) < len(basis)], plausible))
    while not np.isfinite(best.error) and len(best.terms) > 1:  # one new sample, far out, decides a term
        best = current = fit(best.terms[: len(best.terms) // 2])
    for _ in range(int(np.clip(_ROUNDS * _MANY / samples, _LEAST_ROUNDS, _ROUNDS))):
        if not go_on():
            break
        size = np.linalg.norm(current.factors.coefficients(values), axis=1)
        residual = current.factors.residual(values)
        noise = max(np.vdot(residual, residual) / max(samples - len(size), 1), (0.03 * goal) ** 2)
        useful = size**2 / current.factors.inflation > _LEAVE * noise
        useful[0] = True
        if not useful.all():
            current = fit(list(itertools.compress(current.terms, useful)), methodcaller("only", useful))
            size, residual = size[useful], current.factors.residual(values)
        if current.error <= best.error or current.error < 0.3 * goal:
            best = current
        if current.error < 0.3 * goal or len(current.terms) >= room:
            break
        known = {**(hints or {}), **dict(zip(current.terms, size.tolist(), strict=True))}
        budget = 200 + 8 * len(current.terms) + 2 * len(hints or {})
        proposed = likely_terms(known, focus, len(basis), 0.02 * goal, budget)
        proposed += low_order_terms(focus, samples // 2)
        kept = set(current.terms)
        reach = int(np.clip(samples / (_SPARE * len(kept)), *_REACH))
        proposed = _only([term for term in dict.fromkeys(proposed) if term not in kept], plausible)
        proposed = within_reach(proposed, known, len(basis), reach)
        columns = basis.design(proposed, germs)
        columns *= root
        chosen = _select(columns, current.factors.q, residual, room, goal)
        if not chosen:
            break
        current = fit(
            current.terms + [proposed[i] for i in chosen], methodcaller("extended", columns[:, chosen])
        )
        if current.error < best.error:
            best = current
        elif current.error > 1.2 * best.error:
            break
    return best


def _only(terms: list[Term], plausible: Callable[[Term], bool] | None) -> list[Term]:
    return terms if plausible is None else list(filter(plausible, terms))


def _select(columns: np.ndarray, q: np.ndarray, residual: np.ndarray, room: int, goal: float) -> list[int]:
    """Pick columns one at a time, each the one that removes the most from the residual."""
    samples, terms = q.shape
    if not columns.size:
        return []
    wanted = min(room - terms, 8 + terms // 2)
    correlation = columns.T @ residual
    length = np.einsum("ij,ij->j", columns, columns)
    # Orthogonalising every candidate would cost far more than this screening loses.
    promise = np.einsum("ij,ij->i", correlation, correlation) / length
    shortlist = np.sort(np.argsort(-promise, kind="stable")[: 100 + min(terms, 2 * wanted)])
    columns, correlation, length = columns[:, shortlist], correlation[shortlist], length[shortlist]
    columns = columns - q @ (q.T @ columns)
    gram = columns.T @ columns
    remaining, energy = gram.diagonal().copy(), np.vdot(residual, residual)
    # The rows of a pivoted Cholesky factor of `gram` update every gain without touching the samples.
    factor = np.zeros((wanted, len(shortlist)))
    # On few samples, a column that nearly repeats others does so by chance, and would be wild elsewhere.
    least = max(1e-8, 0.02 * min(1, 4 * terms / samples) ** 6)
    chosen: list[int] = []
    for step in range(len(factor)):
        independent = remaining > least * length
        gain = (
            np.einsum("ij,ij->i", correlation, correlation)
            * independent
            / np.where(independent, remaining, 1)
        )
        pick = int(gain.argmax())
        energy -= gain[pick]
        if gain[pick] <= _ENTER * max(energy / (samples - terms - step - 1), (0.03 * goal) ** 2):
            break
        chosen.append(int(shortlist[pick]))
        pivot = np.sqrt(remaining[pick])
        factor[step] = (gram[pick] - factor[:step, pick] @ factor[:step]) / pivot
        correlation -= np.outer(factor[step], correlation[pick] / pivot)
        remaining -= factor[step] ** 2
    return chosen
