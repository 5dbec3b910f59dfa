"""What a result holds for its quantities and stresses, beyond expansions. Format 1 has none of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
from scipy.special import ndtri

from glpatch.model.formula import Formula
from glpatch.model.model import Model
from glpatch.model.postprocessor import Extreme, Postprocessor
from glpatch.results.correction import Correction
from glpatch.results.review import Review


@dataclass(frozen=True)
class Tail:
    """The probability that a quantity lies beyond a limit.

    Attributes:
        interval: Holds the true probability, with 95% confidence. It covers the sampling and, as far
            as it is known, the surrogate's error and that of laws fitted to measurements, but not
            that of the meshes.
        checked: Whether true solves support the surrogate near this limit.
        doubt: Why the figure cannot be relied on, with what to do about it; None if it can.
        inputs: For each failure region, the likeliest first, its `share` of the probability and the
            `values` of the variables at its most likely point, the most unusual first.
        importance: Each variable's importance factor, the largest first. They add up to 1.
    """

    limit: float
    probability: float
    interval: tuple[float, float]
    checked: bool
    doubt: str | None = None
    inputs: tuple[dict, ...] = ()
    importance: dict[str, float] = field(default_factory=dict)

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Tail":
        """Invert `dataclasses.asdict`, after JSON has made lists of the tuples."""
        tuples: dict[str, Any] = {key: tuple(data[key]) for key in ("interval", "inputs")}
        return cls(**data | tuples)

    @property
    def beta(self) -> float:
        """The reliability index: the standard normal score that is passed with this probability."""
        return float(-ndtri(self.probability))


@dataclass(frozen=True)
class LimitCheck:
    """What the run found near one limit, in the upper tail of side * quantity.

    Attributes:
        side: 1 for the upper tail, and -1 for the lower.
        error: The largest misfit of the corrected surrogate at fresh solves; None if there were none.
        correction: Of side * quantity.
    """

    side: int
    tail: Tail
    error: float | None
    correction: Correction | None


@dataclass(frozen=True)
class MeshError:
    """The meshes' own error, as a root mean square over a few samples.

    Attributes:
        quantity: Its name, or None for u, whose error is relative.
        patch_share: How much of it refining the patches alone removes.
        order: Of convergence, if that was measured.
        converges: If not, the error is only the change that was seen.
        nominal: The value at the variables' medians: on these meshes, and extrapolated.
        probabilities: Each limit with its side, and its probability once the error is taken out.
    """

    quantity: str | None
    error: float
    patch_share: float
    order: float | None
    converges: bool
    nominal: tuple[float, float] | None
    probabilities: list[tuple[float, int, float]] = field(default_factory=list)


@dataclass
class Supplement:
    """Extremes and checks are kept by their quantity's name.

    Attributes:
        fields: The derived ones, by name.
        warnings: From the alarms.
        mesh_errors: Once `glpatch verify --mesh` has estimated them.
        review: What the nominal checks found, unless they were turned off.
        date: When the run ended, in ISO 8601.
        germs: After Monte Carlo, those of its samples, in order.
        unsolvable: The event that the problem has no solution, if that counts as a failure.
        vocabulary: As in `Derived`. Only a result of a case file in format 3 has one.
    """

    extremes: dict[str, Extreme] = field(default_factory=dict)
    fields: Mapping[str, Sequence[Postprocessor]] = field(default_factory=dict)
    germs: np.ndarray | None = None
    checks: dict[str, list[LimitCheck]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    mesh_errors: list[MeshError] = field(default_factory=list)
    formulas: dict[str, Formula] = field(default_factory=dict)
    vocabulary: Sequence[Postprocessor] = ()
    review: Review | None = None
    date: str | None = None
    unsolvable: Tail | None = None

    @classmethod
    def of(cls, model: Model, germs: np.ndarray | None) -> "Supplement":
        return cls(
            {part.name: part.extreme for part in model.quantities if part.extreme},
            model.derived.fields,
            germs,
            formulas={part.name: part.formula for part in model.quantities if part.formula},
            vocabulary=model.derived.vocabulary,
            date=datetime.now().astimezone().isoformat(timespec="seconds"),
        )
