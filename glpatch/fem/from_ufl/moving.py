"""Writing a region's UFL on another mesh."""

from collections.abc import Callable, Mapping
from typing import Any

import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type

from glpatch.fem.from_ufl.region import WrittenRegion


def terminals(region: WrittenRegion, kind: type) -> list[Any]:
    """List them in the order of their making, which keeps a form's signature and so its compiled code."""
    found = {terminal for thing in region.expressions for terminal in extract_type(thing, kind)}
    return sorted(found, key=lambda terminal: terminal.count())


def shared_constant(mesh: Any, shared: Any) -> Any:
    """Return a constant on a mesh whose value is that of the C++ object `shared`, now and later."""
    constant = fem.Constant(mesh, shared.value)
    constant._cpp_object = shared
    return constant


def moved(
    region: WrittenRegion,
    domain: Any,
    space: Callable[[Any], Any],
    replacements: Mapping[Any, Any],
    tags: Callable[[Any], Any],
) -> WrittenRegion:
    """Return a region with its forms and expressions on another mesh. Its Dirichlet conditions stay.

    Args:
        region: What to move.
        domain: The other mesh, as a `ufl.Mesh`.
        space: Gives that mesh's function space of an element.
        replacements: The new functions and constants, by the old.
        tags: Converts an integral's subdomain data.
    """

    def move(thing: Any) -> Any:
        new = dict(replacements)
        new |= {old: type(old)(domain) for old in extract_type(thing, ufl.classes.GeometricQuantity)}
        new |= {old: ufl.TestFunction(space(old.ufl_element())) for old in extract_type(thing, ufl.Argument)}
        replaced = ufl.replace(thing, new)
        if not isinstance(replaced, ufl.Form):
            return replaced
        return ufl.Form(
            [
                integral.reconstruct(domain=domain, subdomain_data=tags(integral.subdomain_data()))
                for integral in replaced.integrals()
            ]
        )

    return region.mapped(move)
