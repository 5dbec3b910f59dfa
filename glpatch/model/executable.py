"""A patch solver that is a separate program."""

import json
import os
import signal
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np

from glpatch.common import signals
from glpatch.common.arguments import real
from glpatch.common.errors import InputError, SolveError
from glpatch.common.launcher import login_environment

_OUTPUT_BYTES = 256_000_000
"""What one solve may print on both streams together. It holds a field of ten million unknowns."""
_POLL_SECONDS = 0.02
_GRACE_SECONDS = 0.3
"""The time between SIGTERM and SIGKILL. Open MPI leaves a rank only a second for this and its checkpoint."""
_GUARD = "trap '' TERM; read _; kill -s KILL 0"
"""Kills its process group when its input, a pipe from this process, closes."""


class Executable:
    """Runs a program for each solve, with a JSON request on its input and a JSON answer on its output.

    Args:
        command: The program and its arguments. No shell is involved.
        timeout: The seconds that one solve may take.
    """

    def __init__(self, command: Sequence[str | os.PathLike[str]], timeout: float = 3600) -> None:
        words = isinstance(command, Sequence) and all(isinstance(w, str | os.PathLike) for w in command)
        if isinstance(command, str) or not words or not command or not real("timeout", timeout) > 0:
            raise InputError('Executable needs a list, as in ["./solver", "--fast"], and a positive timeout')
        self._command = [os.fspath(word) for word in command]
        self._timeout = timeout

    def __call__(self, parameters: dict[str, float], interface: np.ndarray, trace: np.ndarray) -> Any:
        request = {"parameters": parameters, "interface": interface.tolist(), "trace": trace.tolist()}
        with TemporaryFile() as given, TemporaryFile() as output, TemporaryFile() as errors:
            given.write(json.dumps(request).encode())
            given.seek(0)
            problem = run_program(self._command, given, output, errors, self._timeout)
            output.seek(0)
            if problem is None:
                with suppress(ValueError):
                    return json.loads(output.read())
                output.seek(0)
                problem = f"printed no valid JSON (it began {output.read(80).decode(errors='replace')!r})"
            errors.seek(max(0, errors.seek(0, os.SEEK_END) - 2000))
            tail = errors.read().decode(errors="replace").strip()
        raise SolveError(
            f"'{self._command[0]}' {problem}" + f". Its standard error ends:\n{tail}" * bool(tail)
        )


def run_program(
    command: Sequence[str],
    given: IO[bytes] | int,
    output: IO[bytes],
    errors: IO[bytes],
    timeout: float,
    folder: Path | None = None,
) -> str | None:
    """Run a program in `folder`, on these three streams. Return what went wrong, if anything did.

    It ends with this process, and when a signal stops the run.
    """
    with _guarded_group() as group:
        try:
            process = subprocess.Popen(
                command,
                stdin=given,
                stdout=output,
                stderr=errors,
                cwd=folder,
                env=login_environment(),  # or an MPI program would take itself for one of our ranks
                process_group=group,
            )
        except OSError as error:
            signals.heed()  # a signal to the whole job may have ended the guard before it had a group
            raise InputError(f"cannot start '{command[0]}': {error.strerror}") from None
        try:
            return _wait(process, {output, errors}, timeout)
        finally:
            if process.returncode != 0:
                _end(process, group)


def _wait(process: subprocess.Popen[bytes], streams: set[IO[bytes]], timeout: float) -> str | None:
    deadline = time.monotonic() + timeout
    while True:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)
        if sum(os.fstat(stream.fileno()).st_size for stream in streams) > _OUTPUT_BYTES:
            return f"printed more than the limit of {_OUTPUT_BYTES // 1_000_000} MB"
        if process.returncode == 0:
            return None
        signals.heed()  # before its status, since a batch system signals the program too
        if process.returncode is not None:
            return f"ended with status {process.returncode}"
        if time.monotonic() > deadline:
            return f"passed its time limit of {timeout:g} s"


@contextmanager
def _guarded_group() -> Iterator[int]:
    """Yield a new process group, whose members are killed if this process dies, even by SIGKILL."""
    command = ["/bin/sh", "-c", _GUARD]
    with subprocess.Popen(command, stdin=subprocess.PIPE, env={}, process_group=0) as guard:
        try:
            yield guard.pid
        finally:
            guard.kill()


def _end(process: subprocess.Popen[bytes], group: int) -> None:
    """End a program and whatever it has started. SIGTERM lets a wrapper end what runs elsewhere."""
    os.killpg(group, signal.SIGTERM)
    with suppress(subprocess.TimeoutExpired):
        process.wait(_GRACE_SECONDS)
    os.killpg(group, signal.SIGKILL)
    process.kill()  # it may have left the group
    process.wait()
