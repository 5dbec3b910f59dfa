"""A patch's problem as the master poses it: with its trace given, or embedded in its surroundings."""

import numpy as np
from scipy import sparse

from glpatch.chaos.expansion import Expansion
from glpatch.methods.global_model import GlobalModel
from glpatch.model.patch import Patch
from glpatch.parallel.scheduler import Job
from glpatch.parallel.worker import Request, Surroundings


class LocalProblem:
    """Maps a patch's variables and its incoming trace to the remainder of its outputs.

    At first the incoming trace is simply the trace. A patch that departs far from its stand-in moves
    its own trace so much that the iteration crawls. Such a patch is embedded: each solve includes the
    reaction of the global model, and the incoming trace is the one that its stand-in would have had.
    Only what the patches do to each other is then left to iterate on.
    """

    def __init__(self, number: int, patch: Patch, tangent: np.ndarray) -> None:
        self._number, self.patch, self.tangent = number, patch, tangent
        self._compliance: np.ndarray | None = None
        self._surroundings: Surroundings | None = None

    @property
    def embedded(self) -> bool:
        return self._surroundings is not None

    def embed(self, compliance: np.ndarray) -> None:
        """Take the global model's trace for each unit load on the interface, as (load, trace)."""
        free, stiffness = np.flatnonzero(compliance.diagonal()), np.zeros(compliance.shape)
        stiffness[np.ix_(free, free)] = np.linalg.inv(compliance[np.ix_(free, free)].T)
        stand_in = self.tangent[:, self.patch.flux].T
        outside = stiffness - stand_in
        if np.allclose(outside, outside.T, rtol=0, atol=1e-9 * np.abs(outside).max()):
            outside = (outside + outside.T) / 2  # to the last digit, so that Cholesky's factorisation is used
        self._compliance = compliance
        self._surroundings = Surroundings(sparse.csr_array(outside), stiffness, stand_in, free)

    def incoming[T: (np.ndarray, Expansion)](self, traces: T, fluxes: T) -> T:
        """Return the incoming traces, from the traces and the flux remainders that go with them."""
        return traces if self._compliance is None else traces + fluxes @ self._compliance

    def traces(self, incoming: np.ndarray, remainders: np.ndarray) -> np.ndarray:
        return self.incoming(incoming, -remainders[:, self.patch.flux])

    def solve(self, values: np.ndarray, incoming: np.ndarray, predicted: np.ndarray) -> Job[np.ndarray]:
        """Return the remainders for rows of all the variables' values, starting from `predicted` ones."""
        patch, traces = self.patch, self.traces(incoming, predicted)
        values, guesses = values[:, patch.variables], (predicted + traces @ self.tangent)[:, patch.field]
        if self._surroundings is None:
            return (yield Request(self._number, values, incoming, guesses)) - incoming @ self.tangent
        guesses = np.hstack([traces, guesses])
        remainders = yield Request(self._number, values, incoming, guesses, surroundings=self._surroundings)
        rest = slice(patch.flux.stop, None)
        remainders[:, rest] -= self.traces(incoming, remainders) @ self.tangent[:, rest]
        return remainders


def local_problems(global_model: GlobalModel) -> list[LocalProblem]:
    """Pose each patch's problem against its stand-in."""
    patches, tangents = global_model.model.patches, global_model.tangents
    return [LocalProblem(i, patch, tangents[i]) for i, patch in enumerate(patches)]
