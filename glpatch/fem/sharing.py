"""What patches that are translated copies of each other share: their mortar projection and their solver."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glpatch.case.likeness import Catalogue, digest, shape_of
from glpatch.fem.specification import PatchSpecification
from glpatch.mesh.footprint import Footprint
from glpatch.mesh.mortar import Coupling, mortar
from glpatch.mesh.space import Space


class Couplings:
    """Couples patches to the domain.

    Copies share one projection if the global unknowns on their interfaces come in the same order.

    Args:
        space: The domain's.
        dirichlet: Its unknowns with a Dirichlet condition.
    """

    def __init__(self, space: Space, dirichlet: np.ndarray) -> None:
        self._space = space
        self._fixed = np.zeros(space.size, dtype=bool)
        self._fixed[dirichlet] = True
        self._known = Catalogue[Coupling]()

    def __call__(self, fine: Space, footprint: Footprint) -> Coupling:
        """Return the coupling of a patch whose space is `fine`."""
        coarse = self._space
        interface = footprint.interface
        if coarse.grid.curved:  # a curved facet has more points than a first-order space has nodes
            return mortar(coarse, fine, interface, self._fixed)
        nodes, facets = np.unique(coarse.facet_nodes(np.unique(interface.coarse)), return_inverse=True)
        facets = np.unique(np.sort(facets, axis=1), axis=0)
        unknowns = coarse.unknowns(nodes)
        numbering = [fine.grid.cells, fine.dofmap, np.unique(interface.fine), facets, self._fixed[unknowns]]
        points = fine.grid.points
        geometry = [shape_of(points), shape_of(coarse.coordinates[nodes], points[0])]
        found = self._known.find(
            digest(numbering), geometry, lambda: mortar(coarse, fine, interface, self._fixed)
        )
        return replace(found, coarse=unknowns)


def originals(patches: Sequence[PatchSpecification]) -> list[int]:
    """Return, for each patch, the number of the first that poses the same problem."""
    # Only patches on copies of one mesh have the very same projection.
    counts = Counter(id(patch.coupling.projection) for patch in patches)
    known = Catalogue[int]()
    firsts = list(range(len(patches)))
    for number, patch in enumerate(patches):
        mesh = id(patch.coupling.projection)
        fingerprint = patch.fingerprint() if counts[mesh] > 1 else None
        if fingerprint is not None:
            equations, arrays = fingerprint
            weights = [array for pair in patch.quantities.values() for array in pair]
            key = (mesh, equations, digest([patch.nominal, patch.dirichlet, *weights]))
            firsts[number] = known.find(key, arrays, number.__int__)
    return firsts
