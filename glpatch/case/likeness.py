"""Recognising patches that are translated copies of each other."""

import hashlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from glpatch.case.expressions import RADIUS, Node, total
from glpatch.case.region import CaseRegion
from glpatch.case.sites import Sites, of_place

_RELATIVE, _FLOOR = 1e-11, 1e-13
"""Copies differ by the rounding of their coordinates: this much of each value, plus this of the largest."""


def digest(arrays: Iterable[np.ndarray | None]) -> bytes:
    found = hashlib.blake2b()
    for array in arrays:
        found.update(b"none" if array is None else f"{array.shape}".encode() + array.tobytes())
    return found.digest()


class Catalogue[T]:
    """Keeps one thing for each kind. A kind is a key, and some arrays that agree up to rounding."""

    def __init__(self) -> None:
        self._kinds: dict[Hashable, list[tuple[Sequence[np.ndarray], T]]] = {}

    def find(self, key: Hashable, arrays: Sequence[np.ndarray], make: Callable[[], T]) -> T:
        # The rounded sums keep the search short when many differ only in their arrays.
        sums = tuple((array.shape, f"{np.abs(array).sum():.6e}") for array in arrays)
        known = self._kinds.setdefault((key, sums), [])
        for others, thing in known:
            if all(map(_agree, arrays, others)):
                return thing
        known.append((arrays, make()))
        return known[-1][1]


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    sizes = np.abs(first)
    slack = _RELATIVE * sizes + _FLOOR * sizes.max(initial=0)
    return bool(np.isfinite(slack).all() and (np.abs(first - second) <= slack).all())


def shape_of(points: np.ndarray, origin: np.ndarray | None = None) -> np.ndarray:
    """Return points as a translation leaves them: from `origin`, or else from the first."""
    return points - (points[0] if origin is None else origin)


class Likeness:
    """Describes a patch's problem without its position, and without the names of its variables.

    A part of an expression that depends on the place alone counts by its values where it is used, so
    "abs(x - 1) < 0.25" in one patch is like "abs(x - 3) < 0.25" in another.

    Attributes:
        key: With `arrays`, for a `Catalogue`. It leaves out the mesh, the coupling and the medians.
    """

    def __init__(self, problem: CaseRegion) -> None:
        self._problem = problem
        self._steps = list[Hashable]()
        self._numbers: dict[tuple[Node, Sites | None], int] = {}
        self._variables = {
            name: i for i, name in enumerate([*problem.nominal, *problem.fields, *problem.idle])
        }
        equation = problem.equation
        space = problem.space
        self.arrays = [
            np.asarray(part) for field in problem.fields.values() for part in (field.mean, field.modes)
        ]
        self.arrays += [f.expansion.expansion.coefficients for f in problem.fields.values() if f.expansion]
        if any(RADIUS in node.names for node in problem.nodes()):
            self.arrays.append(space.grid.points[:, 0])
        cells = Sites.in_cells(space, problem.groups, np.arange(len(space.dofmap)), equation.quadrature)
        parts = [
            self._all(
                [*equation.terms(), equation.weight, *(test for test, _ in equation.requirements)], cells
            ),
            self._all([*equation.displacement, equation.hole], None),
            (equation.quadrature, problem.upwinded, problem.reduced, *problem.idle.values()),
            tuple(
                tuple(f.names if f.expansion else map(self._variables.get, f.names))
                for f in problem.fields.values()
            ),
        ]
        for condition, facets, nodes in problem.conditions:
            values = self._all(condition.values.values(), None)
            inflow = self._all(condition.inflow.values(), self._on(facets))
            parts.append((*condition.values, values, *condition.inflow, inflow, digest([facets, nodes])))
        for slide in problem.slides:
            parts.append((self._all([slide.value], self._on(slide.facets)), digest([slide.facets])))
        for load in problem.loads:
            parts.append((self._all([load.factor], None), digest([load.vector.indices])))
            self.arrays.append(load.vector.data)
        for share in problem.shares.values():
            sites = cells if share.facets is None else self._on(share.facets)
            where = digest([share.facets])
            parts.append((self._all([share.integrand, share.divisor], sites), share.component, where))
        self.key = tuple(parts), tuple(self._steps)

    def _on(self, facets: np.ndarray) -> Sites:
        problem = self._problem
        return Sites.on_facets(problem.space, problem.groups, facets, problem.equation.quadrature)

    def _all(self, nodes: Iterable[Node | None], sites: Sites | None) -> tuple[Any, ...]:
        return tuple(node and self._number(node, sites) for node in nodes)

    def _number(self, node: Node, sites: Sites | None) -> int:
        """Number an operation that is evaluated at `sites`, or else at the nodes."""
        if (node, sites) not in self._numbers:
            step = self._step(node, sites)
            self._numbers[node, sites] = len(self._steps)
            self._steps.append(step)
        return self._numbers[node, sites]

    def _step(self, node: Node, sites: Sites | None) -> Hashable:
        if node.op == "number":
            return node.op, node.value
        if of_place(node):
            space = self._problem.space
            nodal = dict(zip("xyz", space.coordinates.T, strict=False)) if sites is None else {}
            self.arrays.append(sites.evaluate(node, {}) if sites else np.asarray(node.evaluate(nodal)))
            return "place"
        if node.op == "name":
            return node.op, self._variables.get(node.value, node.value)
        args = list(node.args)
        if node.op == "+":  # as in x - 3 - k
            args = [total(filter(of_place, args)), *(arg for arg in args if not of_place(arg))]
        return node.op, *self._all(args, None if node.op == "nodal" else sites)
