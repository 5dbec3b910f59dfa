"""Writing the forms of a case's region on a DOLFINx mesh."""

from typing import Any

import numpy as np

from glpatch.case.expressions import UNKNOWN
from glpatch.case.region import CaseRegion, unmet
from glpatch.case.sites import Values, at_nodes
from glpatch.common.errors import InputError
from glpatch.fem.compiling import evaluator
from glpatch.fem.from_case.weak_form import WeakForm
from glpatch.fem.meshes import make_function_space
from glpatch.fem.specification import DerivedValues, Forms


def write_forms(region: CaseRegion, function_space: Any = None, affine: bool = False) -> Forms:
    """Write a region's forms, on a new mesh unless its `function_space` is given.

    With `affine`, its random fields are written as sums over their modes, for the affine split.
    """
    space = region.space
    equation = region.equation
    if function_space is None:
        function_space = make_function_space(region.grid, space.degree, space.components)
    weak_form = WeakForm(function_space, region, affine)
    residual = weak_form.residual()
    integrals = {column: weak_form.functional(share) for column, share in region.shares.items()}
    divisors = {
        column: weak_form.integral(share.divisor, share.facets)
        for column, share in region.shares.items()
        if share.divisor
    }
    failing_volumes = [
        (evaluator(weak_form.failing_volume(test)), message)
        for test, message in equation.requirements
        if test.names & UNKNOWN
    ]
    named: Values = {}
    amplitudes = weak_form.amplitudes

    def assign(values: np.ndarray) -> np.ndarray:
        nonlocal named
        named = region.named(values)
        weak_form.symbols.update(named)
        if amplitudes:
            for constant, value in zip(amplitudes, region.amplitudes(values[None])[0], strict=True):
                constant.value[...] = value
        return region.supports.values(named)

    def motion() -> np.ndarray:
        return np.stack([at_nodes(node, space, named) for node in equation.displacement], axis=1)

    def admit() -> None:
        if equation.hole and at_nodes(equation.hole, space, named, region.interface).min(initial=0) < 0:
            raise InputError("the hole reaches the interface; make the patch larger")
        region.guards.require(named)

    def validate() -> None:
        for volume, message in failing_volumes:
            if volume() > 0:
                raise unmet(message)

    constants = weak_form.symbols.constants
    positions = {constants[n]._cpp_object: i for i, n in enumerate(region.nominal) if n in constants}
    positions |= {constant._cpp_object: i for i, constant in enumerate(amplitudes, len(region.nominal))}
    of_fields = [i for i, n in enumerate(region.nominal) if any(n in f.names for f in region.fields.values())]
    return Forms(
        u=weak_form.u,
        residual=residual,
        integrals={column: form for column, form in integrals.items() if form is not None},
        divisors=divisors,
        assign=assign,
        constants=positions,
        derived=DerivedValues(region.amplitudes, len(region.nominal), of_fields) if amplitudes else None,
        functions=list(weak_form.symbols.functions.values()),
        motion=motion if equation.displacement else None,
        admit=admit,
        validate=validate,
    )
