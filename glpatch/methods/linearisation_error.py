"""The error that a linearised domain causes, and the cells that a patch must take to remove it.

At a true solution of the model, the defect of the true law is a load that is missing. One solve with the
global factors gives the change of u that it would cause, to first order, and from that of the quantities.
"""

from collections.abc import Callable

import numpy as np

from glpatch.fem.from_case.defect import TrueLaw
from glpatch.methods.coupled import CoupledSolver

_AIM = 0.3
"""Cells are chosen to leave this share of what is allowed, so that the next check passes."""
_TRIED_CLUSTERS = 12
"""Of the chosen cells, so many clusters are tried for whether they are needed, the weakest first."""
_BISECTIONS = 7
"""They settle the number of cells to under a hundredth of all."""


class LinearisationError:
    """The errors at some samples.

    Args:
        coupled: Has the global factors.
        law: Of the same model.
        values: Of the variables, as (samples, variables).
        solutions: The whole solutions there.
    """

    def __init__(
        self, coupled: CoupledSolver, law: TrueLaw, values: np.ndarray, solutions: np.ndarray
    ) -> None:
        self._coupled = coupled
        self._values = values
        self._solutions = solutions
        self._model = coupled.global_model.model
        self._present = solutions[:, coupled.layout.quantities]
        named = dict(zip(self._model.basis.names, values.T, strict=True))
        self._defect = law.defect(solutions[:, coupled.layout.regions[0]], named)
        self._scatter = law.scatter(self._defect.cells)
        self._undefined = ~np.isfinite(self._defect.residuals).all(axis=(0, 2))
        # A stress that is read in a cell that yields is wrong there, however little u changes.
        reads_stress = any(part.extreme for part in self._model.quantities)
        self._needed = self._undefined | (self._defect.yielded & reads_stress)

    @property
    def is_complete(self) -> bool:
        """Whether `errors` tells all: no cell needs a patch whatever its effect on u."""
        return not self._needed.any()

    def errors(self, taken: np.ndarray | None = None) -> np.ndarray:
        """Return (samples, 1 + quantities): the relative error of u in its worst region, then absolute ones.

        `taken` marks those of the defect's cells that are left out, as if a patch had them.
        """
        left = ~(self._undefined if taken is None else taken)
        count = len(self._values)
        if not left.any():
            return np.zeros((count, 1 + len(self._model.quantities)))
        layout = self._coupled.layout
        global_model = self._coupled.global_model
        residuals = np.where(left[:, None], self._defect.residuals, 0).reshape(count, -1)
        fields = global_model.solve(residuals @ self._scatter * ~self._model.fixed, loaded=0)
        totals = fields @ self._model.functionals[0] + self._defect.quantities[:, left].sum(axis=1)
        inside = []
        for patch, tangent in zip(self._model.patches, global_model.tangents, strict=True):
            outputs = tangent.apply(fields[:, patch.dofs])
            totals[:, patch.quantities] += outputs[:, patch.shares]
            inside.append(outputs[:, patch.field])
        changes = np.hstack([fields, *inside, totals])
        sizes = np.array([np.linalg.norm(block, axis=1) for block in layout.weighted(self._solutions)])
        moves = np.array([np.linalg.norm(block, axis=1) for block in layout.weighted(changes)])
        # A sample or a region in which u all but vanishes is measured against the others.
        sizes = np.maximum(sizes, np.median(sizes, axis=1, keepdims=True))
        sizes = np.maximum(sizes, 1e-6 * sizes.max() + np.finfo(float).tiny)
        shifts = self._quantities(self._solutions + changes) - self._present
        return np.column_stack([(moves / sizes).max(axis=0), np.abs(shifts)])

    def _quantities(self, solutions: np.ndarray) -> np.ndarray:
        layout = self._coupled.layout
        fields = [solutions[:, part] for part in layout.regions]
        return self._model.with_extremes(solutions[:, layout.quantities], self._values, fields)

    def cells_needed(self, allowed: np.ndarray, clusters: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the fewest cells, by the size of their defect, without which `errors` are well `allowed`.

        `clusters` numbers some cells so that those which touch agree. A cluster that can be spared is.
        """
        defect = self._defect
        if self._needed.all():
            return defect.cells
        sizes = np.nan_to_num(np.linalg.norm(defect.residuals, axis=2), posinf=0)
        shares = sizes / np.maximum(sizes.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        before = excess(self.errors(), allowed)
        urgency = (shares * before[:, None]).max(axis=0)
        aims = np.where(before > 1, _AIM, 1)  # a sample that passes makes no patch grow
        ranks = np.argsort(np.argsort(-urgency, kind="stable"))

        def suffice(taken: np.ndarray) -> bool:
            return bool((excess(self.errors(self._needed | taken), allowed) <= aims).all())

        few = 0
        enough = 0 if suffice(ranks < 0) else int(np.count_nonzero(urgency))
        for _ in range(_BISECTIONS):
            if enough - few > 1:
                middle = (few + enough) // 2
                few, enough = (few, middle) if suffice(ranks < middle) else (middle, enough)
        labels = np.zeros(len(ranks), dtype=int)
        labels[ranks < enough] = clusters(defect.cells[ranks < enough])
        for label in np.argsort(np.bincount(labels, urgency))[:_TRIED_CLUSTERS]:
            if (
                label
                and not self._needed[labels == label].all()
                and suffice((labels > 0) & (labels != label))
            ):
                labels[labels == label] = 0
        return defect.cells[self._needed | (labels > 0)]


def excess(errors: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return each sample's largest ratio of an error to what is allowed, as (samples,)."""
    return np.max(errors / np.maximum(allowed, np.maximum(1e-100 * errors, np.finfo(float).tiny)), axis=1)
