"""Recognising patches in UFL that pose the same problem on translated copies of one mesh."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import ufl
from dolfinx import mesh as dolfinx_mesh

from glpatch.case.likeness import digest
from glpatch.fem.from_ufl.region import WrittenRegion
from glpatch.fem.specification import Fingerprint


def fingerprint(patch: WrittenRegion, nominal: np.ndarray) -> Fingerprint | None:
    """Describe a patch, whose variables have the medians `nominal`, by its forms and the data in them.

    Returns None if the patch may depend on its position, or on the user's functions.
    """
    forms = [patch.residual, *patch.integrals.values()]
    mesh = patch.u.function_space.mesh
    if patch.parameters.opaque or patch.displacement is not None:
        return None
    if any(ufl.algorithms.extract_type(form, ufl.SpatialCoordinate) for form in forms):
        return None
    if any(function.function_space.mesh is not mesh for form in forms for function in form.coefficients()):
        return None
    patch.parameters.set(nominal)
    positions = patch.parameters.positions
    # The cells' vertices decide how the facets in any tags are numbered.
    key: list[Hashable] = [digest([mesh.topology.connectivity(mesh.topology.dim, 0).array])]
    arrays = []
    for form in forms:
        key += [form.signature(), *(_subdomains(integral.subdomain_data()) for integral in form.integrals())]
        for constant in form.constants():
            key.append(positions.get(constant._cpp_object))
            arrays.append(np.array(constant.value))
        for function in form.coefficients():
            key.append("u" if function is patch.u else digest([function.function_space.dofmap.list]))
            if function is not patch.u:
                arrays.append(function.x.array.copy())
    for condition in patch.dirichlet.conditions:
        key.append(positions.get(condition.constant))
        arrays.append(condition.read())
    return tuple(key), arrays


def _subdomains(data: Any) -> Hashable:
    """Describe an integral's subdomain data: tags, pairs of an id and its entities, or None."""
    if isinstance(data, dolfinx_mesh.MeshTags):
        return data.dim, digest([data.indices, data.values])
    return tuple((tag, digest([np.asarray(entities)])) for tag, entities in data or ())
