"""The adaptive least-squares solver of Nouy and Pled (2018): their Algorithms 1 and 2."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from glpatch.chaos.basis import MAX_DEGREE
from glpatch.chaos.candidates import lowered, raised
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.chaos.learner import Sampler
from glpatch.chaos.least_squares import LeastSquares
from glpatch.chaos.sampling import Density
from glpatch.chaos.terms import Term
from glpatch.common.options import Options


def margin(terms: Sequence[Term], dimension: int, reduced: bool) -> list[Term]:
    """Return the terms just above a lower set; if `reduced`, only those that keep it a lower set."""
    known = set(terms)
    above = dict.fromkeys(
        raised(term, i) for term in terms for i in range(dimension) if len(term) < MAX_DEGREE
    )
    return [term for term in above if term not in known and (not reduced or known.issuperset(lowered(term)))]


def bulk(terms: Sequence[Term], energy: np.ndarray, theta: float) -> list[Term]:
    """Return the fewest margin terms that carry a share `theta` of the energy, and keep the set lower.

    Terms are ranked by their monotone envelope, which on a reduced margin is their own energy.
    """
    envelope = dict(zip(terms, energy.tolist(), strict=True))
    for term in sorted(terms, key=len, reverse=True):
        for lower in lowered(term):
            if lower in envelope:
                envelope[lower] = max(envelope[lower], envelope[term])
    order = sorted(range(len(terms)), key=lambda i: (-envelope[terms[i]], len(terms[i])))
    carried = np.cumsum(energy[order])
    return [terms[i] for i in order[: np.searchsorted(carried, theta * carried[-1]) + 1]]


@dataclass
class _Block:
    """Outputs that share an index set, with their last vector of estimates."""

    outputs: slice
    terms: list[Term]
    estimate: np.ndarray


class PublishedFit:
    """One run of Algorithm 2: several blocks of outputs on the same samples, each with its own terms.

    The paper's laws are uniform, and it samples them as they are. A law with long tails is sampled
    further into them, with weights, since the polynomials would otherwise be wild there.
    """

    def __init__(
        self, variables: Variables, rng: np.random.Generator, options: Options, threshold: float
    ) -> None:
        self._variables = variables
        self._rng = rng
        self._options = options
        self._threshold = threshold
        self.germs = np.empty((0, len(variables)))
        self.values = np.empty((0, 0))
        self._density = Density(variables, [i for i, germ in enumerate(variables.germs) if not germ.flat])
        self._roots = np.empty((0, 1))
        self.converged = False

    def run(self, sample: Sampler, outputs: Sequence[slice]) -> Generator[Any, Any, list[list[Term]]]:
        """Sample and enrich until every block meets the threshold. Returns each block's terms."""
        options = self._options
        self.germs = self._draw(1)
        self.values = yield from sample(self.germs)
        blocks = [_Block(block, [()], np.array([np.inf])) for block in outputs]
        while (active := [block for block in blocks if not self._meets(block)]) and self._has_room():
            moving = True
            while moving and self._has_room():
                germs = self._draw(ceil(options.sampling_factor * len(self.germs)))
                self.values = np.vstack([self.values, (yield from sample(germs))])
                self.germs = np.vstack([self.germs, germs])
                moving = False
                for block in active:
                    previous = block.estimate
                    block.estimate = self._estimate(block.terms, block.outputs)
                    stagnates = np.isfinite(previous.sum() + block.estimate.sum()) and bool(
                        np.linalg.norm(block.estimate - previous)
                        <= options.stagnation * np.linalg.norm(block.estimate)
                    )
                    moving |= not (stagnates or self._meets(block))
            for block in active:
                self._enrich(block)
                self._density.follow(block.terms)
        self.converged = not active
        return [block.terms for block in blocks]

    def expansion(self, terms: list[Term], outputs: slice) -> Expansion:
        """Fit some of the outputs on these terms, by least squares on the samples so far."""
        return Expansion(terms, self._factor(terms).coefficients(self.values[:, outputs] * self._roots))

    def _draw(self, count: int) -> np.ndarray:
        germs, weights = self._density.place(
            self._rng.uniform(1e-15, 1 - 1e-15, (count, len(self._variables)))
        )
        self._roots = np.vstack([self._roots, np.sqrt(weights)[:, None]])
        return germs

    def _has_room(self) -> bool:
        return len(self.germs) < self._options.max_samples

    def _meets(self, block: _Block) -> bool:
        return bool(np.linalg.norm(block.estimate) <= self._threshold)

    def _factor(self, terms: list[Term]) -> LeastSquares:
        return LeastSquares.of(self._variables.basis.design(terms, self.germs) * self._roots)

    def _estimate(self, terms: list[Term], outputs: slice) -> np.ndarray:
        """Algorithm 1. Returns the square root of each output's corrected relative error."""
        values = self.values[:, outputs] * self._roots
        factors = self._factor(terms)
        if self._options.validation == "k-fold":
            errors = factors.k_fold(values, self._options.folds)
        else:
            errors = factors.leave_one_out(values)
        if not np.isfinite(errors.sum() + factors.correction):
            return np.full(len(errors), np.inf)
        moment = np.mean(values**2, axis=0)
        nonzero = moment > 1e-20 * moment.max(initial=0)
        return np.sqrt(errors * nonzero / np.where(nonzero, moment, 1) * factors.correction)

    def _enrich(self, block: _Block) -> None:
        """The working-set loop: add bulks of the margin until the estimate grows."""
        options = self._options
        while not self._meets(block):
            extra = margin(block.terms, len(self._variables), options.margin == "reduced")
            if not extra or len(block.terms) + len(extra) > len(self.germs):
                return
            coefficients = self.expansion(block.terms + extra, block.outputs).coefficients
            terms = block.terms + bulk(
                extra, np.sum(coefficients[len(block.terms) :] ** 2, axis=1), options.theta
            )
            estimate = self._estimate(terms, block.outputs)
            if not np.linalg.norm(estimate) <= (1 + options.overfitting) * np.linalg.norm(block.estimate):
                return
            block.terms = terms
            block.estimate = estimate
