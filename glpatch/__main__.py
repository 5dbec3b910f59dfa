"""The `glpatch` program."""

import faulthandler
import gc
import os
import sys

from glpatch.cli import main
from glpatch.common.memory import reuse_freed_memory

_STANDARD_ERROR = 2


def start() -> None:
    # The libraries' million objects live to the end. Searching them for garbage takes a tenth of a short run.
    gc.set_threshold(100_000)
    reuse_freed_memory()
    # PETSc would answer SIGTERM with a crash report. A real crash shows where it was in Python instead.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    faulthandler.enable(file=_STANDARD_ERROR)
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    start()
