"""How a model was stated, for the checks that rank 0 makes of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:  # reading a result needs none of these
    from glpatch.case.region import CaseRegion
    from glpatch.mesh.footprint import Footprint
    from glpatch.mesh.mortar import Coupling


@dataclass(frozen=True)
class Outline:
    """The regions' equations as expressions, and how the patches lie. It reaches other ranks as None.

    Attributes:
        regions: The domain first. Each returns its equation, or None if that cannot be put in expressions.
        footprints: One for each patch, like `couplings` and `boxes`.
        boxes: The corners (2, dimension) that a patch asked for, if it was cut from the domain by a box.
    """

    regions: Sequence[Callable[[], "CaseRegion | None"]]
    footprints: Sequence["Footprint"]
    couplings: Sequence["Coupling"]
    boxes: Sequence[np.ndarray | None]

    def __reduce__(self) -> tuple[Any, ...]:
        return _nothing, ()


def _nothing() -> None:
    return None
