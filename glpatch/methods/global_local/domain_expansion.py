"""The expansion of a random domain's amplitudes, for given expansions of the patches' amplitudes."""

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_local.modes import DROPPED_FLUX, Modes
from glpatch.methods.global_local.patch_surrogate import QUANTITY_GOAL
from glpatch.methods.global_local.reduced_domain import ReducedDomain
from glpatch.methods.global_local.reduced_fit import ReducedFit
from glpatch.methods.setting import Setting


class DomainExpansion:
    """The local step of a random domain in an iteration on expansions. It takes no patch solves."""

    def __init__(self, setting: Setting, modes: Modes, domain: ReducedDomain) -> None:
        self._setting = setting
        self._modes = modes
        self._domain = domain
        self._fit = ReducedFit(setting, setting.model.basis.behind(domain.domain.variables))
        self._goal = np.inf

    def amplitudes(self, iterate: Iterate, goal: float) -> list[Expansion]:
        """Return those of the load modes and of the matrix modes, to a relative error of u of `goal`."""
        modes = self._modes
        self._goal = goal
        loads, matrix = modes.numbers[modes.load_source], modes.numbers[modes.matrix_source]
        own = np.r_[loads, matrix]
        vectors = [modes.bases[source].vectors for source in (modes.load_source, modes.matrix_source)]
        effects = np.vstack([modes.global_model.measure.of_corrections(rows) for rows in vectors])

        def function(germs: np.ndarray) -> np.ndarray:
            amplitudes, shares = self.solve(iterate, germs)
            return np.hstack([amplitudes[:, own], shares])

        hints = self._patch_terms(iterate, goal) if self._domain.domain.depends_on_field else None
        fitted = self._fit.fit(function, lambda values: [values[:, : len(own)] @ effects], goal, hints)
        return [fitted[: len(loads)], fitted[len(loads) : len(own)]]

    def shares(self) -> list[Expansion]:
        """Expand what the domain adds to each quantity, on the samples of the last call."""
        first = sum(len(self._modes.numbers[s]) for s in (self._modes.load_source, self._modes.matrix_source))
        columns = range(first, first + len(self._setting.model.quantities))
        return [self._fit.refit(column, QUANTITY_GOAL * self._goal) for column in columns]

    def solve(self, iterate: Iterate, germs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return all the amplitudes (samples, modes), and the domain's shares (samples, quantities)."""
        amplitudes = iterate.amplitudes_at(germs)
        shares = []
        for rows in self._domain.batches(len(germs)):
            samples = self._domain.domain.at(self._setting.model.basis.values(germs[rows]))
            self._domain.at(samples).complete(amplitudes[rows])
            shares.append(self._domain.shares(samples, amplitudes[rows]))
        return amplitudes, np.vstack(shares)

    def _patch_terms(self, iterate: Iterate, goal: float) -> dict[tuple[int, ...], float]:
        """Return the strongest of the patches' terms, which come back times the domain's own variables."""
        modes = self._modes
        effects = np.linalg.norm(modes.sketches, axis=1) / modes.global_model.measure.sizes[0]
        effects[np.r_[modes.numbers[modes.load_source], modes.numbers[modes.matrix_source]]] = 0
        sizes = np.sqrt(iterate.coefficients**2 @ effects[: iterate.coefficients.shape[1]] ** 2)
        hints = {iterate.terms[row]: sizes[row] for row in np.flatnonzero(sizes > DROPPED_FLUX * goal) if row}
        self._fit.sequence.follow(hints)
        return hints
