"""What a result knows of the run that made it."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Step:
    """One entry of the history.

    Attributes:
        distance: How far the global step moved the traces; for the reference methods, the estimated error.
        error: The checked error, if this step was checked.
        solves: The patch solves so far.
        samples: For each patch, like `terms` and `flux_terms`.
        global_solves: The back-substitutions so far with the global operator of the loop.
    """

    iteration: int
    distance: float
    relaxation: float | None = None
    error: float | None = None
    solves: int = 0
    samples: list[int] = field(default_factory=list)
    terms: list[int] = field(default_factory=list)
    flux_terms: list[int] = field(default_factory=list)
    global_solves: int = 0


@dataclass(frozen=True)
class PatchRecord:
    """`variables` are the numbers of those that the patch depends on directly."""

    name: str
    variables: list[int]
    solves: int


@dataclass(frozen=True)
class QuantityRecord:
    """`error` is the checked one, and `tolerance` the one asked for, both in the quantity's own units.

    `allowed` is the probability that each of its limits may have.
    """

    name: str
    limits: list[float]
    error: float | None
    lower_limits: list[float] = field(default_factory=list)
    tolerance: float | None = None
    unit: str = ""
    allowed: float | None = None


@dataclass(frozen=True)
class Record:
    """The facts of a run. A field that format 1 lacks has a default.

    Attributes:
        shortfall: Why the tolerance was not reached, if it was not.
        errors: The checked relative error in each region, or None if the run stopped before a check.
        options: The settings, by their names in a case file.
        seconds: Rank 0's wall time, by activity.
        versions: Of glpatch and its libraries.
        notes: What the user should know about the model and the run.
        scripted: Whether the problem came from Python, and so has no case file.
        refinable: Whether `verify --mesh` can refine its patches, as it cannot those of another solver.
    """

    title: str
    converged: bool
    shortfall: str | None
    errors: list[float] | None
    options: dict[str, Any]
    patches: list[PatchRecord]
    quantities: list[QuantityRecord]
    history: list[Step]
    seconds: dict[str, float]
    ranks: int
    versions: dict[str, str]
    notes: list[str] = field(default_factory=list)
    scripted: bool = False
    refinable: bool = True

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Record":
        """Invert `dataclasses.asdict`."""
        lists = {"patches": PatchRecord, "quantities": QuantityRecord, "history": Step}
        entries: dict[str, Any] = {key: [kind(**row) for row in data[key]] for key, kind in lists.items()}
        return cls(**data | entries)

    @property
    def tolerance(self) -> float:
        return self.options["tolerance"]

    @property
    def method(self) -> str:
        return self.options["method"]

    @property
    def solves(self) -> int:
        return sum(patch.solves for patch in self.patches)
