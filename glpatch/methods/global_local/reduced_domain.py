"""A random domain, projected on modes of its own flux corrections."""

import numpy as np

from glpatch.methods.domain import DomainCorrection, DomainSamples
from glpatch.methods.global_local.modes import Modes
from glpatch.methods.global_local.pilot import Points

_ENTRIES = 1 << 22
"""The most entries of projected matrices that are held at once."""


class ProjectedSamples:
    """The domain's amplitudes at some samples, as an affine function of the patches' amplitudes.

    Args:
        modes: The reduced basis.
        loads: The amplitudes of the load modes, (samples, those modes).
        responses: Those of the matrix modes, for `base` and for a unit of each mode, as (samples, those
            modes, 1 + modes).
    """

    def __init__(self, modes: Modes, loads: np.ndarray, responses: np.ndarray) -> None:
        self._modes = modes
        self._loads = loads
        self._responses = responses

    def complete(self, amplitudes: np.ndarray, rows: np.ndarray | slice = slice(None)) -> None:
        """Fill in the domain's columns of `amplitudes` (rows, modes), from the patches' columns."""
        modes = self._modes
        amplitudes[:, modes.numbers[modes.load_source]] = self._loads[rows]
        own = modes.numbers[modes.matrix_source]
        if len(own):
            amplitudes[:, own] = 0
            responses = self._responses[rows]
            amplitudes[:, own] = responses[:, :, 0] + np.matvec(responses[:, :, 1:], amplitudes)


class ReducedDomain:
    """The loads and Dirichlet values are projected orthogonally, and the matrix by Galerkin's method.

    With Q the matrix modes and V their fields, the amplitudes a satisfy V (dA U - Q^T a) = 0, where dA is
    the change of the matrix from the medians.
    """

    def __init__(self, domain: DomainCorrection, modes: Modes) -> None:
        self.domain = domain
        self._modes = modes
        self._basis = domain.model.basis
        self._tests = np.empty((0, domain.model.space.size))
        self._gram = np.empty((0, 0))
        self._terms = np.empty((len(domain.matrix_terms), 0, 1))

    def batches(self, count: int) -> list[slice]:
        """Cut `count` samples into batches whose projected matrices fit in memory."""
        modes = self._modes
        step = max(1, _ENTRIES // ((len(modes.numbers[modes.matrix_source]) + 1) * (len(modes) + 1)))
        if self.domain.split is None:
            step = min(step, next(modes.global_model.batches(count, self.domain.copies)).stop)
        return [slice(start, start + step) for start in range(0, count, step)]

    def at(self, samples: DomainSamples) -> ProjectedSamples:
        """Project the domain at some samples."""
        modes = self._modes
        loads = samples.projected_loads(modes.vectors(modes.load_source))
        own = modes.numbers[modes.matrix_source]
        if not len(own):
            return ProjectedSamples(modes, loads, np.empty((len(loads), 0, 1 + len(modes))))
        self._follow_modes()
        if self.domain.split is None:
            changes = (samples.matrix_change(row) for row in range(len(loads)))
            projected = np.array([modes.products(self._tests @ change) for change in changes])
        else:
            projected = np.tensordot(samples.changes[:, self.domain.matrix_terms], self._terms, 1)
        return ProjectedSamples(
            modes, loads, np.linalg.inv(self._gram - projected[:, :, 1 + own]) @ projected
        )

    def shares(self, samples: DomainSamples, amplitudes: np.ndarray) -> np.ndarray:
        """Return what the variables add to the quantities outside the patches, as (samples, quantities)."""
        if self.domain.split is not None and not self.domain.weight_terms:
            return samples.changes @ self.domain.split.constants
        if not self.domain.model.quantities:
            return np.empty((len(amplitudes), 0))
        batches = self._modes.global_model.batches(len(amplitudes))
        return np.vstack([samples.shares(self._modes.fields(amplitudes[rows]), rows) for rows in batches])

    def enrich(self, points: Points, amplitudes: np.ndarray, allowed: float) -> bool:
        """Extend the bases if the residuals at points cause a relative error of u beyond `allowed`.

        Args:
            points: Few enough for their global fields to fit in memory.
            amplitudes: The reduced model's there.

        Returns:
            Whether a basis has grown. Its new modes are yet to be solved for.
        """
        modes = self._modes
        samples = self.domain.at(self._basis.values(points.germs))
        root = np.sqrt(points.weights / points.weights.sum())[:, None]
        before = sum(map(len, modes.bases))
        modes.absorb(modes.load_source, samples.of_loads() * root, allowed)
        if self.domain.random_matrix:
            basis = modes.bases[modes.matrix_source]
            residuals = samples.of_matrix(modes.fields(amplitudes))
            residuals -= (basis.vectors.T @ amplitudes[:, modes.numbers[modes.matrix_source]].T).T
            residuals *= root
            basis.extend(residuals, modes.global_model.measure.of_corrections(residuals), allowed)
        return sum(map(len, modes.bases)) > before

    def _follow_modes(self) -> None:
        """Extend the projections to the modes that have been solved since the last call."""
        modes = self._modes
        own = modes.numbers[modes.matrix_source]
        tests, known = len(self._tests), self._terms.shape[2] - 1
        if known == len(modes):
            return
        new_tests = modes.dense_fields(own[tests:])
        terms = np.zeros((len(self._terms), len(own), 1 + len(modes)))
        terms[:, :tests, : 1 + known] = self._terms
        new_fields = np.ascontiguousarray(
            modes.dense_fields(np.arange(known, len(modes) if tests else known)).T
        )
        for projected, term in zip(terms, self.domain.matrix_terms, strict=True):
            assert self.domain.split is not None
            matrix = self.domain.split.matrices[term]
            projected[tests:] = modes.products(new_tests @ matrix)
            if tests:
                projected[:tests, 1 + known :] = self._tests @ (matrix @ new_fields)
        self._terms = terms
        if len(new_tests):
            self._tests = np.vstack([self._tests, new_tests])
            self._gram = self._tests @ modes.vectors(modes.matrix_source).T
