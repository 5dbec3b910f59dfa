"""The published method's local step: coarse fictitious patches, and fresh samples every time."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from glpatch.chaos.expansion import Expansion, Factored
from glpatch.chaos.laws import Variables
from glpatch.chaos.published import PublishedFit
from glpatch.chaos.terms import Term
from glpatch.common.errors import NotReached
from glpatch.common.options import Options
from glpatch.linalg.factor import Factor
from glpatch.linalg.system import Unanchored
from glpatch.methods.global_local import tuning
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_local.local_step import Check, LocalStep
from glpatch.methods.global_model import GlobalModel
from glpatch.model.model import Model
from glpatch.model.patch import Patch, Tangent
from glpatch.parallel.scheduler import Job, Scheduler
from glpatch.parallel.worker import Request
from glpatch.results.record import Step

_ACCURACY = 1e-4
"""The true error is near a thousandth of the threshold. Truncations stay under this share of it."""
_FAR_UNDER, _NOT_SHRINKING = 1e-2, 0.97
"""The run stops at this share of the threshold, or under it when a step is this much of the one before."""
_MOST_CHECKS = 4
"""Each failed check lowers the threshold of the fits by the next factor."""
_TIGHTENING = 0.25


def _condensed(model: Model, patch: Patch) -> Tangent:
    """Reduce the fictitious patch to its interface, as a tangent that predicts only the flux.

    The fictitious material has no source, so every published iterate is, beneath a patch, the
    extension of its trace. Condensing it changes no iterate, and both methods get one global step.
    """
    matrix = patch.fictitious
    assert matrix is not None
    inner = np.setdiff1d(np.flatnonzero((matrix.diagonal() != 0) & ~model.fixed), patch.dofs)
    stiffness = matrix[patch.dofs][:, patch.dofs].toarray()
    if len(inner):
        extension = Factor.of(matrix[inner][:, inner]).solve(matrix[inner][:, patch.dofs].toarray().T)
        stiffness -= matrix[patch.dofs][:, inner] @ extension.T
    return Tangent(
        stiffness.T, np.empty((len(patch.dofs), 0)), np.empty((0, patch.outputs - len(patch.dofs)))
    )


class PaperStep(LocalStep):
    """The tolerance is the cross-validation threshold.

    Attributes:
        bases: For each patch, the terms of its field and of its flux.
    """

    def __init__(self, model: Model, variables: Variables, scheduler: Scheduler, options: Options) -> None:
        try:
            with scheduler.timing("global solves"):
                tangents = [_condensed(model, patch) for patch in model.patches]
                global_model = GlobalModel(model, tangents, scheduler.strategy)
        except Unanchored as error:
            raise Unanchored(f"{error}. With --method paper it must be in [domain]") from None
        super().__init__(global_model, variables, scheduler, options)
        self.remainders = [Factored.of(Expansion.constant(np.zeros(p.outputs))) for p in model.patches]
        self.bases: list[list[list[Term]]] = [[[()], [()]] for _ in model.patches]
        self._rngs = np.random.default_rng([options.seed, 2]).spawn(len(model.patches))
        self._samples = [0] * len(model.patches)
        self._threshold = self._fitted = np.inf
        self._failures = 0

    def start(self) -> Iterate:
        zeros = [np.zeros(len(flux.dofs)) for flux in self.fluxes()]
        return Iterate(self.modes, np.zeros(self.model.space.size), zeros, sparse.csr_array((1, 0)))

    def aim(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self._threshold = min(self._threshold, tolerance)

    def accuracy(self) -> float:
        return _ACCURACY * min(self._threshold, 1)

    def fit(self, iterate: Iterate, distance: float) -> None:
        traces = (self.incoming(number, iterate) for number in range(len(self.problems)))
        self.remainders = self.scheduler.run(self._fit(*pair) for pair in enumerate(traces))
        sizes = [
            np.linalg.norm(patch.weighted(remainder.expanded().coefficients, iterate.mean[None, patch.dofs]))
            for patch, remainder in zip(self.model.patches, self.remainders, strict=True)
        ]
        with self.scheduler.timing("global solves"):
            self.rescale(np.array([iterate.size, *sizes]), iterate, first=self._fitted == np.inf)
            if self.domain:
                self.domain.final = _FAR_UNDER * self._threshold
                self.domain.fit(iterate, self.domain.final)
        self._fitted = self._threshold

    def incoming(self, number: int, iterate: Iterate) -> Expansion:
        return iterate.trace(number, tuning.DROPPED_TRACE * self.accuracy() * self.measure.sizes[number + 1])

    def _fit(self, number: int, trace: Expansion) -> Job[Factored]:
        patch, basis, previous = self.model.patches[number], self.model.basis, self.remainders[number]

        def sample(germs: np.ndarray) -> Job[np.ndarray]:
            guesses = previous[patch.field].evaluate(basis, germs) if self._samples[number] else None
            return (
                yield Request(
                    number, basis.values(germs)[:, patch.variables], trace.evaluate(basis, germs), guesses
                )
            )

        fit = PublishedFit(self.variables, self._rngs[number], self.options, self._threshold)
        # The estimate is relative to each output. Projected, some fluxes nearly vanish and would rule it.
        field_terms, flux_terms = yield from fit.run(sample, [patch.field, patch.multiplier])
        if not fit.converged:
            raise NotReached(f"patch '{patch.name}' needs more than max_samples = {self.options.max_samples}")
        self.bases[number], self._samples[number] = [field_terms, flux_terms], len(fit.germs)
        is_field = np.zeros(patch.outputs, dtype=bool)
        is_field[patch.field] = True
        outputs = (
            fit.expansion(field_terms, slice(None)) * is_field
            + fit.expansion(flux_terms, slice(None)) * ~is_field
        )
        predicted = Expansion(trace.terms, self.problems[number].tangent.apply(trace.coefficients))
        return Factored.of(outputs - predicted)

    def bounds(self) -> tuple[float, float]:
        return 1e-8, 2.0

    def noise(self) -> float:
        return 0.0

    def weak(self) -> bool:
        return False

    def settled(self, history: Sequence[Step]) -> bool:
        """Stop far under the threshold, or under it once the noise of fresh samples is all that moves."""
        if len(history) < 2 or self._fitted > self._threshold:
            return False
        before, last = (step.distance / self._threshold for step in history[-2:])
        return last <= _FAR_UNDER or _NOT_SHRINKING * before <= last <= 1

    def learn_from(self, check: Check, excess: float) -> None:
        if excess <= 1:
            return
        self._failures += 1
        self._threshold *= _TIGHTENING
        if self._failures >= _MOST_CHECKS:
            raise NotReached(
                f"the checked error stays near {check.errors.max():.1e}, although the fits converge"
            )

    def counts(self) -> tuple[list[int], list[int], list[int]]:
        fields, fluxes = ([len(terms[block]) for terms in self.bases] for block in (0, 1))
        return list(self._samples), fields, fluxes
