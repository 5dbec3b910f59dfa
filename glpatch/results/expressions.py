"""Reading any expression, such as a stress, from a finished result."""

from dataclasses import replace
from typing import Any

import numpy as np

from glpatch.case.expressions import Node, Parser
from glpatch.case.load_cases import bound
from glpatch.common.errors import InputError, concerning
from glpatch.model.postprocessor import Postprocessor
from glpatch.results.extremes import read_all
from glpatch.results.study import Study


def postprocessor_of(study: Study, region: int, text: Any, case: str | None) -> Postprocessor:
    """Parse an expression with the names of one region, for all its cells."""
    space = study.regions[region].space
    parser = Parser(space.grid.dimension, study.variables, {}, space.components, study.cases)
    known = study.supplement.vocabulary[region] if study.supplement.vocabulary else None
    if known is not None:
        parser.recall(dict(zip(known.node.value, known.node.args, strict=True)))
    with concerning("of"):
        if not isinstance(text, str):
            raise InputError(f"must be an expression in quotes, not {text!r}")
        try:
            node, cases = bound(parser.parse(text), study.cases, case)
            template = (
                Postprocessor(region, space, node, np.arange(len(space.dofmap))) if known is None else known
            )
            postprocessor = replace(template, node=node, cases=cases)
            if known is None and postprocessor.has_gradient:
                raise InputError("it takes a gradient")
        except InputError as error:
            if known is not None:
                raise
            origin = "came from Python" if study.record.scripted else "is from an earlier release"
            raise InputError(
                f"{error}. This result {origin}, and knows only u, x, y, z and the variables"
            ) from None
        if any(part.op == "group" and part.value not in postprocessor.groups for part in node.walk()):
            raise InputError("a result knows only the cell groups that its case's coefficients use")
    return (
        postprocessor
        if postprocessor.has_gradient or _is_moved(node)
        else replace(postprocessor, displacement=())
    )


def _is_moved(node: Node) -> bool:
    return any(name.startswith("moved[") for name in node.names)


def evaluate(study: Study, germs: np.ndarray, points: np.ndarray, text: Any, case: str | None) -> np.ndarray:
    """Return an expression at germs (samples, variables) and points, as (samples, points).

    It is NaN at a point that a sample's hole has reached.
    """
    values = np.empty((len(germs), len(points)))
    located = list(study.find(points))
    study.require_all(points, [which for _, which, _, _ in located])
    for region, which, cells, reference in located:
        number = study.regions.index(region)
        cells = np.flatnonzero(~region.void)[cells]
        postprocessor = replace(postprocessor_of(study, number, text, case), cells=cells, reference=reference)
        for probe, samples, found in read_all(
            postprocessor, study.stacked[number], study.inputs.basis, germs
        ):
            values[np.ix_(samples, which[probe.places])] = found.T
    return values
