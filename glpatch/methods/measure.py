"""One scale for every error: the relative change of u that it causes, in all the regions together."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from glpatch.methods.domain import DomainSamples

if TYPE_CHECKING:
    from glpatch.methods.global_model import GlobalModel

_PROBES = 24
"""Random functionals of the field. Their responses give the norm of a flux's effect to about 15%."""
_RESCALE_BEYOND = 0.2
"""The responses are worked out again when the size of u in a region changes by this share."""


def root_mean_square(rows: np.ndarray, weights: np.ndarray) -> float:
    """Average the norms of weighted samples."""
    return float(np.sqrt(np.average(np.sum(rows.reshape(len(rows), -1) ** 2, axis=1), weights=weights)))


class ErrorMeasure:
    """Maps errors, as rows, to rows whose Euclidean norms are relative errors of u.

    Attributes:
        sizes: The root mean square of u in each region, the one outside the patches first.
    """

    def __init__(self, global_model: "GlobalModel") -> None:
        self._global = global_model
        self.sizes = np.ones(len(global_model.tangents) + 1)
        self._responses = np.empty((0, 0))
        self._of_any_corrections: Callable[[np.ndarray], np.ndarray] | None = None

    def rescale(self, sizes: np.ndarray) -> None:
        """Take new, positive sizes, unless they are close to the old ones."""
        if self._responses.size and np.allclose(sizes, self.sizes, rtol=_RESCALE_BEYOND, atol=0):
            return
        self.sizes = sizes
        model = self._global.model
        rng = np.random.default_rng(3)
        probes = rng.standard_normal((_PROBES, model.space.size)) * (np.sqrt(model.space.weights) / sizes[0])
        for patch, tangent, size in zip(model.patches, self._global.tangents, sizes[1:], strict=True):
            traces = tangent.directions.T if tangent.directions.size else np.eye(len(patch.dofs))
            effects = patch.weighted(tangent.apply(traces), traces)
            if not effects.any():  # a tangent that predicts no field
                effects = traces / np.sqrt(max(len(patch.dofs), 1))
            probes[:, patch.dofs] += (
                rng.standard_normal((_PROBES, effects.shape[1])) @ effects.T @ traces / size
            )
        self._probes = probes / np.sqrt(_PROBES)
        self._responses = self._global.adjoint(self._probes)
        self._of_any_corrections = None
        self._by_patch = [(self._responses[:, p.dofs] * ~model.fixed[p.dofs]).T for p in model.patches]

    def of_corrections(self, corrections: np.ndarray) -> np.ndarray:
        """Measure flux corrections of the global model, (rows, unknowns)."""
        return corrections @ self._responses.T

    def of_domain(self, samples: DomainSamples, fields: np.ndarray) -> np.ndarray:
        """Measure a random domain's corrections at some samples, for their global fields."""
        return samples.projected(fields, self._responses)

    def of_fields(self, fields: np.ndarray) -> np.ndarray:
        """Measure global fields (rows, unknowns), less the one that no flux correction would give.

        Added to the measure of the corrections that go with them, that gives the measure of their error.
        """
        return (fields - self._uncorrected) @ self._probes.T

    @cached_property
    def _uncorrected(self) -> np.ndarray:
        return self._global.solve(np.zeros((1, self._global.model.space.size)))[0]

    def of_fluxes(self, number: int, fluxes: np.ndarray) -> np.ndarray:
        """Measure a patch's fluxes, (rows, trace)."""
        return fluxes @ self._by_patch[number]

    def of_any_fluxes(self, number: int) -> Callable[[np.ndarray], np.ndarray]:
        """Return a measure of a patch's fluxes that a choice of modes cannot outwit."""
        return _without_blind_spots(self._by_patch[number])

    def of_any_corrections(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return the same for corrections of the global model."""
        if self._of_any_corrections is None:
            self._of_any_corrections = _without_blind_spots(self._responses.T)
        return self._of_any_corrections

    def of_outputs(self, number: int, outputs: np.ndarray) -> np.ndarray:
        """Measure a patch's outputs, (rows, outputs): its flux by its effect, and its field as it is."""
        patch = self._global.model.patches[number]
        parts = [self.of_fluxes(number, outputs[:, patch.flux])]
        if patch.has_field:
            parts.append(outputs[:, patch.field] * (np.sqrt(patch.space.weights) / self.sizes[number + 1]))
        return np.hstack(parts)


def _without_blind_spots(responses: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A few probes see nothing of most directions on a long interface; those count as the weakest seen."""
    weakest = min(np.linalg.svd(responses, compute_uv=False), default=0.0)  # a patch may have no interface
    return lambda rows: np.hstack([rows @ responses, weakest * rows])
