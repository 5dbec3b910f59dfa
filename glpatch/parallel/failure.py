"""Reporting a failure once, and ending a job in which only some ranks know of it. Starts no MPI."""

import signal
import sys
import time
import traceback
from contextlib import suppress
from types import TracebackType

from glpatch.common.errors import GlpatchError, OutOfMemory
from glpatch.common.launcher import launched_as
from glpatch.common.text import printable

_HEAD_START = 3.0
"""The seconds that other ranks leave rank 0 to report a failure that they all have."""
_TURN, _TURNS = 0.1, 64
"""The seconds between two ranks' turns, in which the first ends the job, and the number of turns."""


def explained(error: BaseException) -> GlpatchError | None:
    """Return the error as users should see it, or None for a fault whose traceback matters."""
    if isinstance(error, MemoryError):
        return OutOfMemory("out of memory. Use coarser meshes, a looser tolerance or fewer ranks per node")
    if isinstance(error, KeyboardInterrupt):
        return GlpatchError(str(error) or "interrupted")
    return error if isinstance(error, GlpatchError) else None


def portable(error: BaseException, rank: int) -> GlpatchError:
    """Return an error that another rank can raise."""
    if known := explained(error):
        return type(known)(str(known))
    return GlpatchError(f"rank {rank} failed:\n{''.join(traceback.format_exception(error)).rstrip()}")


def status_of(error: BaseException) -> int:
    """Return the exit status that an error calls for."""
    return error.status if isinstance(error, GlpatchError) else 1


def mark_shared(error: BaseException) -> None:
    """Record that every rank raises this error, so that none is left waiting."""
    vars(error)["on_every_rank"] = True


def is_shared(error: BaseException) -> bool:
    """Say whether every rank is known to raise this error."""
    return "on_every_rank" in vars(error)


def report(error: BaseException, rank: int = 0) -> None:
    """Print an error on the standard error, with the `rank` that met it unless that is 0."""
    message = str(portable(error, rank))
    if rank and explained(error):
        message = f"rank {rank}: {message}"
    with suppress(OSError):  # the terminal may have hung up
        print(f"error: {printable(message)}", file=sys.stderr, flush=True)


def end_alone(error: BaseException) -> None:
    """Report an error that other ranks may not know of, and abort them. Returns if MPI joins no others."""
    mpi = sys.modules.get("mpi4py.MPI")
    world = mpi.COMM_WORLD if mpi and mpi.Is_initialized() else None
    joined = world is not None and world.size > 1
    rank, tasks = (world.rank, world.size) if world and joined else launched_as()
    if rank:
        time.sleep(_HEAD_START + _TURN * (rank % _TURNS))
    report(error, rank)
    time.sleep(_TURN / 2 if tasks > 1 else 0)  # for the launcher to pass the message on
    if world and joined:
        world.Abort(status_of(error))
    elif world is None and tasks > 1:
        signal.raise_signal(
            signal.SIGKILL
        )  # the others wait for it to join, and mpiexec overlooks a mere exit


def end_job_on_uncaught_error() -> None:
    """Keep a script that fails on one rank from waiting for ever in MPI's shutdown."""
    earlier = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if not is_shared(error):
            end_alone(error)
        elif sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0:
            earlier(kind, error, trace)

    sys.excepthook = hook
