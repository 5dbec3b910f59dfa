"""The mean stress of a nearly incompressible solid, which the forms integrate by a reduced rule.

The residual takes it as it is interpolated from that rule's points. Its derivative uses the rule itself.
"""

from collections.abc import Sequence

import numpy as np

from glpatch.case.expressions import RADIUS, Node, named, number
from glpatch.checks.points import Body, QuadraturePoints
from glpatch.mesh.elements import reduced_degree

_INTERPOLATED = named("interpolated mean stress")


class MeanStress:
    """That of a `body` whose region is `reduced`.

    Attributes:
        terms: Its part of the weak form.
        points: Those of the reduced rule, for each block of the `covering`, whose points learn its value.
    """

    def __init__(self, body: Body, covering: Sequence[QuadraturePoints], field: np.ndarray) -> None:
        equation = body.region.equation
        space = body.space
        self._node = next(part for part in equation.flux[0][0].walk() if part.is_mean_stress)
        axes = range(space.components)
        self.terms = [[number(0), *(self._node if i == j else number(0) for j in axes)] for i in axes]
        if equation.weight:
            self.terms[0][0] = self._node / named(RADIUS)
        self.points = [
            QuadraturePoints(body, full.cells, None, reduced_degree(space.grid.shape)) for full in covering
        ]
        for full, reduced in zip(covering, self.points, strict=True):
            (values,) = reduced.evaluate([self._node], reduced.jet(space, field))
            full.define({_INTERPOLATED: full.table(1)[0] @ np.linalg.solve(reduced.table(1)[0], values)})

    def frozen(self, terms: Sequence[Sequence[Node]]) -> list[list[Node]]:
        """Put its interpolated value in its place."""
        done = {self._node: _INTERPOLATED}
        for part in (part for row in terms for node in row for part in node.walk() if part not in done):
            arguments = tuple(done[argument] for argument in part.args)
            done[part] = part if arguments == part.args else Node(part.op, arguments, part.value)
        return [[done[node] for node in row] for row in terms]
