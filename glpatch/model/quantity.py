"""What the model knows of a quantity."""

from dataclasses import dataclass

import numpy as np

from glpatch.model.formula import Formula
from glpatch.model.postprocessor import Extreme


@dataclass(frozen=True)
class QuantityPart:
    """A quantity's part outside the patches: weights @ U + constant.

    Attributes:
        tolerance: For its checked error, in its own units.
        allowed: The probability that each of its limits may have.
        extreme: If set, the quantity is post-processed from the fields at each sample, and has no other part.
        formula: If set, it is worked out from other quantities at each sample, and has no other part.
        case: The number of the load case that its weights are for.
    """

    name: str
    weights: np.ndarray
    constant: float = 0.0
    limits: tuple[float, ...] = ()
    lower_limits: tuple[float, ...] = ()
    tolerance: float | None = None
    unit: str = ""
    extreme: Extreme | None = None
    allowed: float | None = None
    formula: Formula | None = None
    case: int = 0

    @property
    def is_fitted(self) -> bool:
        """Whether it has a polynomial chaos expansion of its own."""
        return self.extreme is None and self.formula is None
