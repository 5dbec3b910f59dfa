"""The global step: one factorisation, many right-hand sides."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from glpatch.chaos.basis import Term
from glpatch.chaos.expansion import Expansion, numbered
from glpatch.linalg.system import FixedSystem
from glpatch.model.model import Model

_BLOCK = 1 << 22
"""The most entries of global fields held at once. Terms times unknowns is never held whole."""


@dataclass(frozen=True)
class Iterate:
    """A random global field, kept as its values on the interfaces and as what would rebuild it.

    Attributes:
        traces: For each patch.
        fluxes: The remainders of the fluxes that it balances.
        loaded: Its share of the load, which is under 1 while a relaxed start from zero catches up.
    """

    traces: list[Expansion]
    fluxes: list[Expansion]
    loaded: float


class GlobalModel(FixedSystem):
    """The outside stiffness plus a linear stand-in for each patch, factored once.

    Args:
        model: The problem.
        tangents: For each patch, the outputs that a trace is taken to cause, as (trace, outputs).
            Only the remainder, outputs - trace @ tangent, is ever fitted.
    """

    def __init__(self, model: Model, tangents: Sequence[np.ndarray]) -> None:
        self.model, self.tangents = model, tangents
        self._dofs = np.concatenate([patch.dofs for patch in model.patches] or [np.empty(0, int)])
        self._starts = np.cumsum([0] + [len(patch.dofs) for patch in model.patches])
        self._scatter = sparse.eye_array(model.space.size, format="csr")[self._dofs]
        matrix = model.matrix
        if tangents:
            stand_ins = sparse.block_diag(
                [sparse.coo_array(tangent[:, : len(tangent)].T) for tangent in tangents], format="csr"
            )
            matrix = matrix + self._scatter.T @ stand_ins @ self._scatter
        super().__init__(matrix.tocsr(), model.load, model.free, model.fixed_values)
        self.size = 0.0
        """The root mean square, outside the patches, of the last random field."""

    def balance(self, fluxes: Sequence[np.ndarray], samples: int = 1) -> np.ndarray:
        """Return the fields (samples, unknowns) for each patch's flux remainders (samples, trace)."""
        return self.solve(np.hstack([np.empty((samples, 0)), *fluxes]) @ self._scatter, 1.0)

    def compliance(self, dofs: np.ndarray) -> np.ndarray:
        """Return the values at `dofs` that a unit load on each of them causes."""
        unit = sparse.eye_array(self.model.space.size, format="csr")[dofs]
        rows = max(1, _BLOCK // self.model.space.size)
        return np.vstack(
            [self.solve(-unit[i : i + rows].toarray(), 0.0)[:, dofs] for i in range(0, len(dofs), rows)]
        )

    def coefficients(
        self, fluxes: Sequence[Expansion], loaded: float
    ) -> Iterator[tuple[list[Term], np.ndarray]]:
        """Yield the random field for random flux remainders, a block of terms at a time."""
        rows = numbered([()], *(flux.terms for flux in fluxes))
        terms, width = list(rows), max(1, min(256, _BLOCK // self.model.space.size))
        places = [np.array([rows[term] for term in flux.terms]) for flux in fluxes]
        for start in range(0, len(terms), width):
            block = terms[start : start + width]
            loads = np.zeros((len(block), self.model.space.size))
            for patch, flux, place in zip(self.model.patches, fluxes, places, strict=True):
                if (here := (place >= start) & (place < start + width)).any():
                    loads[np.ix_(place[here] - start, patch.dofs)] += flux.coefficients[here]
            yield block, self.solve(loads, np.array([loaded * (not term) for term in block]))

    def step(self, fluxes: Sequence[Expansion], floors: np.ndarray) -> Iterate:
        """Balance random flux remainders. Each trace keeps the terms that pass its floor."""
        terms: list[list[Term]] = [[] for _ in fluxes]
        parts: list[list[np.ndarray]] = [[] for _ in fluxes]
        square = 0.0
        for block, fields in self.coefficients(fluxes, 1.0):
            square += np.einsum("ij,ij->j", fields, fields) @ self.model.space.weights
            if not fluxes:
                break
            values = fields.take(self._dofs, axis=1)
            matters = np.maximum.reduceat(np.abs(values), self._starts[:-1], axis=1) > floors
            matters[0] |= block[0] == ()
            for i in np.flatnonzero(matters.any(axis=0)):
                kept = np.flatnonzero(matters[:, i])
                terms[i] += [block[row] for row in kept]
                parts[i].append(values[kept, self._starts[i] : self._starts[i + 1]])
        self.size = float(np.sqrt(square))
        return Iterate(
            [Expansion(t, np.vstack(p)) for t, p in zip(terms, parts, strict=True)], list(fluxes), 1.0
        )
