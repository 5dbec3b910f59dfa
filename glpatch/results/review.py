"""What the solve at the variables' medians showed of the model. A file holds it as plain data."""

from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Resultant:
    """What one load, source or support puts into the body.

    Attributes:
        values: A force along each of the review's `axes`, or one inflow.
    """

    name: str
    kind: Literal["load", "support"]
    values: list[float]


@dataclass(frozen=True)
class Cover:
    """What a patch really replaces.

    Attributes:
        box: The lower and the upper corner of its mesh.
        volume: Of its material, with the section's weight.
        inherited: The conditions that act on its part of the domain's boundary.
        new_area: Of the surfaces that the domain lacks, such as a hole's.
        on_new: The conditions that act on those.
    """

    patch: str
    box: list[list[float]]
    volume: float
    inherited: list[str]
    new_area: float
    on_new: list[str]


@dataclass(frozen=True)
class Estimate:
    """How a quantity's nominal value would change in cells of one degree more.

    Attributes:
        size: What the change is to be compared with, if the quantity does not vary.
        region: The one whose mesh causes most of the change.
        corner: The singular point at which the quantity is read, if it is at one.
    """

    nominal: float
    change: float
    size: float
    region: str
    corner: list[float] | None = None


@dataclass(frozen=True)
class Truncation:
    """How the quantities would change if the laws of some patches went on beyond their interfaces.

    Attributes:
        boxes: For each such patch, the corners of a box beyond which its law is nearly the domain's.
        changes: By quantity.
    """

    boxes: dict[str, list[list[float]]]
    changes: dict[str, float]


@dataclass
class Review:
    """The findings of the nominal checks.

    Attributes:
        axes: Name the columns of the resultants.
        estimates: By quantity.
        settled: Whether the iteration for them converged. If not, the errors may be larger.
        locking: Whether the error is one that no refinement of a few cells would mend.
        warnings: Those that hold whatever the quantities' deviations are.
        notes: What could not be checked.
    """

    axes: list[str] = field(default_factory=list)
    resultants: list[Resultant] = field(default_factory=list)
    covers: list[Cover] = field(default_factory=list)
    estimates: dict[str, Estimate] = field(default_factory=dict)
    settled: bool = True
    locking: bool = False
    truncation: Truncation | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Review":
        """Invert `dataclasses.asdict`."""
        parts: dict[str, Any] = {
            "resultants": [Resultant(**row) for row in data["resultants"]],
            "covers": [Cover(**row) for row in data["covers"]],
            "estimates": {name: Estimate(**row) for name, row in data["estimates"].items()},
            "truncation": data["truncation"] and Truncation(**data["truncation"]),
        }
        return cls(**data | parts)
