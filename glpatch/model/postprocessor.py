"""Post-processed outputs, such as a stress or its maximum, from a region's unknowns with NumPy alone."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from glpatch.model.pointwise import INWARD, PointwiseExpression
from glpatch.model.probe import Named, Probe

if TYPE_CHECKING:  # the parser is slow to import, and most results hold no expression
    from glpatch.case.expressions import Node

_PROBE = 1 << 14
"""Places in one probe."""
_KEPT = 32
"""Probes that a postprocessor keeps. A larger one builds them at each use, to bound its memory."""


@dataclass(frozen=True, eq=False)
class Postprocessor(PointwiseExpression):
    """Evaluates its expression, such as a stress, from samples of a region's unknowns."""

    @cached_property
    def expression(self) -> "Node":
        """`node` as it is evaluated: beside a gradient, each cell takes its own side of a jump."""
        from glpatch.model.jumps import as_read

        return as_read(self.node, self.fields, self.has_gradient, self.reference is None, self.splits)

    @cached_property
    def splits(self) -> "Splits":
        """An extreme replaces this by one for all its postprocessors."""
        return Splits([self])

    def inside(self, node: "Node", cells: np.ndarray, local: np.ndarray, depth: float = INWARD) -> Probe:
        """Return a probe of all the places of `inward`, which takes the same arguments."""
        return Probe(self.inward(node, cells, local, depth), np.arange(len(cells)))

    def at_places(self, node: "Node", depth: float) -> Iterator[Probe]:
        """Cover all places with such probes."""
        for start in range(0, len(self), _PROBE):
            cells, local = (numbers[start : start + _PROBE] for numbers in self.places)
            yield self.inside(node, cells, local, depth)

    @property
    def work(self) -> int:
        """The arithmetic operations for one sample, roughly."""
        return len(self) * len(self.operations)

    def probe(self, places: np.ndarray) -> Probe:
        """Return what evaluates it at the places with these numbers."""
        return Probe(self, places)

    def probes(self) -> Iterator[Probe]:
        """Cover all places, in order."""
        for start in range(0, len(self), _PROBE):
            probe = self._probes.get(start) or self.probe(np.arange(start, min(start + _PROBE, len(self))))
            if len(self) <= _KEPT * _PROBE:
                self._probes[start] = probe
            yield probe

    @cached_property
    def _probes(self) -> dict[int, Probe]:
        return {}

    def read(self, fields: np.ndarray, named: Named) -> Iterator[tuple[Probe, slice, np.ndarray]]:
        """Read fields (samples, unknowns) in blocks: a probe, some samples, and values (places, samples)."""
        for probe in self.probes():
            for samples, values in probe.read(fields[:, probe.unknowns], named):
                yield probe, samples, values


class Splits:
    """Says whether a comparison may hold inside some of the postprocessors' cells, and fail in others."""

    def __init__(self, postprocessors: Sequence[Postprocessor]) -> None:
        self._postprocessors = postprocessors
        self._known: dict[tuple[Any, ...], bool] = {}

    def __call__(self, test: "Node") -> bool:
        if test.groups or not test.names <= set("xyz"):
            return True
        key = tuple((node.op, node.value) for node in test.walk())  # each region parses its own copy
        if key not in self._known:
            probes = (
                probe
                for postprocessor in self._postprocessors
                for probe in postprocessor.at_places(test, INWARD)
            )
            seen = {value for probe in probes for value in np.unique(probe.without_unknowns({}))}
            self._known[key] = len(seen) > 1
        return self._known[key]


@dataclass(frozen=True, eq=False)
class Extreme:
    """The largest value of some postprocessors or, if `sign` is -1, the smallest. One place gives its value.

    Attributes:
        envelope: If it is taken over all load cases, the number of each postprocessor's case.
    """

    postprocessors: tuple[Postprocessor, ...]
    sign: int = 1
    envelope: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        splits = Splits(self.postprocessors)  # the edge of a mask may be that of a patch
        for postprocessor in self.postprocessors:
            vars(postprocessor)["splits"] = splits

    def of(self, fields: Sequence[np.ndarray], named: Named) -> np.ndarray:
        """Evaluate for each region's field (samples, unknowns), as (samples,)."""
        best = np.full(len(fields[self.postprocessors[0].region]), -np.inf)
        for postprocessor in self.postprocessors:
            for _, samples, values in postprocessor.read(
                postprocessor.own(fields[postprocessor.region]), named
            ):
                best[samples] = np.maximum(best[samples], self.ranked(values).max(axis=0))
        return self.sign * best

    def ranked(self, values: np.ndarray) -> np.ndarray:
        """Turn values so that the largest wins. A hole never does, and an undefined value always."""
        ranked = self.sign * values
        if np.isfinite(ranked).all():
            return ranked
        return np.nan_to_num(ranked, nan=-np.inf, posinf=np.inf, neginf=np.inf)


@dataclass(frozen=True)
class Derived:
    """What a physics reads from every solution, unasked.

    Attributes:
        fields: By name, a postprocessor for each region that has the field.
        alarms: By the words for an event, an extreme that is positive when it happens.
        vocabulary: For each region, what lets a result read any expression. Each postprocessor's node has the
            expressions as its arguments, and the list of their names as its value.
    """

    fields: Mapping[str, Sequence[Postprocessor]] = field(default_factory=dict)
    alarms: Mapping[str, Extreme] = field(default_factory=dict)
    vocabulary: Sequence[Postprocessor] = ()
