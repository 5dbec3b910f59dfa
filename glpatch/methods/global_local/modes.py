"""The reduced basis: modes of the flux corrections, and the global field that each of them causes."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from glpatch.chaos.subspace import GrowingBasis
from glpatch.methods.global_local.outside import OutsideField
from glpatch.methods.global_model import GlobalModel
from glpatch.results.field import Amplitudes, FieldBlock

DROPPED_FLUX = 0.05
"""The share of a goal for the part of a flux correction that lies in none of its modes."""
_HEADROOM = 4.0
"""A mode's field is compressed finely enough for its amplitude to grow by this factor."""
_SKETCH = 256
"""So many random sums of a field's entries give its norm to about 5%."""


class Modes:
    """U = `base` + amplitudes @ (the modes' fields). Each mode takes one back-substitution.

    A source of flux corrections is a patch, by its number, or one of the two parts of a random domain:
    `load_source` for its loads and Dirichlet values, and `matrix_source` for its matrix. Each source has
    an orthonormal basis that only grows. The modes are numbered in the order in which they were solved.

    Args:
        global_model: Holds the factored operator.
        dense: Keep every mode's field in full. Otherwise they are compressed as they come.

    Attributes:
        base: The global field that no flux correction gives.
        bases: Of each source, on the unknowns of its interface, or on all for the domain.
        numbers: Of each source's modes.
        sketches: (modes, any). A combination of the rows has the norm of that of the modes' fields.
        base_sketch: The same for `base`.
    """

    def __init__(self, global_model: GlobalModel, dense: bool) -> None:
        model = global_model.model
        size = model.space.size
        self.global_model = global_model
        self.base = global_model.solve(np.zeros((1, size)))[0]
        self.load_source = len(model.patches)
        self.matrix_source = len(model.patches) + 1
        self._dofs = [*(patch.dofs for patch in model.patches), np.arange(size), np.arange(size)]
        self.bases = [GrowingBasis(len(dofs)) for dofs in self._dofs]
        self.numbers = [np.empty(0, int) for _ in self._dofs]
        self._expected = [np.empty(0) for _ in self._dofs]
        self._places: list[tuple[int, int]] = []
        self._on_interfaces = [np.empty((0, len(global_model.interfaces)))]
        self._functionals = np.empty((0, len(model.quantities)))
        self._fields: list[np.ndarray] | None = [] if dense else None
        self._outside = OutsideField(model.space, global_model.interfaces)
        self._stored = np.empty(0)
        rng = np.random.default_rng(0)
        entries = rng.choice([-1.0, 1.0], size) * np.sqrt(model.space.weights)
        places = (rng.permutation(size) % _SKETCH, np.arange(size))
        self._sketch = sparse.csc_array((entries, places), (min(size, _SKETCH), size))
        self.sketches = np.empty((0, self._sketch.shape[0]))
        self.base_sketch = self._sketch @ self.base

    def __len__(self) -> int:
        return len(self._places)

    def absorb(self, source: int, corrections: np.ndarray, allowed: float) -> np.ndarray:
        """Grow a source's basis until it holds `corrections`, and return their coordinates.

        Args:
            source: A patch's number, or `load_source`.
            corrections: (rows, its unknowns), scaled so that their squares add up to the mean square.
            allowed: The relative error of u that the rest may cause.
        """
        measure = self.global_model.measure
        if source == self.load_source:
            coordinates = self.bases[source].absorb(corrections, allowed, measure.of_any_corrections())
        else:
            corrections = corrections * ~self.global_model.model.fixed[self._dofs[source]]
            coordinates = self.bases[source].absorb(corrections, allowed, measure.of_any_fluxes(source))
        self._expected[source] = np.linalg.norm(coordinates, axis=0)
        return coordinates

    def solve_new(self, allowed: float) -> None:
        """Solve for the bases' new vectors. Compression may change u by `allowed` at a node."""
        known = len(self)
        for source, basis in enumerate(self.bases):
            new = range(len(self.numbers[source]), len(basis))
            self.numbers[source] = np.r_[self.numbers[source], len(self) + np.arange(len(new))]
            self._places += [(source, position) for position in new]
        self._stored = np.r_[self._stored, np.zeros(len(self) - known)]
        weights = self.global_model.model.functionals[0]
        for numbers, fields in self._solved(np.arange(known, len(self))):
            self._on_interfaces.append(fields.take(self.global_model.interfaces, axis=1))
            self._functionals = np.vstack([self._functionals, fields @ weights])
            self.sketches = np.vstack([self.sketches, (self._sketch @ fields.T).T])
            if self._fields is not None:
                self._fields.append(fields)
                continue
            places = (self._places[number] for number in numbers)
            expected = np.array([self._expected[source][position] for source, position in places])
            self._store(numbers, fields, _HEADROOM * expected / allowed)

    def vectors(self, source: int) -> np.ndarray:
        """Return those of a source's basis vectors that have been solved for, as (modes, its unknowns)."""
        return self.bases[source].vectors[: len(self.numbers[source])]

    def on_interface(self, number: int) -> np.ndarray:
        """Return the trace of every mode on a patch, as (modes, trace)."""
        return np.vstack([batch[:, self.global_model.spans[number]] for batch in self._on_interfaces])

    def incoming(self, number: int) -> np.ndarray:
        """Return the same with zeros for the patch's own modes, which leaves what the others cause."""
        traces = self.on_interface(number)
        traces[self.numbers[number]] = 0
        return traces

    def on_interfaces(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return what rows of amplitudes add to the traces of all the patches, as (rows, interfaces)."""
        return _combined(amplitudes, self._on_interfaces, len(self.global_model.interfaces))

    def field(self, amplitudes: np.ndarray, loaded: float = 1.0) -> np.ndarray:
        """Return the global field for one set of amplitudes, with a share `loaded` of `base`."""
        correction = np.zeros((1, len(self.base)))
        for dofs, basis, numbers in zip(self._dofs, self.bases, self.numbers, strict=True):
            correction[0, dofs] += amplitudes[numbers] @ basis.vectors[: len(numbers)]
        return self.global_model.solve(correction, loaded)[0]

    def fields(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the global fields (rows, unknowns) for rows of amplitudes, if the modes are kept dense."""
        assert self._fields is not None
        return self.base + _combined(amplitudes, self._fields, len(self.base))

    def dense_fields(self, numbers: np.ndarray) -> np.ndarray:
        """Return the fields of some modes, as (modes, unknowns), if they are kept dense."""
        assert self._fields is not None
        rows = [row for batch in self._fields for row in batch]
        return np.array([rows[number] for number in numbers]).reshape(-1, len(self.base))

    def products(self, rows: np.ndarray) -> np.ndarray:
        """Multiply rows (any, unknowns) by `base` and by each dense field, as (any, 1 + modes)."""
        assert self._fields is not None
        return np.hstack([rows @ self.base[:, None], *(rows @ batch.T for batch in self._fields)])

    def linear_quantities(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the quantities' parts that are linear in U: for `base`, and as (modes, quantities).

        They are the parts outside the patches, and the shares that the patches' tangents predict.
        """
        model = self.global_model.model
        of_base = self.base @ model.functionals[0]
        of_modes = self._functionals.copy()
        for number, (patch, tangent) in enumerate(
            zip(model.patches, self.global_model.tangents, strict=True)
        ):
            if len(patch.quantities):
                shares = slice(patch.shares.start - len(patch.dofs), patch.shares.stop - len(patch.dofs))
                slopes = tangent.directions @ tangent.responses[:, shares]
                of_base[patch.quantities] += self.base[patch.dofs] @ slopes
                of_modes[:, patch.quantities] += self.on_interface(number) @ slopes
        return of_base, of_modes

    def outside(self, amplitudes: Amplitudes, allowed: float) -> list[FieldBlock]:
        """Return the random field outside the patches, to an error of `allowed` at a node.

        The first of `amplitudes` are those of the modes.
        """
        needs = amplitudes.sizes[: len(self)] / allowed
        rough = np.flatnonzero(needs > self._stored)
        for numbers, fields in self._solved(rough) if self._fields is None else self._kept(rough):
            self._store(numbers, fields, _HEADROOM * needs[numbers])
        return self._outside.blocks(amplitudes, len(self), allowed)

    def _store(self, numbers: np.ndarray, fields: np.ndarray, weights: np.ndarray) -> None:
        self._outside.store(numbers, fields, weights, share=len(numbers) / len(self))
        self._stored[numbers] = weights

    def _kept(self, numbers: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for batch in self.global_model.batches(len(numbers)):
            yield numbers[batch], self.dense_fields(numbers[batch])

    def _solved(self, numbers: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield batches of the modes `numbers`, with their fields."""
        for batch in self.global_model.batches(len(numbers)):
            corrections = np.zeros((len(numbers[batch]), len(self.base)))
            for row, number in zip(corrections, numbers[batch], strict=True):
                source, position = self._places[number]
                row[self._dofs[source]] = self.bases[source].vectors[position]
            yield numbers[batch], self.global_model.solve(corrections, loaded=0.0)


def _combined(amplitudes: np.ndarray, batches: list[np.ndarray], width: int) -> np.ndarray:
    """Multiply by a matrix that is kept in batches of rows. `amplitudes` may lack the latest batches."""
    total = np.zeros((len(amplitudes), width))
    start = 0
    for batch in batches:
        if start < amplitudes.shape[1]:
            total += amplitudes[:, start : start + len(batch)] @ batch
        start += len(batch)
    return total
