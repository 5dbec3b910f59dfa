"""A formula of other quantities, as a function of the variables."""

from collections.abc import Mapping

import numpy as np

from glpatch.chaos.basis import Basis
from glpatch.chaos.expansion import Expansion
from glpatch.model.formula import Formula
from glpatch.results.response import WORK_OF_A_SCORE, Response


class FormulaResponse(Response):
    """Evaluates the surrogates of a formula's inputs, and then the formula itself, which needs no fit.

    Args:
        inputs: By the number of the quantity.
        resemblances: Polynomials that resemble those inputs.
        undefined: Stands for a value that is not a number.

    Attributes:
        favourite: Those polynomials and the formula's own variables, as control variates for a `Survey`.
    """

    def __init__(
        self,
        basis: Basis,
        formula: Formula,
        inputs: Mapping[int, Response],
        resemblances: list[Expansion],
        undefined: float,
    ) -> None:
        self.basis = basis
        self._formula = formula
        self._inputs = inputs
        self._undefined = undefined
        own = sorted(basis.behind(i for i, name in enumerate(basis.names) if name in formula.node.names))
        self.variables = np.array(sorted(set(own).union(*(r.variables for r in inputs.values()))), dtype=int)
        self.work = 1 + WORK_OF_A_SCORE * len(own) + sum(response.work for response in inputs.values())
        linear = Expansion([(), *((i,) for i in own)], np.eye(len(own) + 1))
        self.favourite = _side_by_side([linear, *resemblances])

    def __call__(self, germs: np.ndarray) -> np.ndarray:
        return self.of({number: response(germs) for number, response in self._inputs.items()}, germs)

    def of(self, quantities: Mapping[int, np.ndarray], germs: np.ndarray) -> np.ndarray:
        """Evaluate for given values (samples,) of the inputs."""
        named = dict(zip(self.basis.names, self.basis.values(germs).T, strict=True))
        values = self._formula.of(quantities, named, len(germs))
        return np.where(np.isnan(values), self._undefined, values)

    def winners(self, germs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Answer a `Survey` as an extreme with one place does."""
        return np.zeros(len(germs), dtype=int), self(germs)


def _side_by_side(expansions: list[Expansion]) -> Expansion:
    """Join the outputs of several expansions."""
    widths = [expansion.coefficients.shape[1] for expansion in expansions]
    placings = np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1])
    first, *others = (expansion @ placing for expansion, placing in zip(expansions, placings, strict=True))
    return sum(others, first)
