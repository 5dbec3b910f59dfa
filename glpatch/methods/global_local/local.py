"""A patch's problem as the master poses it: with its trace given, or embedded in its surroundings."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from glpatch.chaos.expansion import Expansion
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_model import GlobalModel
from glpatch.parallel.scheduler import Job
from glpatch.parallel.worker import Request, Surroundings


class LocalProblem:
    """Maps a patch's variables and its incoming trace to the remainder of its outputs.

    At first the incoming trace is simply the trace. A patch that departs far from its stand-in moves
    its own trace so much that the iteration crawls. Such a patch is embedded: each solve includes the
    reaction of the global model, and the incoming trace is the one that its stand-in would have had.
    Only what the patches do to each other is then left to iterate on.

    Attributes:
        germs: The numbers of those behind its variables.
        nominal: A trace and a field near the variables' medians, whose factors speed up the solves.
        precision: To which it is solved, relative to the size of u.
    """

    def __init__(self, number: int, global_model: GlobalModel) -> None:
        self.number = number
        self.patch = global_model.model.patches[number]
        self._basis = global_model.model.basis
        self.germs = self._basis.behind(self.patch.variables)
        self.tangent = global_model.tangents[number]
        self.nominal: tuple[np.ndarray, np.ndarray] | None = None
        self.precision = 0.0
        self._compliance: np.ndarray | None = None
        self._surroundings: Surroundings | None = None

    @property
    def embedded(self) -> bool:
        return self._surroundings is not None

    def embed(self, compliance: np.ndarray) -> None:
        """Take the global model's trace for each unit load on the interface, as (load, trace)."""
        free, stiffness = np.flatnonzero(compliance.diagonal()), np.zeros(compliance.shape)
        stiffness[np.ix_(free, free)] = np.linalg.inv(compliance[np.ix_(free, free)].T)
        stand_in = self.tangent.stiffness.T
        outside = stiffness - stand_in
        if np.allclose(outside, outside.T, rtol=0, atol=1e-9 * np.abs(outside).max()):
            outside = (outside + outside.T) / 2  # to the last digit, so that Cholesky's factorisation is used
        self._compliance = compliance
        self._surroundings = Surroundings(sparse.csr_array(outside), stiffness, stand_in, free)

    def incoming(self, traces: np.ndarray, fluxes: np.ndarray) -> np.ndarray:
        """Return the incoming traces, from the traces and the flux remainders that go with them."""
        return traces if self._compliance is None else traces + fluxes @ self._compliance

    def expand_incoming(self, iterate: Iterate, allowed: float) -> Expansion:
        """Expand the incoming trace of an iterate, to a root-mean-square error of `allowed`."""
        trace = iterate.trace(self.number, allowed, own=not self.embedded)
        trace.coefficients[0] = self.incoming(trace.mean, iterate.mean_fluxes[self.number])
        return trace

    def traces(self, incoming: np.ndarray, remainders: np.ndarray) -> np.ndarray:
        return self.incoming(incoming, -remainders[:, self.patch.flux])

    def solve(self, germs: np.ndarray, incoming: np.ndarray, predicted: np.ndarray) -> Job[np.ndarray]:
        """Return the remainders for rows of all the germs, starting from `predicted` ones."""
        request = self._request(germs, self.traces(incoming, predicted), predicted)
        if self._surroundings is None:
            return (yield request) - self.tangent.apply(incoming)
        guesses = np.hstack([request.traces, request.guesses])  # type: ignore[list-item]
        remainders = yield replace(request, traces=incoming, guesses=guesses, surroundings=self._surroundings)
        rest = slice(self.patch.flux.stop, None)
        remainders[:, rest] -= self.tangent.apply(self.traces(incoming, remainders))[:, rest]
        return remainders

    def estimate(
        self, germs: np.ndarray, incoming: np.ndarray, amplitudes: np.ndarray, shapes: np.ndarray
    ) -> Job[tuple[np.ndarray, np.ndarray]]:
        """Correct the predicted remainders, amplitudes @ shapes, with one cheap step.

        Returns:
            The change of each flux, and the root mean square of that of each field. A row may be NaN.
        """
        patch, tangent = self.patch, self.tangent
        fluxes = amplitudes @ shapes[:, patch.flux]
        traces = self.traces(incoming, fluxes)
        found = yield Request(
            self.number,
            self._basis.values(germs, patch.variables),
            traces,
            np.hstack([amplitudes, traces @ tangent.directions]),
            shapes=np.vstack([shapes[:, patch.field], tangent.responses[:, : patch.space.size]]),
            kind="estimate",
            nominal=self.nominal,
        )
        return found[:, patch.flux] - traces @ tangent.stiffness - fluxes, found[:, -1]

    def _request(self, germs: np.ndarray, traces: np.ndarray, predicted: np.ndarray) -> Request:
        guesses = (predicted + self.tangent.apply(traces))[:, self.patch.field]
        own = self._basis.values(germs, self.patch.variables)
        return Request(self.number, own, traces, guesses, nominal=self.nominal, precision=self.precision)


def local_problems(global_model: GlobalModel) -> list[LocalProblem]:
    """Pose each patch's problem against its stand-in."""
    return [LocalProblem(number, global_model) for number in range(len(global_model.tangents))]
