"""Every solve of a run. It is all that a checkpoint holds.

A run is a deterministic function of its case, its settings and the answers to its solves. To resume
is to run again with the journal supplying those answers, which restores any method at any moment.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

type Solves = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Values, traces and outputs, with a row for each solve."""


def _key(target: int, values: np.ndarray) -> tuple[int, bytes]:
    return target, np.frexp(values)[0].astype(np.float32).tobytes()


class Journal:
    """Solves by key: a patch's number, -1 for the whole problem, or -2 - number for an embedded patch."""

    def __init__(self, earlier: dict[int, Solves] | None = None) -> None:
        self.earlier = earlier or {}
        self.recorded = 0
        self._batches: dict[int, list[Solves]] = defaultdict(list)
        self._rows: dict[tuple[int, bytes], list[int]] = defaultdict(list)
        for target, solves in self.earlier.items():
            self._batches[target].append(solves)
            for row, values in enumerate(solves[0]):
                self._rows[_key(target, values)].append(row)

    def record(self, target: int, values: np.ndarray, traces: np.ndarray, outputs: np.ndarray) -> None:
        self._batches[target].append((values, traces, outputs))
        self.recorded += len(values)

    def recall(self, target: int, values: np.ndarray, trace: np.ndarray) -> np.ndarray | None:
        """Return an earlier run's answer to this solve, allowing for another processor's rounding."""
        if not self.earlier or not (rows := self._rows.get(_key(target, values))):
            return None
        known_values, traces, outputs = self.earlier[target]
        gaps = np.abs(traces[rows] - trace).max(axis=1, initial=0)
        gaps[(np.abs(known_values[rows] - values) > 1e-13 * np.abs(values)).any(axis=1)] = np.inf
        return outputs[rows[gaps.argmin()]] if gaps.min() <= 1e-12 * np.abs(trace).max(initial=0) else None

    def __iter__(self) -> Iterator[tuple[int, Solves]]:
        for target, batches in sorted(self._batches.items()):
            values, traces, outputs = map(np.vstack, zip(*batches, strict=True))
            yield target, (values, traces, outputs)
