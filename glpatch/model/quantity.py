"""What the model knows of a quantity."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class QuantityPart:
    """A quantity's part outside the patches: weights @ U + constant."""

    name: str
    weights: np.ndarray
    constant: float = 0.0
    limits: tuple[float, ...] = ()
    lower_limits: tuple[float, ...] = ()
    tolerance: float | None = None
    unit: str = ""
