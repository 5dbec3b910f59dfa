"""Keeping two runs from sharing one output, on file systems with or without locks.

The holder creates a lock file, and a small process of its own renews that file's time for as long as
the holder lives. A thread could not, since a factorisation keeps Python's interpreter for minutes. A
file that is not renewed belongs to a run that was killed. No two hosts' clocks are compared.
"""

import fcntl
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from glpatch.common.errors import InputError
from glpatch.common.files import beside, cannot_write
from glpatch.common.launcher import login_environment

_RENEWAL_SECONDS = 0.5
_STALE_SECONDS = 4.0
"""A lock that is not renewed for this long is void. Some file systems keep times to two seconds only."""
_DYING_SECONDS = 1.5
"""A run that has just been killed may keep its lock for this long, while its memory is freed."""
_POLL_SECONDS = 0.05
_RENEWER = """
import os, select, sys
path, lock, seconds = sys.argv[1], os.open(sys.argv[1], os.O_WRONLY), float(sys.argv[2])
while not select.select([0], [], [], seconds)[0]:
    try:
        os.utime(lock)
    except OSError:
        pass
if os.path.samestat(os.fstat(lock), os.stat(path)):
    os.unlink(path)
"""
"""Its input is a pipe from the holder, which closes however the holder ends."""


@contextmanager
def locked(output: Path) -> Iterator[None]:
    """Hold `output` for this process, or raise an `InputError` that names its living holder."""
    path = beside(output, "lock")
    with ExitStack() as held:
        try:
            lock = _create(path, output)
            held.callback(_release, path, lock)
            renewer = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _RENEWER, path, str(_RENEWAL_SECONDS)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=login_environment(),
                start_new_session=True,  # beyond the reach of Ctrl-C and Ctrl-Z
            )
        except OSError as error:
            raise cannot_write(output, error) from None
        held.enter_context(renewer)
        held.callback(renewer.kill)
        yield


def _create(path: Path, output: Path) -> int:
    """Return the descriptor of a new lock file."""
    while True:
        try:
            lock = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        except FileExistsError:
            _clear_if_void(path, output)
            continue
        with suppress(OSError):  # where locks work, they spare a second run the wait for a renewal
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with suppress(OSError):
            os.write(lock, f"process {os.getpid()} on {socket.gethostname()}".encode())
        return lock


def _release(path: Path, lock: int) -> None:
    with suppress(OSError):
        if os.path.samestat(os.fstat(lock), path.stat()):
            path.unlink()
    os.close(lock)


def _clear_if_void(path: Path, output: Path) -> None:
    """Watch another run's lock file until it is gone, or raise an error if that run lives."""
    started = time.monotonic()
    first_seen = None
    while True:
        try:
            with path.open("rb") as stream:  # opening it makes NFS fetch its time anew
                renewed = os.fstat(stream.fileno()).st_mtime_ns
                held = time.monotonic() > started + _DYING_SECONDS and _is_locked(stream.fileno())
                if held or first_seen not in (None, renewed):
                    holder = stream.read(200).decode(errors="replace") or "which is just starting"
                    raise InputError(
                        f"cannot write '{output}': another run is writing it ({holder}). "
                        "Wait for that run, or choose another output"
                    )
        except FileNotFoundError:
            if path.is_symlink():
                raise
            return
        first_seen = renewed
        if time.monotonic() > started + _STALE_SECONDS:
            path.unlink(missing_ok=True)
            return
        time.sleep(_POLL_SECONDS)


def _is_locked(descriptor: int) -> bool:
    """False proves nothing: the file system may have no locks, or keep them for each host apart."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
