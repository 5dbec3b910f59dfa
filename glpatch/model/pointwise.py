"""What is to be post-processed: an expression of the solution, at points of one region."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy import sparse

from glpatch.chaos.borrowed import BorrowedExpansion
from glpatch.mesh.elements import lagrange
from glpatch.mesh.space import Space

if TYPE_CHECKING:  # the parser is slow to import, and most results hold no expression
    from glpatch.case.expressions import Node

_AXES = "xyz"
INWARD = 0.1
"""A cell's own side of a jump is found this share of the way to its middle. That is clear of a mesher's
rounding, and of the gap between a curved edge and its chord."""


def unknown_leaves(space: Space) -> dict[str, tuple[int, int | None]]:
    """Name the unknown and its derivatives, each with its component and the axis of its derivative."""
    axes = range(space.grid.dimension)
    if space.components == 1:
        return {"u": (0, None)} | {f"u{_AXES[j]}": (0, j) for j in axes}
    values: dict[str, tuple[int, int | None]] = {f"u[{i}]": (i, None) for i in range(space.components)}
    return values | {f"grad(u)[{i}][{j}]": (i, j) for i in range(space.components) for j in axes}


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
class PointwiseExpression:
    """An expression of the solution, and the points of one region at which it is evaluated: its places.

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
        """The nodes of its expression, displacement and hole, each after its arguments."""
        return distinct([self.node, *self.displacement, *([self.hole] if self.hole else [])])

    @cached_property
    def names(self) -> set[str]:
        """Every name that it needs, with the variables of its random fields."""
        names = {node.value for node in self.operations if node.op == "name"}
        return names.union(*(self.fields[name].names for name in names & set(self.fields)))

    @cached_property
    def has_gradient(self) -> bool:
        """Whether it holds a derivative of u, and so jumps between cells."""
        leaves = unknown_leaves(self.space)
        return any(leaves[name][1] is not None for name in self.names & set(leaves))

    @cached_property
    def expression(self) -> "Node":
        """`node` as it is evaluated."""
        return self.node

    @cached_property
    def mean_stresses(self) -> list["Node"]:
        """The parts of `expression` that are recovered from the points of the reduced rule."""
        return [node for node in self.expression.walk() if node.is_mean_stress] if self.reduced else []

    def inward(self, node: "Node", cells: np.ndarray, local: np.ndarray, depth: float = INWARD) -> Self:
        """Return an expression that is free of u, at places that are moved towards their cells' middles.

        Args:
            node: The expression.
            cells: The cell of each place, as (places,).
            local: The number of each place among `points`.
            depth: The share of the way to the middle.
        """
        middle = lagrange(self.space.grid.shape, 1).points.mean(axis=0)
        reference = self.points[local] + depth * (middle - self.points[local])
        moves = self.displacement if any(name.startswith("moved[") for name in node.names) else ()
        return replace(
            self, node=node, cells=cells, reference=reference, displacement=moves, hole=None, cases=()
        )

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
        """The reference coordinates that its places choose from, as (points, dimension)."""
        if self.reference is not None:
            return self.reference
        return lagrange(self.space.grid.shape, self.space.degree).points

    def __len__(self) -> int:
        return len(self.places[0])
