"""Form compilation that many ranks and jobs can share, and that survives being killed."""

import fcntl
import os
import shutil
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dolfinx import fem, jit

from glpatch.common.errors import GlpatchError

# Nothing specific to one processor: the nodes of a cluster may differ and share the cache.
_FLAGS = ["-O2", "-g0", "-fno-math-errno"]


@contextmanager
def _compiler(key: str) -> Iterator[dict[str, Any]]:
    """Lock one folder of the cache, so that one rank compiles and the others find its work."""
    directory = jit.get_options()["cache_dir"] / "glpatch" / key
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock = (directory / "lock").open("ab", buffering=0)
    except OSError as error:
        raise GlpatchError(
            f"cannot write compiled forms to {directory}: {error.strerror}. "
            "Set XDG_CACHE_HOME to a writable folder"
        ) from None
    with lock:
        with suppress(OSError):  # some network file systems have no locks; FFCx then waits by itself
            fcntl.flock(lock, fcntl.LOCK_EX)
            names = set(os.listdir(directory))
            for name in names:
                if name.endswith(".c") and f"{name}.cached" not in names:  # left by a killed compilation
                    (directory / name).unlink()
        try:
            yield {"cache_dir": directory, "cffi_extra_compile_args": _FLAGS, "timeout": 120}
        except TimeoutError as error:
            raise GlpatchError(str(error)) from None
        except Exception:
            compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC")).split()[0]
            if not shutil.which(compiler):
                raise GlpatchError(
                    f"compiling forms needs a C compiler, and '{compiler}' was not found"
                ) from None
            raise


def compiled(form: Any) -> Any:
    with _compiler(form.signature()[:16]) as options:
        return fem.form(form, jit_options=options)


def compiled_expression(expression: Any, reference_points: Any) -> Any:
    with _compiler("expressions") as options:
        return fem.Expression(expression, reference_points, jit_options=options)


def evaluator(functional: Any) -> Callable[[], float]:
    """Compile a form with no arguments, and return a function that assembles it."""
    form = compiled(functional)
    return lambda: float(fem.assemble_scalar(form))
