"""A run's settings: the case file's [solver] table, the flags and the keywords of `solve`."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from glpatch.common.validation import Count, Number, Positive, Table

_WHOLE = ("monolithic", "monte-carlo", "reliability")


class Options(Table):
    """docs/running.md says what each one means."""

    tolerance: Annotated[Number, Field(ge=1e-12, lt=1)] = 1e-4
    seed: Annotated[Count, Field(ge=0, lt=2**63)] = 0
    method: Literal["global-local", "paper", "monolithic", "monte-carlo", "reliability"] = "global-local"
    unsolvable: Literal["error", "failure"] = "error"
    relaxation: Positive | None = None
    """None stands for Aitken's factor in the published method, and otherwise for Anderson's acceleration."""
    aitken_bounds: tuple[Positive, Positive] | None = None
    iterations: Annotated[Count, Field(ge=1)] | None = None
    checkpoint_seconds: Annotated[Number, Field(ge=0)] = 600
    global_solver: Literal["auto", "direct", "multigrid"] = "auto"
    global_ranks: Annotated[Count, Field(ge=1)] | None = None
    max_iterations: Annotated[Count, Field(ge=1)] = 200
    max_samples: Annotated[Count, Field(ge=16, le=1 << 20)] = 8192
    max_solves: Annotated[Count, Field(ge=1)] | None = None
    max_seconds: Positive | None = None
    theta: Annotated[Number, Field(ge=0, le=1)] = 0.5
    sampling_factor: Annotated[Number, Field(gt=0, le=10)] = 0.1
    stagnation: Positive = 0.1
    overfitting: Positive = 0.1
    margin: Literal["reduced", "full"] = "reduced"
    validation: Literal["leave-one-out", "k-fold"] = "leave-one-out"
    folds: Annotated[Count, Field(ge=2)] = 10
    patches: Literal["drawn", "auto"] = "drawn"
    checks: StrictBool = True
    petsc_options: dict[str, Any] = {}
    """For SNES, by name without the dash. `true` stands for an option that takes no value."""

    @classmethod
    def overridden(cls, table: dict[str, Any], flags: dict[str, Any]) -> Self:
        """Apply flags over a case's table. A chosen method drops the settings that it has no use for."""
        if flags.get("method") in _WHOLE:
            table = {key: value for key, value in table.items() if key not in ("iterations", "relaxation")}
        return cls.checked(table | flags)

    @field_validator("relaxation", mode="before")
    @classmethod
    def _aitken(cls, value: Any) -> Any:
        if isinstance(value, str) and value.strip()[:1].isalpha():
            if value.strip().lower() != "aitken":
                raise ValueError(f"must be 'aitken' or a number, not '{value}'")
            return None
        return value

    @field_validator("petsc_options")
    @classmethod
    def _plain_options(cls, given: dict[str, Any]) -> dict[str, Any]:
        options = {name.removeprefix("-"): True if value is None else value for name, value in given.items()}
        for name, value in options.items():
            if not re.fullmatch(r"[a-z][a-z0-9_]{0,200}", name):
                raise ValueError(f"'{name}' is not the name of a PETSc option, such as snes_linesearch_type")
            if not isinstance(value, bool | int | float | str):
                raise ValueError(f"the value of '{name}' must be a number, a string, true or false")
        return options

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.aitken_bounds and self.aitken_bounds[0] > self.aitken_bounds[1]:
            raise ValueError("aitken_bounds must be [lower, upper]")
        if self.method in _WHOLE and (self.iterations or self.relaxation):
            raise ValueError(f"iterations and relaxation do not apply to the method '{self.method}'")
        if self.method == "paper" and self.unsolvable == "failure":
            raise ValueError("unsolvable = \"failure\" does not apply to the method 'paper'")
        return self
