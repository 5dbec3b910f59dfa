"""Which terms are worth trying next, judged from the terms that already matter."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from glpatch.chaos.basis import MAX_DEGREE
from glpatch.chaos.terms import Term, Terms


def raised(term: Term, *variables: int) -> Term:
    """Return a term with one more degree in each of these variables."""
    return tuple(sorted(term + variables))


def lowered(term: Term) -> list[Term]:
    """Return the terms that are one degree below `term`."""
    return [term[:i] + term[i + 1 :] for i in range(len(term)) if i == 0 or term[i] != term[i - 1]]


def likely_terms(
    sizes: Mapping[Term, float], focus: Sequence[int], dimension: int, floor: float, budget: int
) -> list[Term]:
    """Propose the known terms and the most promising of their neighbours.

    Args:
        sizes: Terms that matter or are expected to, with their sizes.
        focus: Variables that are always worth raising. Any other is raised in proportion to its
            share of `sizes`.
        dimension: The number of variables.
        floor: Neighbours that are expected to be smaller than this are not proposed.
        budget: A limit on each kind of neighbour. Their number thus follows that of the known terms, and
            not that of the variables.
    """
    parents = [term for term in sizes if term]
    proposed = [(i,) * degree for degree in (1, 2) for i in focus] + parents
    if not parents:
        return proposed
    size = np.array([sizes[term] for term in parents])
    present = Terms(parents).presence(dimension)
    importance = np.sqrt(size**2 @ present / max(size @ size, 1e-300))
    importance[list(focus)] = np.maximum(importance[list(focus)], 1 / np.sqrt(max(len(focus), 1)))
    active = np.flatnonzero(importance)
    present = present[:, active].astype(np.float32)
    # Interactions are local: a product is unlikely unless its variables already meet in pairs.
    strangers = present @ (present.T @ present == 0).astype(np.float32)
    score = (
        size[:, None]
        * importance[active]
        * np.where(present.sum(axis=1)[:, None] > 1, 0.03, 0.3) ** strangers
    )
    # Two degrees at once step over the gaps of even and odd functions.
    scores = np.stack([score, 0.1 * score * importance[active]]).ravel()
    # With many variables, products of strangers would crowd out all the rest.
    met = np.tile(strangers.ravel() == 0, 2)
    best = np.sort(np.r_[_largest(scores * met, floor, budget), _largest(scores * ~met, floor, budget)])
    extra, rows, columns = np.unravel_index(best, (2, *score.shape))
    for steps, row, variable in zip(extra.tolist(), rows.tolist(), active[columns].tolist(), strict=True):
        if parents[row].count(variable) + steps < MAX_DEGREE:
            proposed.append(raised(parents[row], *(variable,) * (steps + 1)))
    proposed += [lower for term in parents if len(term) > 1 for lower in lowered(term)]
    return proposed


def _largest(scores: np.ndarray, floor: float, count: int) -> np.ndarray:
    above = np.flatnonzero(scores > floor)
    return above if len(above) <= count else above[np.argpartition(-scores[above], count)[:count]]


def low_order_terms(focus: Sequence[int], budget: int) -> list[Term]:
    """Return every term in `focus` up to the highest total degree that fits in `budget`."""
    terms: list[Term] = []
    for degree in range(1, MAX_DEGREE + 1):
        if comb(len(focus) + degree, degree) > budget:
            break
        terms += combinations_with_replacement(sorted(focus), degree)
    return terms


def within_reach(proposed: Sequence[Term], known: Collection[Term], dimension: int, reach: int) -> Terms:
    """Drop the terms whose degree in some variable is more than `reach` above any that is known.

    Such a term can only be chosen for fitting one outlying sample, and is wild between the samples.
    """
    if not proposed:
        return Terms()
    terms = Terms.of(proposed)
    allowed = Terms(known).highest(dimension) + reach
    variables, orders = terms.factors
    return terms.take(np.flatnonzero((orders <= allowed[variables]).all(axis=0)))
