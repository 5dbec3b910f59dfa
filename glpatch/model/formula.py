"""A quantity that is made from other quantities and the variables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from glpatch.model.probe import Named

if TYPE_CHECKING:  # the parser is slow to import, and most results hold no expression
    from glpatch.case.expressions import Node


@dataclass(frozen=True, eq=False)
class Formula:
    """An expression in the names of variables and of `inputs`.

    Attributes:
        inputs: The number of the quantity that each other name stands for. None of them is a formula.
    """

    node: "Node"
    inputs: Mapping[str, int]

    def of(self, quantities: Mapping[int, np.ndarray], named: Named, samples: int) -> np.ndarray:
        """Evaluate for the values (samples,) of quantities, by number. An undefined value is NaN."""
        names = {**named, **{name: quantities[number] for name, number in self.inputs.items()}}
        return np.array(np.broadcast_to(self.node.evaluate(names), samples), dtype=float)
