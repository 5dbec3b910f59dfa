"""The published method's local step: coarse fictitious patches, and fresh samples every time."""

from collections.abc import Sequence

import numpy as np

from glpatch.chaos.basis import Term
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.chaos.published import PublishedFit
from glpatch.common.errors import NotReached
from glpatch.common.options import Options
from glpatch.linalg.factor import Factor
from glpatch.linalg.system import Unanchored
from glpatch.methods.global_local.check import Check
from glpatch.methods.global_local.local import local_problems
from glpatch.methods.global_model import GlobalModel, Iterate
from glpatch.model.model import Model
from glpatch.model.patch import Patch
from glpatch.parallel.scheduler import Job, Scheduler
from glpatch.parallel.worker import Request
from glpatch.results.record import Step


def _condensed(model: Model, patch: Patch) -> np.ndarray:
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
    return np.hstack([stiffness.T, np.zeros((len(patch.dofs), patch.outputs - len(patch.dofs)))])


class PaperStep:
    """Implements `loop.LocalStep`. The tolerance is the cross-validation threshold.

    Attributes:
        bases: For each patch, the terms of its field and of its flux.
    """

    def __init__(self, model: Model, variables: Variables, scheduler: Scheduler, options: Options) -> None:
        self._model, self._variables, self._scheduler, self._options = model, variables, scheduler, options
        try:
            with scheduler.timing("global solves"):
                self.global_model = GlobalModel(model, [_condensed(model, patch) for patch in model.patches])
        except Unanchored as error:
            raise Unanchored(f"{error}. With --method paper it must be in [domain]") from None
        self.problems = local_problems(self.global_model)
        self._rngs = np.random.default_rng([options.seed, 2]).spawn(len(model.patches))
        self.remainders = [Expansion.constant(np.zeros(patch.outputs)) for patch in model.patches]
        self.bases: list[list[list[Term]]] = [[[()], [()]] for _ in model.patches]
        self._samples, self._threshold, self._fitted = [0] * len(model.patches), 1.0, 1.0

    def start(self) -> Iterate:
        zeros = [Expansion.constant(np.zeros(len(patch.dofs))) for patch in self._model.patches]
        return Iterate(zeros, zeros, loaded=0.0)

    def aim(self, tolerance: float) -> None:
        self._threshold = tolerance

    def fit(self, iterate: Iterate, distance: float) -> None:
        self.remainders = self._scheduler.run(self._fit(i, trace) for i, trace in enumerate(iterate.traces))
        self._fitted = self._threshold

    def _fit(self, number: int, trace: Expansion) -> Job[Expansion]:
        patch, basis, previous = self._model.patches[number], self._model.basis, self.remainders[number]

        def sample(germs: np.ndarray) -> Job[np.ndarray]:
            guesses = previous[patch.field].evaluate(basis, germs) if self._samples[number] else None
            return (
                yield Request(
                    number, basis.values(germs)[:, patch.variables], trace.evaluate(basis, germs), guesses
                )
            )

        fit = PublishedFit(self._variables, self._rngs[number], self._options, self._threshold)
        # The estimate is relative to each output. Projected, some fluxes nearly vanish and would rule it.
        field_terms, flux_terms = yield from fit.run(sample, [patch.field, patch.multiplier])
        if not fit.converged:
            raise NotReached(
                f"patch '{patch.name}' needs more than max_samples = {self._options.max_samples}"
            )
        self.bases[number], self._samples[number] = [field_terms, flux_terms], len(fit.germs)
        is_field = np.zeros(patch.outputs, dtype=bool)
        is_field[patch.field] = True
        outputs = (
            fit.expansion(field_terms, slice(None)) * is_field
            + fit.expansion(flux_terms, slice(None)) * ~is_field
        )
        return outputs - trace @ self.global_model.tangents[number]

    def sizes(self) -> np.ndarray:
        rows = (
            p.weighted(r.coefficients, np.zeros((1, 1)))
            for p, r in zip(self._model.patches, self.remainders, strict=True)
        )
        return np.array([np.linalg.norm(row) for row in rows])

    def precision(self) -> float:
        return 1e-6 * self._threshold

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
        return last <= 1e-2 or 0.97 * before <= last <= 1

    def accept(self, verdict: Check) -> bool:
        return True

    def shares(self) -> list[list[Expansion]]:
        return [
            r[patch.shares].columns() for r, patch in zip(self.remainders, self._model.patches, strict=True)
        ]

    def counts(self) -> tuple[list[int], list[int], list[int]]:
        return (
            list(self._samples),
            [len(field) for field, _ in self.bases],
            [len(flux) for _, flux in self.bases],
        )
