"""Settings that PETSc takes only through its table of options."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager

from petsc4py import PETSc

PREFIX = "glpatch_"
SNES_PREFIX = PREFIX + "nonlinear_"


@contextmanager
def petsc_options(settings: Mapping[str, object]) -> Iterator[None]:
    """Offer settings to the solvers that have the `PREFIX`, unless PETSC_OPTIONS gives others."""
    options = PETSc.Options(PREFIX)
    ours = [name for name in settings if name not in options]
    for name in ours:
        options[name] = settings[name]
    try:
        yield
    finally:
        for name in ours:  # or PETSc warns at exit of those that it did not use
            del options[name]


type Settings = Mapping[str, bool | int | float | str | None]
"""PETSc's options by their names, without the leading dash. None stands for an option that takes no value."""

_chosen: Settings = {}


@contextmanager
def using_snes_options(settings: Settings) -> Iterator[None]:
    """Make these the user's options of the Newton solvers that are used inside."""
    global _chosen
    earlier = _chosen
    _chosen = settings
    try:
        yield
    finally:
        _chosen = earlier


def snes_options() -> Settings:
    """Return the user's options for SNES: the run's `petsc_options`, and the `-snes_...` of PETSC_OPTIONS."""
    database = PETSc.Options()
    names = [name for name in database.getAll() if name.startswith("snes_")]
    settings = {**_chosen, **{name: database.getString(name) or None for name in names}}
    # A monitor would take the word "true" or "false" for the name of a viewer.
    return {
        name: None if value is True else value
        for name, value in settings.items()
        if not (value is False and only_prints(name))
    }


def offered(settings: Settings) -> AbstractContextManager[None]:
    """Offer settings to the solvers that have the `SNES_PREFIX`. PETSc reads some only while it solves."""
    own = SNES_PREFIX.removeprefix(PREFIX)
    return petsc_options({own + name: value for name, value in settings.items()})


def only_prints(option: str) -> bool:
    """Say whether an option only asks for output."""
    return any(word in option for word in ("monitor", "view", "converged_reason"))
