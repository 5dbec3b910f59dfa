"""A linear model outside the patches that depends on variables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse


class Assembled(NamedTuple):
    """The model outside the patches, at one sample. The names are those of `Model`.

    Attributes:
        matrix: Need not be whole unless it is random.
        weights: Of the quantities' parts, as (unknowns, quantities).
        constants: Of the same.
    """

    matrix: sparse.csr_array
    load: np.ndarray
    fixed_values: np.ndarray
    weights: np.ndarray
    constants: np.ndarray


@dataclass(frozen=True, eq=False)
class RandomDomain:
    """How the model outside the patches changes with its variables.

    Attributes:
        variables: The numbers of those that it depends on.
        build: Makes, on the rank that needs it, the function that assembles it for their values.
        random_matrix: Whether the matrix changes, and not only the load, the values and the quantities.
    """

    variables: np.ndarray
    build: Callable[[], Callable[[np.ndarray], Assembled]]
    random_matrix: bool
