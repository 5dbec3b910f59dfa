"""Expressions of the solution, such as a stress, read from a region's unknowns with NumPy alone."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from glpatch.chaos.borrowed import BorrowedExpansion
from glpatch.mesh.elements import lagrange
from glpatch.mesh.space import Space
from glpatch.model.probe import Named, Probe, unknown_leaves

if TYPE_CHECKING:  # the parser is slow to import, and most results hold no expression
    from glpatch.case.expressions import Node

_PROBE = 1 << 14
"""Places in one probe."""
_KEPT = 32
"""Probes that a reading keeps. A larger one builds them at each use, to bound its memory."""
INWARD = 0.1
"""A cell's own side of a jump is found this share of the way to its middle. That is clear of a mesher's
rounding, and of the gap between a curved edge and its chord."""


class NodalField(NamedTuple):
    """mean + (the variables `names`) @ modes (names, nodes). The mean is a number or (nodes,)."""

    names: Sequence[str]
    mean: float | np.ndarray
    modes: np.ndarray


def distinct(roots: Sequence["Node"]) -> list["Node"]:
    """List the operations of some expressions once each, every one after its arguments."""
    seen: dict[Node, None] = {}

    def visit(node: "Node") -> None:
        if node not in seen:
            for argument in node.args:
                visit(argument)
            seen[node] = None

    for root in roots:
        visit(root)
    return list(seen)


@dataclass(frozen=True, eq=False)
class Reading:
    """An expression at some places of one region.

    x, y and z are the coordinates before any motion, and moved[j] those after it. Gradients are
    taken on the moved mesh.

    Attributes:
        region: 0 outside the patches, and i + 1 in patch i.
        cells: The numbers of those that are read.
        reference: A point in each of them, in reference coordinates. By default, all their nodes.
        groups: A value for each cell of the space, for each group in use.
        fields: The random fields in use.
        expansions: For those whose amplitudes are not their variables, the amplitudes as functions of these.
        displacement: Moves the mesh, along each axis.
        pinned: The nodes that do not move.
        hole: A level set. Where it is negative there is nothing to read.
        only: If set, the only nodes that are read.
        materials: If set, a label for each cell of the space. Gradients are then averaged at each node,
            over the cells that have the same label.
        cases: The numbers of the load cases that it reads, whose fields it is given end to end. With
            several, each unknown is under an operation "case", whose value is a position among them.
        reduced: Whether the mean stress is recovered from the points of the reduced rule.
    """

    region: int
    space: Space
    node: "Node"
    cells: np.ndarray
    reference: np.ndarray | None = None
    groups: Mapping[str, np.ndarray] = field(default_factory=dict)
    fields: Mapping[str, NodalField] = field(default_factory=dict)
    displacement: Sequence["Node"] = ()
    pinned: np.ndarray | None = None
    hole: "Node | None" = None
    only: np.ndarray | None = None
    materials: np.ndarray | None = None
    cases: tuple[int, ...] = ()
    expansions: Mapping[str, BorrowedExpansion] = field(default_factory=dict)
    reduced: bool = False

    @cached_property
    def operations(self) -> list["Node"]:
        return distinct([self.node, *self.displacement, *([self.hole] if self.hole else [])])

    @cached_property
    def names(self) -> set[str]:
        """Every name that it needs, with the variables of its random fields."""
        names = {node.value for node in self.operations if node.op == "name"}
        return names.union(*(self.fields[name].names for name in names & set(self.fields)))

    @cached_property
    def has_gradient(self) -> bool:
        leaves = unknown_leaves(self.space)
        return any(leaves[name][1] is not None for name in self.names & set(leaves))

    @cached_property
    def expression(self) -> "Node":
        """`node` as it is evaluated: beside a gradient, each cell takes its own side of a jump."""
        from glpatch.model.jumps import as_read

        return as_read(self.node, self.fields, self.has_gradient, self.reference is None, self.splits)

    @cached_property
    def mean_stresses(self) -> list["Node"]:
        """The parts of `expression` that are recovered from the points of the reduced rule."""
        return [node for node in self.expression.walk() if node.is_mean_stress] if self.reduced else []

    @cached_property
    def splits(self) -> "Splits":
        """An extreme replaces this by one for all its readings."""
        return Splits([self])

    def inside(self, node: "Node", cells: np.ndarray, local: np.ndarray, depth: float = INWARD) -> Probe:
        """Return a probe of an expression that is free of u, a share of the way to the cells' middles."""
        middle = lagrange(self.space.grid.shape, 1).points.mean(axis=0)
        reference = self.points[local] + depth * (middle - self.points[local])
        moves = self.displacement if any(name.startswith("moved[") for name in node.names) else ()
        alone = replace(
            self, node=node, cells=cells, reference=reference, displacement=moves, hole=None, cases=()
        )
        return Probe(alone, np.arange(len(cells)))

    def at_places(self, node: "Node", depth: float) -> Iterator[Probe]:
        """Cover all places with such probes."""
        for start in range(0, len(self), _PROBE):
            cells, local = (numbers[start : start + _PROBE] for numbers in self.places)
            yield self.inside(node, cells, local, depth)

    @cached_property
    def averaging(self) -> tuple[np.ndarray, sparse.csr_array]:
        """The number of the average that each node of each cell takes, and the averages as rows.

        The first is shaped like the dofmap, and the rows have a column for each of its entries.
        """
        assert self.materials is not None
        keys = self.space.dofmap.astype(np.int64) * (self.materials.max() + 1) + self.materials[:, None]
        _, numbers, counts = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
        return numbers.reshape(keys.shape), sparse.csr_array(
            (1 / counts[numbers], (numbers, np.arange(keys.size)))
        )

    def own(self, fields: np.ndarray) -> np.ndarray:
        """Pick its load cases from fields (samples, unknowns) that hold all of them end to end."""
        size = self.space.size
        parts = [fields[:, case * size : (case + 1) * size] for case in self.cases]
        return np.hstack(parts) if len(parts) > 1 else parts[0] if parts else fields

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each place, and its number among `points`. Nodes come in increasing order."""
        if self.reference is not None:
            return self.cells, np.arange(len(self.cells))
        nodes = self.space.dofmap[self.cells].ravel()
        if self.has_gradient or any(node.op == "group" for node in self.operations):
            chosen = np.argsort(nodes, kind="stable")
        else:  # it is continuous, so one cell at each node is enough
            chosen = np.unique(nodes, return_index=True)[1]
        if self.only is not None:
            chosen = chosen[np.isin(nodes[chosen], self.only)]
        cells, local = np.divmod(chosen, self.space.dofmap.shape[1])
        return self.cells[cells], local

    @property
    def points(self) -> np.ndarray:
        if self.reference is not None:
            return self.reference
        return lagrange(self.space.grid.shape, self.space.degree).points

    def __len__(self) -> int:
        return len(self.places[0])

    @property
    def work(self) -> int:
        """The arithmetic operations for one sample, roughly."""
        return len(self) * len(self.operations)

    def probe(self, places: np.ndarray) -> Probe:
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
    """Says whether a comparison may hold inside some cells of these readings, and fail inside others."""

    def __init__(self, readings: Sequence[Reading]) -> None:
        self._readings = readings
        self._known: dict[tuple[Any, ...], bool] = {}

    def __call__(self, test: "Node") -> bool:
        if test.groups or not test.names <= set("xyz"):
            return True
        key = tuple((node.op, node.value) for node in test.walk())  # each region parses its own copy
        if key not in self._known:
            probes = (probe for reading in self._readings for probe in reading.at_places(test, INWARD))
            seen = {value for probe in probes for value in np.unique(probe.without_unknowns({}))}
            self._known[key] = len(seen) > 1
        return self._known[key]


@dataclass(frozen=True, eq=False)
class Extreme:
    """The largest value of some readings or, if `sign` is -1, the smallest. One place gives its value.

    Attributes:
        envelope: If it is taken over all load cases, the number of the one that each reading stands for.
    """

    readings: tuple[Reading, ...]
    sign: int = 1
    envelope: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        splits = Splits(self.readings)  # the edge of a mask may be that of a patch
        for reading in self.readings:
            vars(reading)["splits"] = splits

    def of(self, fields: Sequence[np.ndarray], named: Named) -> np.ndarray:
        """Evaluate for each region's field (samples, unknowns), as (samples,)."""
        best = np.full(len(fields[self.readings[0].region]), -np.inf)
        for reading in self.readings:
            for _, samples, values in reading.read(reading.own(fields[reading.region]), named):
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
        fields: By name, a reading for each region that has the field.
        alarms: By the words for an event, an extreme that is positive when it happens.
        vocabulary: For each region, what lets a result read any expression. Each reading's node has the
            expressions as its arguments, and the list of their names as its value.
    """

    fields: Mapping[str, Sequence[Reading]] = field(default_factory=dict)
    alarms: Mapping[str, Extreme] = field(default_factory=dict)
    vocabulary: Sequence[Reading] = ()
