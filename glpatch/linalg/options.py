"""Settings that PETSc takes only through its table of options."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

PREFIX = "glpatch_"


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
