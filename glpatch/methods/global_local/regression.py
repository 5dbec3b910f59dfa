"""The solution's polynomial chaos expansion by regression on samples of the reduced model."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from glpatch.chaos.expansion import Expansion, Factored
from glpatch.chaos.subspace import low_rank
from glpatch.methods.global_local.assembly import assembled_regions
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_local.patch_surrogate import QUANTITY_GOAL
from glpatch.methods.global_local.reduced_fit import ReducedFit
from glpatch.methods.global_local.reduced_model import ReducedModel
from glpatch.methods.outcome import STORED_SHARE, Misfits, Solution

_OWN_SHARE = 2.5
"""A quantity's own tolerance is this many times the error that its fit aims at."""


def regressed(fit: ReducedFit, reduced: ReducedModel, shares: Sequence[Expansion], goal: float) -> Solution:
    """Expand the solution of a reduced model, to a relative error of `goal` in each region.

    Args:
        fit: Holds the points and the terms of earlier calls.
        reduced: The model.
        shares: For each patch, the polynomial of its share in each of its quantities.
    """
    outputs = _Outputs(reduced, shares, goal)
    expansion = fit.fit(outputs, outputs.blocks, goal)
    coefficients = sparse.csr_array(expansion.coefficients[:, : len(reduced.modes)])
    fields = [
        Factored(expansion[part], shapes) for part, shapes in zip(outputs.parts, outputs.shapes, strict=True)
    ]
    columns = range(outputs.quantities.start, outputs.quantities.stop)
    misfits = None
    if fit.stalled and len(fit.confirming):
        squares = [np.sum(block**2, axis=1) for block in outputs.by_region(fit.misfits)]
        misfits = Misfits(fit.confirming.germs, fit.confirming.weights, np.max(squares, axis=0))
    return Solution(
        assembled_regions(Iterate(reduced.modes, expansion.terms, coefficients), fields, goal),
        [fit.refit(column, QUANTITY_GOAL * goal) for column in columns],
        misfits=misfits,
    )


class _Outputs:
    """A reduced solution as one vector: the amplitudes, each patch's field corrections, the quantities.

    Attributes:
        shapes: For each patch, the few fields that its corrections combine.
        parts: Where their coordinates stand in the vector.
        quantities: Where those stand.
    """

    def __init__(self, reduced: ReducedModel, shares: Sequence[Expansion], goal: float) -> None:
        self._reduced = reduced
        self._shares = shares
        self._goal = goal
        modes = reduced.modes
        self._model = model = modes.global_model.model
        self._sizes = modes.global_model.measure.sizes
        self._of_base, self._of_modes = modes.linear_quantities()
        self._fields: list[Expansion] = []
        self.shapes: list[np.ndarray] = []
        for number, (patch, polynomial) in enumerate(zip(model.patches, reduced.polynomials, strict=True)):
            field = polynomial.corrections[patch.field]
            allowed = STORED_SHARE * goal * self._sizes[number + 1] * np.sqrt(len(field.mean))
            coordinates, shapes = low_rank(field.coefficients, allowed)
            self._fields.append(Expansion(field.terms, coordinates))
            self.shapes.append(shapes)
        ends = np.cumsum([len(modes), *map(len, self.shapes)]).tolist()
        self.parts = [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:], strict=True)]
        self.quantities = slice(ends[-1], ends[-1] + len(model.quantities))
        self._norms = [self._norm(number) for number in range(len(model.patches))]

    def __call__(self, germs: np.ndarray) -> np.ndarray:
        reduced = self._reduced
        amplitudes = reduced.solve(germs)
        quantities = self._of_base + self._model.functionals[1] + amplitudes @ self._of_modes
        fields = []
        for number, inputs in enumerate(reduced.inputs(germs, amplitudes)):
            polynomials = reduced.polynomials[number].basis
            fields.append(self._fields[number].evaluate(polynomials, inputs))
            quantities[:, self._model.patches[number].quantities] += self._shares[number].evaluate(
                polynomials, inputs
            )
        if domain := reduced.domain:
            for rows in domain.batches(len(germs)) if quantities.size else ():
                samples = domain.domain.at(self._model.basis.values(germs[rows]))
                quantities[rows] += domain.shares(samples, amplitudes[rows])
        return np.hstack([amplitudes, *fields, quantities])

    def by_region(self, values: np.ndarray) -> list[np.ndarray]:
        """Map rows of changes to a block for each region, in which their norms are relative changes of u."""
        amplitudes = values[:, : len(self._reduced.modes)]
        blocks = [amplitudes @ self._reduced.modes.sketches / self._sizes[0]]
        for part, norm in zip(self.parts, self._norms, strict=True):
            blocks.append(np.hstack([amplitudes, values[:, part]]) @ norm)
        return blocks

    def blocks(self, values: np.ndarray) -> list[np.ndarray]:
        """Add a block for each quantity with a tolerance of its own."""
        blocks = self.by_region(values)
        for column, part in enumerate(self._model.quantities, self.quantities.start):
            if part.tolerance and part.is_fitted:  # an extreme is read from the fields
                blocks.append(values[:, [column]] * (_OWN_SHARE * self._goal / part.tolerance))
        return [block for block in blocks if block.shape[1]]  # a patch that nothing moves has no columns

    def _norm(self, number: int) -> np.ndarray:
        """Return a narrow matrix that keeps the relative size in a patch of (amplitudes, its coordinates)."""
        patch = self._model.patches[number]
        tangent = self._reduced.modes.global_model.tangents[number]
        traces = self._reduced.modes.on_interface(number)
        if not patch.has_field:
            return traces / (np.sqrt(len(patch.dofs)) * self._sizes[number + 1])
        fields = np.vstack([tangent.responses[:, : patch.space.size], self.shapes[number]])
        weighted = fields * (np.sqrt(patch.space.weights) / self._sizes[number + 1])
        if (gauges := self._reduced.polynomials[number].gauges) is not None:
            weighted = np.hstack([weighted, fields @ gauges.T])
        triangle = np.linalg.qr(weighted.T, mode="r").T
        directions = tangent.directions.shape[1]
        rows = np.vstack([traces @ tangent.directions @ triangle[:directions], triangle[directions:]])
        return np.linalg.qr(rows.T, mode="r").T
