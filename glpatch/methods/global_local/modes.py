"""The modes of the random fluxes, and the global field that each of them causes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.subspace import GrowingBasis
from glpatch.chaos.terms import Term
from glpatch.methods.global_local.measure import ErrorMeasure
from glpatch.methods.global_local.outside import OutsideField
from glpatch.methods.global_model import GlobalModel

_HEADROOM = 4.0
"""A mode's field is stored finely enough for its amplitude to grow by this factor."""


@dataclass(frozen=True)
class Flux:
    """A random remainder of the global model on the unknowns `dofs`: mean + amplitudes @ modes.

    From one iteration to the next, the modes of one source only grow in number.
    """

    dofs: np.ndarray
    mean: np.ndarray
    modes: np.ndarray
    amplitudes: Expansion


class FluxModes:
    """The few modes that hold one patch's flux remainder."""

    def __init__(self, number: int, global_model: GlobalModel) -> None:
        self._number = number
        self._dofs = global_model.model.patches[number].dofs
        self._free = ~global_model.model.fixed[self._dofs]
        self._basis = GrowingBasis(len(self._dofs))

    def factor(self, remainder: Expansion, measure: ErrorMeasure, allowed: float) -> Flux:
        """Write a flux remainder in modes, to a relative error of u of `allowed`."""
        coefficients = remainder.coefficients * self._free
        mean = coefficients[0].copy()
        coefficients[0] = 0
        amplitudes = np.zeros((len(coefficients), len(self._basis)))
        if coefficients.any():
            amplitudes = self._basis.absorb(coefficients, allowed, measure.of_any_fluxes(self._number))
        return Flux(self._dofs, mean, self._basis.vectors, Expansion(remainder.terms, amplitudes))


class Modes:
    """The modes of every source, in the order in which they appeared. Each takes one back-substitution.

    Attributes:
        terms: Every term that has appeared, the constant first.
        numbers: Of the modes of each source: the patches, then the domain if it is random.
        vectors: The same modes, as in `Flux`.
        norms: The root mean square of each mode's field outside the patches.
        functionals: (modes, quantities): each mode's part in the quantities, outside the patches.
        outside: Holds the modes' fields outside the patches.
    """

    def __init__(self, global_model: GlobalModel) -> None:
        self.global_model = global_model
        model = global_model.model
        sources = len(model.patches) + (model.domain is not None)
        self.terms: list[Term] = [()]
        self._rows: dict[Term, int] = {(): 0}
        self.numbers = [np.empty(0, int)] * sources
        self.vectors = [np.empty((0, 0))] * sources
        self.norms = np.empty(0)
        self.functionals = np.empty((0, len(model.quantities)))
        self.outside = OutsideField(model.space)
        self._places: list[tuple[int, int]] = []
        self._dofs = [np.empty(0, int)] * sources
        self._on_interfaces = [np.empty((0, len(global_model.interfaces)))]
        self._stored = np.empty(0)

    def __len__(self) -> int:
        return len(self._places)

    def amplitudes(self, fluxes: Sequence[Flux], allowed: float) -> sparse.csr_array:
        """Return the amplitudes (terms, modes) of `fluxes`, and solve for the modes that are new.

        `allowed` is the error at a node of the stored field outside the patches.
        """
        known = len(self)
        rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
        for source, flux in enumerate(fluxes):
            new = range(len(self.numbers[source]), len(flux.modes))
            self.numbers[source] = np.r_[self.numbers[source], len(self) + np.arange(len(new))]
            self._places += [(source, position) for position in new]
            self.vectors[source], self._dofs[source] = flux.modes, flux.dofs
            entries = sparse.coo_array(flux.amplitudes.coefficients)
            rows.append(self.rows_of(flux.amplitudes.terms)[entries.row])
            columns.append(self.numbers[source][entries.col])
            values.append(entries.data)
        places = np.concatenate(rows), np.concatenate(columns)
        matrix = sparse.csr_array((np.concatenate(values), places), (len(self.terms), len(self)))
        self._stored = np.r_[self._stored, np.zeros(len(self) - known)]
        self._solve(np.arange(known, len(self)), matrix, allowed)
        return matrix

    def complete(self, amplitudes: sparse.csr_array, allowed: float) -> None:
        """Solve again for the modes whose fields were stored too roughly for these amplitudes."""
        self._solve(np.flatnonzero(self._needs(amplitudes, allowed) > self._stored), amplitudes, allowed)

    def rows_of(self, terms: Sequence[Term]) -> np.ndarray:
        """Return the numbers of `terms`, and number those that are new."""
        for term in terms:
            if self._rows.setdefault(term, len(self.terms)) == len(self.terms):
                self.terms.append(term)
        return np.array([self._rows[term] for term in terms], dtype=int)

    def on_interface(self, number: int) -> np.ndarray:
        """Return the trace of every mode on a patch, as (modes, trace)."""
        return np.vstack([batch[:, self.global_model.spans[number]] for batch in self._on_interfaces])

    def on_interfaces(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the traces on all the patches for rows of amplitudes, as (rows, interfaces)."""
        traces, start = np.zeros((len(amplitudes), len(self.global_model.interfaces))), 0
        for batch in self._on_interfaces:
            if start < amplitudes.shape[1]:  # an earlier iterate knows fewer modes
                traces += amplitudes[:, start : start + len(batch)] @ batch
            start += len(batch)
        return traces

    def _needs(self, amplitudes: sparse.csr_array, allowed: float) -> np.ndarray:
        """Return the weights under which the errors of all the modes may add up to 1."""
        return np.sqrt((amplitudes**2).sum(axis=0)) / allowed

    def _solve(self, numbers: np.ndarray, amplitudes: sparse.csr_array, allowed: float) -> None:
        model = self.global_model.model
        weights = _HEADROOM * self._needs(amplitudes, allowed)
        for batch in self.global_model.batches(len(numbers)):
            some = numbers[batch]
            remainders = np.zeros((len(some), model.space.size))
            for row, number in zip(remainders, some, strict=True):
                source, position = self._places[number]
                row[self._dofs[source]] = self.vectors[source][position]
            fields = self.global_model.solve(remainders, loaded=0.0)
            self.outside.store(some, fields, weights[some], share=len(some) / len(self))
            self._stored[some] = weights[some]
            if some[0] == len(self.norms):
                self._on_interfaces.append(fields.take(self.global_model.interfaces, axis=1))
                self.norms = np.r_[
                    self.norms, np.sqrt(np.einsum("ij,ij,j->i", fields, fields, model.space.weights))
                ]
                self.functionals = np.vstack([self.functionals, fields @ model.functionals[0]])
