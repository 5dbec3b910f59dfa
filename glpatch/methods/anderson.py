"""Anderson's acceleration of many fixed-point iterations at once, one for each sample."""

import numpy as np

_DEPENDENT = 1e-12
"""Directions of the history whose normalised Gram matrix has less than this are left out."""


class Anderson:
    """Keeps the last `memory` steps. On a linear problem it is as good as GMRES until those run out."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._move_changes: list[np.ndarray] = []
        self._target_changes: list[np.ndarray] = []

    def step(self, points: np.ndarray, moves: np.ndarray, measured: np.ndarray | None = None) -> np.ndarray:
        """Return better steps than the plain `moves` from `points`; all are (samples, unknowns).

        Args:
            points: The iterates x.
            moves: G(x) - x, for the map G whose fixed point is wanted.
            measured: A linear map of the moves, (samples, any), whose norm is to be least; or themselves.
        """
        measured = moves if measured is None else measured
        targets = points + moves
        if self._last is not None:
            self._move_changes = [*self._move_changes[1 - self._memory :], measured - self._last[0]]
            self._target_changes = [*self._target_changes[1 - self._memory :], targets - self._last[1]]
        self._last = (measured, targets)
        if not self._move_changes:
            return moves
        changes = np.stack(self._move_changes, axis=1)
        lengths = np.sqrt(np.einsum("ijk,ijk->ij", changes, changes))[:, :, None]
        lengths[lengths == 0] = 1
        changes /= lengths
        inverse = np.linalg.pinv(changes @ changes.mT, rcond=_DEPENDENT, hermitian=True)
        shares = (inverse @ (changes @ measured[..., None]) / lengths)[:, :, 0]
        steps = moves.copy()
        for share, change in zip(shares.T, self._target_changes, strict=True):
            steps -= share[:, None] * change
        return steps

    def keep(self, samples: np.ndarray) -> None:
        """Go on with only the samples that `samples` marks."""
        if self._last is None or samples.all():
            return
        self._last = (self._last[0][samples], self._last[1][samples])
        self._move_changes = [rows[samples] for rows in self._move_changes]
        self._target_changes = [rows[samples] for rows in self._target_changes]
