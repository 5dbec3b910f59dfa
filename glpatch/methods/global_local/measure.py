"""One scale for every error: the relative change of u that it causes, in all the regions together."""

from collections.abc import Callable

import numpy as np

from glpatch.methods.global_local import tuning
from glpatch.methods.global_model import GlobalModel

_PROBES = 24
"""Random functionals of the field. Their responses give the norm of a flux's effect to about 15%."""


def root_mean_square(rows: np.ndarray, weights: np.ndarray) -> float:
    """Average the norms of weighted samples."""
    return float(np.sqrt(np.average(np.sum(rows.reshape(len(rows), -1) ** 2, axis=1), weights=weights)))


class ErrorMeasure:
    """Maps errors, as rows, to rows whose Euclidean norms are relative errors of u.

    Attributes:
        sizes: The root mean square of u in each region, the one outside the patches first.
    """

    def __init__(self, global_model: GlobalModel, seed: int) -> None:
        self._global = global_model
        self._seed = seed
        self.sizes = np.ones(len(global_model.tangents) + 1)
        self._responses = np.empty((0, 0))

    def rescale(self, sizes: np.ndarray) -> None:
        """Take new, positive sizes, unless they are close to the old ones."""
        if self._responses.size and np.allclose(sizes, self.sizes, rtol=tuning.RESCALE_BEYOND, atol=0):
            return
        self.sizes = sizes
        model, rng = self._global.model, np.random.default_rng([self._seed, 3])
        probes = rng.standard_normal((_PROBES, model.space.size)) * (np.sqrt(model.space.weights) / sizes[0])
        for patch, tangent, size in zip(model.patches, self._global.tangents, sizes[1:], strict=True):
            traces = tangent.directions.T if tangent.directions.size else np.eye(len(patch.dofs))
            effects = patch.weighted(tangent.apply(traces), traces)
            if not effects.any():  # a stand-in that predicts no field
                effects = traces / np.sqrt(max(len(patch.dofs), 1))
            probes[:, patch.dofs] += (
                rng.standard_normal((_PROBES, effects.shape[1])) @ effects.T @ traces / size
            )
        self._responses = self._global.adjoint(probes, rough=True) / np.sqrt(_PROBES)
        self._by_patch = [(self._responses[:, p.dofs] * ~model.fixed[p.dofs]).T for p in model.patches]

    def of_remainders(self, remainders: np.ndarray) -> np.ndarray:
        """Measure remainders of the global model, (rows, unknowns)."""
        return remainders @ self._responses.T

    def of_fluxes(self, number: int, fluxes: np.ndarray) -> np.ndarray:
        """Measure a patch's fluxes, (rows, trace)."""
        return fluxes @ self._by_patch[number]

    def of_any_fluxes(self, number: int) -> Callable[[np.ndarray], np.ndarray]:
        """Return a measure of a patch's fluxes that a choice of modes cannot outwit."""
        return _without_blind_spots(self._by_patch[number])

    def of_any_remainders(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return the same for remainders of the global model."""
        return _without_blind_spots(self._responses.T)

    def of_outputs(self, number: int, outputs: np.ndarray) -> np.ndarray:
        """Measure a patch's outputs, (rows, outputs): its flux by its effect, and its field as it is."""
        patch = self._global.model.patches[number]
        parts = [self.of_fluxes(number, outputs[:, patch.flux])]
        if patch.has_field:
            parts.append(outputs[:, patch.field] * (np.sqrt(patch.space.weights) / self.sizes[number + 1]))
        return np.hstack(parts)


def _without_blind_spots(responses: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A few probes see nothing of most directions on a long interface; those count as the weakest seen."""
    weakest = np.linalg.svd(responses, compute_uv=False)[-1]
    return lambda rows: np.hstack([rows @ responses, weakest * rows])
