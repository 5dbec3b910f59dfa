"""The published method's global model, which has a coarse fictitious patch beneath each patch."""

import numpy as np

from glpatch.linalg.factor import Factor
from glpatch.linalg.system import Unanchored
from glpatch.methods.global_model import GlobalModel
from glpatch.model.model import Model
from glpatch.model.patch import Patch, Tangent
from glpatch.parallel.scheduler import Scheduler


def fictitious_model(model: Model, scheduler: Scheduler, solves: int) -> GlobalModel:
    """Set the global operator up, for about `solves` right-hand sides."""
    try:
        with scheduler.timing("global solves"):
            tangents = [_condensed(model, patch) for patch in model.patches]
            return GlobalModel(model, tangents, scheduler.strategy, solves)
    except Unanchored as error:
        raise Unanchored(f"{error}. With --method paper it must be in [domain]") from None


def _condensed(model: Model, patch: Patch) -> Tangent:
    """Return the Schur complement of a fictitious patch, as a tangent that predicts only the flux.

    The fictitious material has no source, so every published iterate is, beneath a patch, the
    extension of its trace. Condensing it changes no iterate, and both methods get one global step.
    """
    matrix = patch.fictitious
    assert matrix is not None
    inner = np.setdiff1d(np.flatnonzero((matrix.diagonal() != 0) & ~model.fixed), patch.dofs)
    stiffness = matrix[patch.dofs][:, patch.dofs].toarray()
    if len(inner):
        extension = Factor.of(matrix[inner][:, inner]).solve(matrix[inner][:, patch.dofs].toarray().T)
        stiffness -= matrix[patch.dofs][:, inner] @ extension.T
    return Tangent(
        stiffness.T, np.empty((len(patch.dofs), 0)), np.empty((0, patch.outputs - len(patch.dofs)))
    )
