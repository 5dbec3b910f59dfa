"""Every solve of a run. It is all that a checkpoint holds.

A run is a deterministic function of its case, its settings and the answers to its solves. To resume
is to run again with the journal supplying those answers, which restores any method at any moment.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

type Solves = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Values, traces and outputs, with a row for each solve."""

_ROUNDING = 1e-12
"""Traces that differ by less than this share are the same, but for another processor's rounding."""


def _key(target: int, values: np.ndarray) -> tuple[int, bytes]:
    return target, np.frexp(values)[0].astype(np.float32).tobytes()


class Journal:
    """Solves by key: a patch's number, or -1 for monolithic solves.

    A file of an older format may also have -2 - number, for a patch's solves with a Robin condition.

    Args:
        earlier: The solves of earlier runs.
        precisions: That of each of those solves, by key. 0, for all digits, where none is given.

    Attributes:
        recorded: The number of new solves.
    """

    def __init__(
        self, earlier: dict[int, Solves] | None = None, precisions: dict[int, np.ndarray] | None = None
    ) -> None:
        self.earlier = earlier or {}
        given = precisions or {}
        self.precisions = {key: given.get(key, np.zeros(len(s[0]))) for key, s in self.earlier.items()}
        self.recorded = 0
        self._batches: dict[int, list[tuple[np.ndarray, ...]]] = defaultdict(list)
        self._rows: dict[tuple[int, bytes], list[int]] = defaultdict(list)
        self._spent = {key: np.zeros(len(solves[0]), dtype=bool) for key, solves in self.earlier.items()}
        for target, solves in self.earlier.items():
            self._batches[target].append((*solves, self.precisions[target]))
            for row, values in enumerate(solves[0]):
                self._rows[_key(target, values)].append(row)

    def __len__(self) -> int:
        """The solves of earlier runs."""
        return sum(map(len, self.precisions.values()))

    def record(
        self,
        target: int,
        values: np.ndarray,
        traces: np.ndarray,
        outputs: np.ndarray,
        precision: float | np.ndarray = 0.0,
    ) -> None:
        """Add new solves, with a row for each.

        Args:
            target: The key.
            values: Of the variables, in their own units, as (solves, variables).
            traces: (solves, trace).
            outputs: (solves, outputs).
            precision: The relative error that each may have; 0 for all digits.
        """
        self._batches[target].append((values, traces, outputs, np.full(len(values), precision)))
        self.recorded += len(values)

    def recall(
        self, target: int, values: np.ndarray, trace: np.ndarray, precision: float = 0.0, slack: float = 0.0
    ) -> np.ndarray | None:
        """Return an earlier run's answer to this solve, if it has one that is precise enough.

        An answer short of all digits depends on its guess, so a run that repeats a solve gets two answers.
        Each is therefore given once, in order, and a resumed run sees what the first would have seen.

        Args:
            target: The key.
            values: Of the variables.
            trace: On the interface.
            precision: The least that will do.
            slack: By what share of its largest entry the saved trace may differ.
        """
        if not (found := self._rows.get(_key(target, values))):
            return None
        rows = np.array(found)
        known_values, traces, outputs = self.earlier[target]
        gaps = np.abs(traces[rows] - trace).max(axis=1, initial=0)
        size = np.abs(trace).max(initial=0)
        saved = self.precisions[target][rows]
        spent = self._spent[target][rows]
        same = gaps <= _ROUNDING * size
        usable = (np.abs(known_values[rows] - values) <= 1e-13 * np.abs(values)).all(axis=1)
        usable &= saved <= 1.01 * precision
        usable &= np.where(spent, same & (precision == 0), same | (gaps <= slack * size))
        if not usable.any():
            return None
        best = rows[np.lexsort((gaps * ~same, -saved, ~same, spent, ~usable))[0]]
        self._spent[target][best] = True
        return outputs[best]

    def as_earlier(self) -> "Journal":
        """Return a journal in which all these solves are those of earlier runs."""
        entries = list(self)
        return Journal(
            {key: solves for key, solves, _ in entries}, {key: precisions for key, _, precisions in entries}
        )

    def __iter__(self) -> Iterator[tuple[int, Solves, np.ndarray]]:
        """Yield each key with all its solves and their precisions."""
        for target, batches in sorted(self._batches.items()):
            values, traces, outputs, precisions = map(np.concatenate, zip(*batches, strict=True))
            yield target, (values, traces, outputs), precisions
