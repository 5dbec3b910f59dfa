"""Anderson's acceleration of many fixed-point iterations at once, one for each sample."""

import numpy as np

_DEPENDENT = 1e-12
"""Directions of the history whose normalised Gram matrix has less than this are left out."""


class Anderson:
    """Keeps the last `memory` steps. On a linear problem it is as good as GMRES until those run out.

    Only the first `measured` unknowns, by default all, decide the steps. The others follow along.
    """

    def __init__(self, memory: int, measured: int | None = None) -> None:
        self._measured = measured
        self._memory = memory
        self._moves: list[np.ndarray] = []
        self._targets: list[np.ndarray] = []

    def step(self, points: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """Return better steps than the plain `moves` from `points`; all are (samples, unknowns)."""
        self._moves = [*self._moves[-self._memory :], moves[:, : self._measured]]
        self._targets = [*self._targets[-self._memory :], points + moves]
        if len(self._moves) == 1:
            return moves
        changes = np.diff(np.stack(self._moves, axis=1), axis=1)
        lengths = np.linalg.norm(changes, axis=2, keepdims=True)
        lengths[lengths == 0] = 1
        changes /= lengths
        gram = changes @ changes.mT
        shares = (
            np.linalg.pinv(gram, rcond=_DEPENDENT, hermitian=True)
            @ (changes @ self._moves[-1][..., None])
            / lengths
        )
        return moves - (shares.mT @ np.diff(np.stack(self._targets, axis=1), axis=1))[:, 0]

    def keep(self, samples: np.ndarray) -> None:
        """Go on with only some of the samples."""
        self._moves = [rows[samples] for rows in self._moves]
        self._targets = [rows[samples] for rows in self._targets]
