"""The random global field in factored form, and the global step that gives it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.subspace import largest
from glpatch.chaos.terms import Terms
from glpatch.methods.global_local.modes import Flux, Modes
from glpatch.results.field import Amplitudes

_SKETCH = 256
"""Traces are compared on this many sums of their terms: exactly up to that many terms, and beyond to a few
percent."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """U = mean + (the amplitudes at xi) @ (the fields of the modes).

    Attributes:
        mean_fluxes: The mean remainder of each source, which `mean` balances.
        coefficients: Of the amplitudes, as (terms, modes), for the terms and modes known so far.
        known_sketch: Spares working out `sketch`, which is costly with thousands of modes.
    """

    modes: Modes
    mean: np.ndarray
    mean_fluxes: list[np.ndarray]
    coefficients: sparse.csr_array
    known_sketch: np.ndarray | None = None

    @classmethod
    def balancing(cls, modes: Modes, fluxes: Sequence[Flux], allowed: float) -> "Iterate":
        """The global step: one back-substitution for the mean, and one for each new mode."""
        remainder = np.zeros((1, modes.global_model.model.space.size))
        for flux in fluxes:
            remainder[0, flux.dofs] += flux.mean
        mean = modes.global_model.solve(remainder)[0]
        return cls(modes, mean, [flux.mean for flux in fluxes], modes.amplitudes(fluxes, allowed))

    def toward(self, other: "Iterate", share: float) -> "Iterate":
        """Move a share of the way to a later iterate."""
        if share == 1:
            return other
        padded = self.coefficients.copy()
        padded.resize(other.coefficients.shape)
        fluxes = zip(self.mean_fluxes, other.mean_fluxes, strict=True)
        return Iterate(
            self.modes,
            self.mean + share * (other.mean - self.mean),
            [old + share * (new - old) for old, new in fluxes],
            padded + share * (other.coefficients - padded),
            self.sketch + share * (other.sketch - self.sketch),
        )

    @cached_property
    def amplitudes(self) -> Amplitudes:
        return Amplitudes(self._terms, self.coefficients)

    @cached_property
    def size(self) -> float:
        """About the root mean square of u outside the patches; the modes are taken as uncorrelated."""
        spread = self.amplitudes.sizes * self.modes.norms[: len(self.amplitudes.sizes)]
        return float(np.sqrt(self.mean**2 @ self.modes.global_model.model.space.weights + spread @ spread))

    @cached_property
    def sketch(self) -> np.ndarray:
        """Rows (any, interfaces) whose products, summed, are the expected products of the traces."""
        if self.known_sketch is not None:
            return self.known_sketch
        terms = np.arange(self.coefficients.shape[0])
        signs = np.random.default_rng(0).random(len(terms)).round() * 2 - 1
        sums = sparse.csr_array((signs, (terms % _SKETCH, terms)), (_SKETCH, len(terms)))
        rows = self.modes.on_interfaces((sums @ self.coefficients).toarray())
        return np.vstack([self.mean[self.modes.global_model.interfaces], rows])

    def trace(self, number: int, allowed: float, own: bool = True) -> Expansion:
        """Expand a patch's trace, to a root-mean-square error of `allowed`.

        Without `own`, the modes of that patch's own flux are left out.
        """
        responses = self.modes.on_interface(number)
        if not own:
            responses[self.modes.numbers[number]] = 0
        budget = allowed**2 * responses.shape[1] / 2
        # Most terms belong to patches far away. A bound drops those before they are multiplied out.
        bounds = self._magnitudes @ np.linalg.norm(responses, axis=1)
        rows = np.flatnonzero(largest(bounds**2, budget))
        coefficients = self.coefficients[rows] @ responses
        kept = largest(np.sum(coefficients**2, axis=1), budget)
        mean = self.mean[self.modes.global_model.model.patches[number].dofs]
        terms = self._terms.take(np.r_[0, rows[kept]])
        return Expansion(terms, np.vstack([mean, coefficients[kept]]))

    def traces_at(self, germs: np.ndarray) -> list[np.ndarray]:
        """Return each patch's traces, (samples, trace)."""
        global_model = self.modes.global_model
        amplitudes = self.amplitudes.at(global_model.model.basis, germs)
        traces = self.mean[global_model.interfaces] + self.modes.on_interfaces(amplitudes)
        return [traces[:, span] for span in global_model.spans]

    def fluxes_at(self, germs: np.ndarray) -> list[np.ndarray]:
        """Return each source's remainders, (samples, its unknowns)."""
        amplitudes = self.amplitudes.at(self.modes.global_model.model.basis, germs)
        parts = zip(self.mean_fluxes, self.modes.numbers, self.modes.vectors, strict=True)
        return [
            mean + amplitudes[:, numbers] @ vectors.reshape(len(numbers), len(mean))
            for mean, numbers, vectors in parts
        ]

    @cached_property
    def _terms(self) -> Terms:
        return Terms(self.modes.terms[: self.coefficients.shape[0]])

    @cached_property
    def _magnitudes(self) -> sparse.csr_array:
        return abs(self.coefficients)
