"""A patch solver that is a separate program."""

import json
import os
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from glpatch.common.arguments import real
from glpatch.common.errors import InputError, SolveError
from glpatch.common.launcher import login_environment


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
        self._command, self._timeout = [os.fspath(word) for word in command], timeout

    def __call__(self, parameters: dict[str, float], interface: np.ndarray, trace: np.ndarray) -> Any:
        request = {"parameters": parameters, "interface": interface.tolist(), "trace": trace.tolist()}
        with TemporaryFile() as given, TemporaryFile() as output, TemporaryFile() as errors:
            given.write(json.dumps(request).encode())
            given.seek(0)
            problem = self._run(given, output, errors)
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

    def _run(self, given: Any, output: Any, errors: Any) -> str | None:
        """Return what went wrong, if anything did."""
        try:
            process = subprocess.Popen(
                self._command,
                stdin=given,
                stdout=output,
                stderr=errors,
                env=login_environment(),  # or an MPI program would take itself for one of our ranks
                process_group=0,
            )
        except OSError as error:
            raise InputError(f"cannot start '{self._command[0]}': {error.strerror}") from None
        try:
            process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            return f"passed its time limit of {self._timeout:g} s"
        finally:
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)  # with whatever it has started
                process.wait()
        return f"ended with status {process.returncode}" if process.returncode else None
