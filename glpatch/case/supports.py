"""The unknowns that a region's conditions hold at given values."""

from collections.abc import Sequence

import numpy as np

from glpatch.case.boundaries import Placed
from glpatch.case.expressions import AXES
from glpatch.case.sites import Values, at_nodes, finite_at
from glpatch.mesh.space import Space


class Supports:
    """The Dirichlet conditions of one region.

    Attributes:
        unknowns: One may come several times, and then its last value holds.
        names: Those that the values depend on.
    """

    def __init__(self, space: Space, conditions: Sequence[Placed]) -> None:
        self._space = space
        self._conditions = [placed for placed in conditions if placed.condition.values]
        self._parts = []
        unknowns = [np.empty(0, dtype=int)]
        for condition, facets, extra in self._conditions:
            nodes = np.union1d(space.facet_nodes(facets), extra)
            for component, value in condition.values.items():
                self._parts.append((value, nodes))
                unknowns.append(nodes * space.components + component)
        self.unknowns = np.concatenate(unknowns)
        self.names: frozenset[str] = frozenset().union(*(value.names for value, _ in self._parts))
        self._certain: np.ndarray | None = None

    def values(self, named: Values) -> np.ndarray:
        if self._certain is not None:
            return self._certain
        parts = [at_nodes(value, self._space, named, nodes) for value, nodes in self._parts]
        values = np.concatenate([np.empty(0), *parts])
        if self.names.issubset(AXES):
            self._certain = values
        return values

    def at_samples(self, samples: Values, count: int) -> np.ndarray:
        """Like `values`, for an array (count,) of each variable. Returns (count, unknowns)."""
        if self.names.isdisjoint(samples):
            return np.broadcast_to(self.values({}), (count, len(self.unknowns)))
        columns = {name: row[:, None] for name, row in samples.items()}
        parts = []
        for value, nodes in self._parts:
            points = self._space.coordinates[nodes]
            found = value.evaluate(columns | dict(zip(AXES, points.T, strict=False)))
            parts.append(finite_at(np.broadcast_to(found, (count, len(nodes))), points))
        return np.hstack(parts)

    def shares(self, component: int, facets: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Return the share of each unknown's reaction that falls on some `facets` and `nodes`.

        A node's reaction is split evenly among the Dirichlet facets that it touches, and its own support.
        The forms correct that by the flux on the `corners`.
        """
        space = self._space
        none = np.empty(0, dtype=int)
        holding = [placed for placed in self._conditions if component in placed.condition.values]
        dirichlet_facets = self._facets(component)
        dirichlet_nodes = np.unique(np.concatenate([none, *(placed.nodes for placed in holding)]))

        def count(facets: np.ndarray, nodes: np.ndarray) -> np.ndarray:
            return np.bincount(np.r_[space.facet_nodes(facets).ravel(), nodes], minlength=space.nodes)

        some = count(np.intersect1d(dirichlet_facets, facets), np.intersect1d(dirichlet_nodes, nodes))
        shares = np.zeros(space.size)
        shares[component :: space.components] = some / np.maximum(count(dirichlet_facets, dirichlet_nodes), 1)
        return shares

    def corners(self, component: int, facets: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return the Dirichlet facets on which the `shares` are not just 1 on `facets` and 0 elsewhere."""
        dirichlet = self._facets(component)
        nodal = shares[component :: self._space.components][self._space.facet_nodes(dirichlet)]
        return dirichlet[~np.isclose(nodal, np.isin(dirichlet, facets)[:, None]).all(axis=1)]

    def _facets(self, component: int) -> np.ndarray:
        parts = [placed.facets for placed in self._conditions if component in placed.condition.values]
        return np.unique(np.concatenate([np.empty(0, dtype=int), *parts]))
