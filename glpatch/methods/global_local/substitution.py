"""The solution's polynomial chaos expansion by the global-local iteration on expansions.

Each step substitutes the expansion of a patch's incoming trace into the patch's polynomial, and multiplies
out. No sample is needed, so thousands of small terms cost no more than their products.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from glpatch.chaos.algebra import Algebra, TooManyTerms
from glpatch.chaos.expansion import Expansion, Factored
from glpatch.chaos.subspace import largest
from glpatch.chaos.terms import Term, Terms
from glpatch.methods.global_local.assembly import assembled_regions, summed_quantities
from glpatch.methods.global_local.domain_expansion import DomainExpansion
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_local.patch_surrogate import QUANTITY_GOAL, PatchSurrogate
from glpatch.methods.global_local.reduced_model import ReducedModel
from glpatch.methods.outcome import Solution
from glpatch.methods.setting import Setting

_DROPPED_TERMS = 0.6
"""The share of the goal for the terms that one patch leaves out, since its neighbours' add to them."""
_DROPPED_TRACE = 0.3
"""The share of the goal for the terms of its trace that a patch is not shown."""
_SETTLED = 0.5
"""The iteration ends when its next step is expected to change u by less than this share of the goal."""
_LEAD = 0.03
"""A step multiplies out to this share of the change that the step before it made."""
_FIRST_ERROR = 1e-3
_MOST_STEPS = 25
_SLOWEST = 0.8
"""The iteration is given up if two steps do not shrink its change by this factor."""
_NEGLIGIBLE = 1e-3
"""A term under this share of the goal is multiplied out no more roughly than one of that size."""
_COARSER = (1.0, 10.0, 100.0, 1000.0)
"""A share in a quantity that has too many terms is expanded more roughly, by these factors in turn."""


class Substitution:
    """Expands a reduced model's solution. Each call starts from the mean amplitudes.

    Args:
        setting: The run.
        patches: Their polynomials are substituted into.
        domain: Expands a random domain whose corrections do not depend on the field.
        caution: The share of the goal for the terms that many patches drop at once, whose errors add up.
    """

    def __init__(
        self,
        setting: Setting,
        patches: Sequence[PatchSurrogate],
        domain: DomainExpansion | None,
        caution: float,
    ) -> None:
        self._setting = setting
        self._patches = patches
        self._domain = domain
        self._caution = caution
        self._algebra = Algebra(setting.model.basis)

    def solution(
        self, reduced: ReducedModel, means: np.ndarray, shares: Sequence[Expansion], goal: float
    ) -> Solution | None:
        """Expand to a relative error of `goal`, or return None if the patches are too strongly coupled.

        Args:
            reduced: The model to expand.
            means: About the mean of each amplitude.
            shares: For each patch, the polynomial of its share in each of its quantities.
        """
        modes = reduced.modes
        goal *= _DROPPED_TERMS
        means = np.pad(means, (0, len(modes) - len(means)))
        constants = [Expansion.constant(means[numbers]) for numbers in modes.numbers]
        of_domain = self._domain.amplitudes(Iterate.of(modes, constants), goal) if self._domain else []
        iterate = Iterate.of(modes, [*constants[: len(self._patches)], *of_domain])
        kept: list[list[Term]] = [[()] for _ in self._patches]
        changes = [np.inf, np.inf]
        error = max(goal, _FIRST_ERROR)
        for _ in range(_MOST_STEPS):
            try:
                corrections = [self._local_step(iterate, n, error, terms) for n, terms in enumerate(kept)]
            except TooManyTerms:
                return None
            kept = [correction.terms for correction in corrections]
            earlier = iterate
            iterate = Iterate.of(modes, [*self._amplitudes(reduced, corrections), *of_domain], earlier.terms)
            changes.append(self._change(earlier, iterate))
            contraction = min(changes[-1] / changes[-2], 1.0) if len(changes) > 3 and changes[-2] else 1.0
            if error == goal and changes[-1] * max(contraction, self._lipschitz) <= _SETTLED * goal:
                return self._assembled(iterate, corrections, shares, goal)
            if error == goal and changes[-1] > _SLOWEST * changes[-3]:
                return self._assembled(iterate, corrections, shares, goal) if changes[-1] <= goal else None
            error = max(goal, min(error / 3, _LEAD * changes[-1] * self._lipschitz))
        return None

    @property
    def _lipschitz(self) -> float:
        return min(max(patch.samples.lipschitz for patch in self._patches), 1.0)

    def _amplitudes(self, reduced: ReducedModel, corrections: Sequence[Factored]) -> list[Expansion]:
        amplitudes = []
        for number, (patch, correction) in enumerate(
            zip(self._setting.model.patches, corrections, strict=True)
        ):
            vectors = reduced.modes.vectors(number)
            amplitudes.append(correction.amplitudes @ (correction.shapes[:, patch.flux] @ vectors.T))
        return amplitudes

    def _change(self, earlier: Iterate, later: Iterate) -> float:
        """Return the largest relative change of a patch's trace."""
        global_model = self._setting.global_model
        squares = np.sum((later.sketch - earlier.sketch) ** 2, axis=0)
        changes = np.sqrt(
            [squares[span].sum() / max(span.stop - span.start, 1) for span in global_model.spans]
        )
        return float(np.max(changes / global_model.measure.sizes[1:]))

    def _local_step(self, iterate: Iterate, number: int, error: float, always: list[Term]) -> Factored:
        self._setting.scheduler.attend()
        patch = self._patches[number]
        fitted = patch.polynomial.corrections
        scaled = patch.samples.scaled(fitted.coefficients)
        if (gauges := patch.polynomial.gauges) is not None:
            scaled = np.hstack([scaled, fitted.coefficients[:, patch.samples.patch.field] @ gauges.T])
        inputs = self._inputs(iterate, number, error)
        return self._expanded(number, fitted, scaled, inputs, error, always)

    def _inputs(self, iterate: Iterate, number: int, error: float) -> Expansion:
        """Expand the amplitudes of a patch's trace modes, as finely as it can feel them."""
        samples = self._patches[number].samples
        allowed = _DROPPED_TRACE * error * samples.size / samples.lipschitz
        trace = iterate.trace(number, iterate.modes.incoming(number), allowed)
        return self._patches[number].polynomial.trace_modes.expanded(trace)

    def _expanded(
        self,
        number: int,
        fitted: Expansion,
        scaled: np.ndarray,
        inputs: Expansion,
        error: float,
        always: list[Term],
    ) -> Factored:
        """Rewrite a patch's polynomial in the germs. `error` applies to its `scaled` coefficients."""
        polynomial = self._patches[number].polynomial
        sizes = np.linalg.norm(scaled, axis=1)
        errors = error / (2 * np.sqrt(len(sizes))) / np.maximum(sizes, _NEGLIGIBLE * error)
        outer = polynomial.trace_modes.polynomials
        terms, matrix = self._algebra.substitute(outer, fitted.terms, errors, polynomial.own, inputs)
        energies = np.sum((matrix @ np.linalg.qr(scaled.T, mode="r").T) ** 2, axis=1)
        energies[Terms(terms).count_of(polynomial.own)[0] == 0] /= self._caution**2
        # Terms that came and went would keep the iteration from settling.
        keep = np.fromiter(map(set(always).__contains__, terms), bool)
        keep |= largest(energies * ~keep, error**2)
        return Factored(Expansion(list(compress(terms, keep)), matrix[keep].toarray()), fitted.coefficients)

    def _assembled(
        self, iterate: Iterate, corrections: Sequence[Factored], shares: Sequence[Expansion], goal: float
    ) -> Solution:
        patches = self._setting.model.patches
        fields = [correction[patch.field] for correction, patch in zip(corrections, patches, strict=True)]
        expanded = [self._shares(iterate, number, fitted, goal) for number, fitted in enumerate(shares)]
        of_domain = self._domain.shares() if self._domain else []
        return Solution(
            assembled_regions(iterate, fields, goal), summed_quantities(iterate, expanded, of_domain, goal)
        )

    def _shares(self, iterate: Iterate, number: int, fitted: Expansion, goal: float) -> list[Expansion]:
        if not len(fitted.mean):
            return []
        inputs = self._inputs(iterate, number, QUANTITY_GOAL * goal)
        return [self._share(number, column, inputs, QUANTITY_GOAL * goal) for column in fitted.columns()]

    def _share(self, number: int, fitted: Expansion, inputs: Expansion, error: float) -> Expansion:
        scaled = fitted.coefficients / (fitted.norm or 1.0)
        for factor in _COARSER:  # the check reports what a rougher expansion costs
            try:
                return self._expanded(number, fitted, scaled, inputs, factor * error, [()]).expanded()
            except TooManyTerms:
                continue
        return Expansion.constant(fitted.mean)
