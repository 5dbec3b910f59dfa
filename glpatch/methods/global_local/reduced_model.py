"""The reduced model: the coupled problem in the modes' amplitudes, with polynomials for the patches."""

from collections.abc import Sequence

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.methods.anderson import Anderson
from glpatch.methods.global_local.modes import Modes
from glpatch.methods.global_local.patch_polynomial import PatchPolynomial
from glpatch.methods.global_local.reduced_domain import ProjectedSamples, ReducedDomain

_PRECISION = 0.02
"""The share of its goal to which a sample is solved."""
_MOST_STEPS = 60
"""A sample that then still moves by more than the goal has no solution in the reduced model."""
_MEMORY = 12
"""The steps that Anderson's acceleration combines."""
_ENTRIES = 1 << 21
"""The most amplitudes that are iterated on at once."""


class ReducedModel:
    """Maps germs to the modes' amplitudes, in microseconds where a true solve takes seconds.

    Args:
        modes: The reduced basis, which must not grow while this is in use.
        polynomials: For each patch.
        domain: If it is random.
        goal: The relative error of u that the solutions are wanted to.
    """

    def __init__(
        self, modes: Modes, polynomials: Sequence[PatchPolynomial], domain: ReducedDomain | None, goal: float
    ) -> None:
        self.modes = modes
        self.polynomials = polynomials
        self.domain = domain
        self._goal = goal
        self._model = modes.global_model.model
        self._fluxes: list[Expansion] = []
        self._effects = np.zeros(len(modes))
        couplings = [np.empty((len(modes), 0))]
        for number, (patch, polynomial) in enumerate(zip(self._model.patches, polynomials, strict=True)):
            vectors = modes.vectors(number)
            self._fluxes.append(polynomial.corrections[patch.flux] @ vectors.T)
            effects = modes.global_model.measure.of_fluxes(number, vectors)
            self._effects[modes.numbers[number]] = np.linalg.norm(effects, axis=1)
            couplings.append(
                modes.incoming(number) @ polynomial.trace_modes.projection[:, polynomial.felt_modes]
            )
        self._coupling = np.hstack(couplings)
        self._ends = np.cumsum([coupling.shape[1] for coupling in couplings])

    def solve(self, germs: np.ndarray, relaxation: float | None = None) -> np.ndarray:
        """Return the amplitudes (samples, modes), with rows of NaN where the iteration does not converge.

        A `relaxation` is a fixed factor for each step, in the place of Anderson's acceleration.
        """
        step = max(1, _ENTRIES // (len(self.modes) + 1))
        batches = [slice(start, start + step) for start in range(0, len(germs), step)]
        if self.domain and len(self.domain.batches(len(germs))) > len(batches):
            batches = self.domain.batches(len(germs))
        with np.errstate(all="ignore"):
            return np.vstack([self._iterate(germs[rows], relaxation) for rows in batches])

    def inputs(self, germs: np.ndarray, amplitudes: np.ndarray) -> list[np.ndarray]:
        """Return the arguments of each patch's polynomial, at germs and the amplitudes that go with them."""
        return self._inputs(germs, self._offsets(germs), amplitudes)

    def _iterate(self, germs: np.ndarray, relaxation: float | None) -> np.ndarray:
        """Take the global-local iteration on the amplitudes, with the domain solved exactly at each step."""
        domain = None
        if self.domain:
            domain = self.domain.at(self.domain.domain.at(self._model.basis.values(germs)))
        amplitudes = np.zeros((len(germs), len(self.modes)))
        for numbers, flux in zip(self.modes.numbers, self._fluxes, strict=False):
            amplitudes[:, numbers] = flux.mean
        offsets = self._offsets(germs)
        active = np.arange(len(germs))
        errors = np.full(len(germs), np.inf)
        anderson = Anderson(_MEMORY)
        for _ in range(int(_MOST_STEPS / min(relaxation or 1, 1))):
            current = amplitudes[active]
            moves = self._local_step(germs[active], offsets[active], current, domain, active) - current
            undefined = ~np.isfinite(moves).all(axis=1)
            moves[undefined] = 0
            changes = (
                relaxation * moves if relaxation else anderson.step(current, moves, moves * self._effects)
            )
            amplitudes[active] = current + changes
            errors[active] = np.linalg.norm(
                np.maximum(np.abs(moves), np.abs(changes)) * self._effects, axis=1
            )
            errors[active[undefined]] = np.nan
            going = errors[active] > _PRECISION * self._goal
            if not going.any():
                break
            active = active[going]
            anderson.keep(going)
        if domain:
            domain.complete(amplitudes)
        amplitudes[~(errors <= self._goal)] = np.nan
        return amplitudes

    def _local_step(
        self,
        germs: np.ndarray,
        offsets: np.ndarray,
        amplitudes: np.ndarray,
        domain: ProjectedSamples | None,
        rows: np.ndarray,
    ) -> np.ndarray:
        """Return the amplitudes that the patches answer with. The domain's are filled in on the way."""
        if domain:
            domain.complete(amplitudes, rows)
        answers = amplitudes.copy()
        for number, inputs in enumerate(self._inputs(germs, offsets, amplitudes)):
            polynomials = self.polynomials[number].basis
            answers[:, self.modes.numbers[number]] = self._fluxes[number].evaluate(polynomials, inputs)
        return answers

    def _offsets(self, germs: np.ndarray) -> np.ndarray:
        """Return the amplitudes of all the patches' felt trace modes, when every flux correction is 0."""
        offsets = [np.empty((len(germs), 0))]
        for patch, polynomial in zip(self._model.patches, self.polynomials, strict=True):
            trace_modes = polynomial.trace_modes
            every = (
                trace_modes.offsets(germs[:, polynomial.own])
                + self.modes.base[patch.dofs] @ trace_modes.projection
            )
            offsets.append(every[:, polynomial.felt_modes])
        return np.hstack(offsets)

    def _inputs(self, germs: np.ndarray, offsets: np.ndarray, amplitudes: np.ndarray) -> list[np.ndarray]:
        felt = offsets + amplitudes @ self._coupling
        inputs = []
        for polynomial, start, stop in zip(self.polynomials, self._ends[:-1], self._ends[1:], strict=True):
            of_trace = np.zeros((len(germs), len(polynomial.trace_modes.sizes)))
            of_trace[:, polynomial.felt_modes] = felt[:, start:stop]
            inputs.append(np.hstack([germs[:, polynomial.own], polynomial.trace_modes.likely(of_trace)]))
        return inputs
