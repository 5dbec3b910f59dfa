"""The polynomial chaos expansion of the global field, in the amplitudes of the modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.subspace import largest
from glpatch.chaos.terms import Term, Terms, numbered
from glpatch.methods.global_local.modes import Modes

_SKETCH = 256
"""Traces are compared on this many sums of their terms: exactly up to that many terms, and beyond to a few
percent."""


def joined(expansions: Sequence[Expansion], known: Sequence[Term] = ((),)) -> tuple[Terms, sparse.csc_array]:
    """Put expansions side by side, as (terms, all their outputs). The terms begin with `known`."""
    rows = numbered(known, *(expansion.terms for expansion in expansions))
    parts = [sparse.csc_array((len(rows), 0))]
    for expansion in expansions:
        entries = sparse.coo_array(expansion.coefficients)
        numbers = np.array([rows[term] for term in expansion.terms], dtype=int)
        places = (numbers[entries.row], entries.col)
        parts.append(sparse.csc_array((entries.data, places), (len(rows), entries.shape[1])))
    return Terms(rows), sparse.hstack(parts, format="csc")


@dataclass(frozen=True, eq=False)
class Iterate:
    """U = loaded * modes.base + (the amplitudes at xi) @ (the fields of the modes).

    Attributes:
        coefficients: Of the amplitudes, as (terms, modes), for the modes known so far.
        loaded: Under 1 only while a relaxed iteration is on its way from U = 0.
        known_sketch: Spares working out `sketch`, which is costly with thousands of modes.
    """

    modes: Modes
    terms: Terms
    coefficients: sparse.csr_array
    loaded: float = 1.0
    known_sketch: np.ndarray | None = None

    @classmethod
    def of(cls, modes: Modes, amplitudes: Sequence[Expansion], known: Sequence[Term] = ((),)) -> "Iterate":
        """The global step: gather the amplitudes of each source in turn. Those that are left out are 0."""
        terms, matrix = joined(amplitudes, known)
        pairs = zip(modes.numbers, amplitudes, strict=False)
        columns = np.concatenate([np.empty(0, int), *(n[: a.coefficients.shape[1]] for n, a in pairs)])
        entries = matrix.tocoo()
        places = (entries.row, columns[entries.col])
        return cls(modes, terms, sparse.csr_array((entries.data, places), (len(terms), len(modes))))

    def toward(self, other: "Iterate", share: float) -> "Iterate":
        """Move a share of the way to a later iterate, whose terms begin with these."""
        if share == 1:
            return other
        padded = self.coefficients.copy()
        padded.resize(other.coefficients.shape)
        return Iterate(
            self.modes,
            other.terms,
            padded + share * (other.coefficients - padded),
            self.loaded + share * (other.loaded - self.loaded),
            self.sketch + share * (other.sketch - self.sketch),
        )

    @cached_property
    def size(self) -> float:
        """About the root mean square of u outside the patches."""
        rows = self._sums @ self.modes.sketches[: self._sums.shape[1]]
        rows[0] += self.loaded * self.modes.base_sketch
        return float(np.linalg.norm(rows))

    @cached_property
    def sketch(self) -> np.ndarray:
        """Rows (any, interfaces) whose products, summed, are the expected products of the traces."""
        if self.known_sketch is not None:
            return self.known_sketch
        rows = self.modes.on_interfaces(self._sums)
        rows[0] += self.loaded * self.modes.base[self.modes.global_model.interfaces]
        return rows

    def trace(self, number: int, responses: np.ndarray, allowed: float) -> Expansion:
        """Expand a patch's trace, to a root-mean-square error of `allowed`.

        `responses` are the modes' traces on it, from `Modes.on_interface` or `Modes.incoming`.
        """
        responses = responses[: self.coefficients.shape[1]]
        budget = allowed**2 * responses.shape[1] / 2
        # Most terms belong to patches far away. A bound drops those before they are multiplied out.
        bounds = self._magnitudes @ np.linalg.norm(responses, axis=1)
        rows = np.flatnonzero(largest(bounds**2, budget) | (np.arange(len(bounds)) == 0))
        trace = Expansion(self.terms.take(rows), self.coefficients[rows] @ responses)
        trace.coefficients[0] += (
            self.loaded * self.modes.base[self.modes.global_model.model.patches[number].dofs]
        )
        return trace.truncated(np.sqrt(budget))

    def amplitudes_at(self, germs: np.ndarray) -> np.ndarray:
        """Evaluate as (samples, all the modes that are known now)."""
        amplitudes = self.modes.global_model.model.basis.design(self.terms, germs) @ self.coefficients
        return np.pad(amplitudes, [(0, 0), (0, len(self.modes) - amplitudes.shape[1])])

    @cached_property
    def _sums(self) -> np.ndarray:
        """The mean amplitudes, and then sums of the other terms' coefficients with random signs."""
        terms = np.arange(len(self.terms))
        signs = np.random.default_rng(0).random(len(terms)).round() * 2 - 1
        signs[0] = 1
        rows = np.where(terms > 0, 1 + (terms - 1) % _SKETCH, 0)
        return (
            sparse.csr_array((signs, (rows, terms)), (1 + _SKETCH, len(terms))) @ self.coefficients
        ).toarray()

    @cached_property
    def _magnitudes(self) -> sparse.csr_array:
        return abs(self.coefficients)
