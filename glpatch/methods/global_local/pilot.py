"""The pilot sample, at which the reduced model shows each patch what the rest of the problem does to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from glpatch.chaos.germs import Germ
from glpatch.chaos.laws import Variables
from glpatch.chaos.sampling import SobolSequence

_MOST_EMPHASIS, _TOTAL_EMPHASIS = 0.7, 1.2
"""How far the samples of a germ move from its law towards its ends, and those of a group of germs in all.
A patch's samples are few, and with more their weights would leave only some that count."""
_PRIVATE_EMPHASIS = 0.9
"""The same in all, in the pilot, for the germs that act on one patch alone."""


@dataclass(frozen=True)
class Points:
    """Germs (samples, variables), which stand for the laws with their weights (samples,)."""

    germs: np.ndarray
    weights: np.ndarray

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: np.ndarray | slice) -> "Points":
        return Points(self.germs[rows], self.weights[rows])

    def __add__(self, other: "Points") -> "Points":
        return Points(np.vstack([self.germs, other.germs]), np.r_[self.weights, other.weights])


@dataclass(frozen=True)
class Pilot:
    """Points, and the reduced model's amplitudes (samples, modes) at them."""

    points: Points
    amplitudes: np.ndarray


def emphasis(germs: Sequence[Germ]) -> np.ndarray:
    """Return the emphasis on the ends of the laws, for each of a group of germs.

    A law that fills a bounded range gets it in full, since its weights stay bounded.
    """
    flat = np.array([germ.flat for germ in germs], dtype=bool)
    return np.where(flat, 1.0, min(_MOST_EMPHASIS, _TOTAL_EMPHASIS / max((~flat).sum(), 1)))


def pilot_sequence(variables: Variables, shared: np.ndarray, rng: np.random.Generator) -> SobolSequence:
    """Return a design that reaches into the tails, most of all those of the germs that `shared` marks."""
    sequence = SobolSequence(variables, rng, np.flatnonzero(shared).tolist())
    sequence.emphasis[shared] = emphasis(list(compress(variables.germs, shared)))
    sequence.emphasis[~shared] = min(_MOST_EMPHASIS, _PRIVATE_EMPHASIS / max((~shared).sum(), 1))
    return sequence
