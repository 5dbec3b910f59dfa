"""Form compilation that many ranks and jobs can share, with a cache that heals.

Each form has a folder of the cache. It is compiled in a private one, which is then renamed, so a folder is
whole or absent even where locks do not reach other nodes. One that is damaged later is compiled again.
"""

import fcntl
import hashlib
import json
import os
import shutil
import sysconfig
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import basix
import ffcx
import ufl
from dolfinx import fem, jit

from glpatch.common.errors import GlpatchError

# Nothing specific to one processor: the nodes of a cluster may differ and share the cache.
_FLAGS = ["-O2", "-g0", "-fno-math-errno"]
_MANIFEST = "checksums.json"
_ABANDONED_SECONDS = 86_400
"""A private folder of this age was left by a killed compilation."""

_sound: set[Path] = set()
"""The folders that this process has checked. Loading a truncated library would kill it."""


def compiled(form: Any) -> Any:
    return _cached(form.signature(), lambda options: fem.form(form, jit_options=options))


def evaluator(functional: Any) -> Callable[[], float]:
    """Compile a form with no arguments, and return a function that assembles it."""
    form = compiled(functional)
    return lambda: float(fem.assemble_scalar(form))


def _cached(signature: str, build: Callable[[dict[str, Any]], Any]) -> Any:
    """Call `build` with the options under which FFCx finds this form compiled, or compiles it."""

    def build_in(folder: Path) -> Any:
        return build({"cache_dir": folder, "cffi_extra_compile_args": _FLAGS})

    name = hashlib.sha256((signature + _toolchain()).encode()).hexdigest()[:32]
    folder = jit.get_options()["cache_dir"] / "glpatch" / name
    if (folder in _sound and (folder / _MANIFEST).exists()) or _is_whole(folder):
        with suppress(ImportError):  # as when a node with other system libraries compiled it
            return build_in(folder)
        _discard(folder)
    with _turn(folder):
        if _is_whole(folder):  # another rank has just compiled it
            with suppress(ImportError):
                return build_in(folder)
        return _compile(folder, build_in)


@cache
def _toolchain() -> str:
    """All else on which FFCx's name for a module depends, so that a folder holds just one."""
    python = [sysconfig.get_config_var(name) for name in ("SOABI", "CFLAGS")]
    versions = [library.__version__ for library in (ffcx, ufl, basix)]
    options = sorted(ffcx.get_options().items())
    return repr((python, versions, options, _FLAGS, jit.get_options()["cffi_debug"]))


def _checksums(folder: Path) -> dict[str, int]:
    return {path.name: zlib.crc32(path.read_bytes()) for path in folder.glob("libffcx*")}


def _is_whole(folder: Path) -> bool:
    _sound.discard(folder)
    with suppress(OSError, ValueError):
        if json.loads((folder / _MANIFEST).read_bytes()) == _checksums(folder):
            _sound.add(folder)
    return folder in _sound


@contextmanager
def _turn(folder: Path) -> Iterator[None]:
    """Let one rank compile while the others wait. Where there are no locks, each just compiles its own."""
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = folder.with_suffix(".lock").open("ab", buffering=0)
    except OSError as error:
        raise _unwritable(folder, error) from None
    with lock:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _compile(folder: Path, build_in: Callable[[Path], Any]) -> Any:
    for leftover in folder.parent.glob(f"{folder.name}.private*"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(leftover)
    try:
        with _private(folder) as holder:
            private = Path(holder, "form")
            built = build_in(private)
            for path in private.iterdir():
                if path.suffix == ".o":
                    path.unlink()
                elif path.suffix == ".c":  # FFCx only asks whether the source exists
                    path.write_bytes(b"")
            (private / _MANIFEST).write_text(json.dumps(_checksums(private)))
            if not _is_whole(folder):
                _discard(folder)
            with suppress(OSError):  # another node was first
                private.rename(folder)
            return built
    except Exception as error:
        compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC")).split()[0]
        if not shutil.which(compiler):
            raise GlpatchError(
                f"compiling forms needs a C compiler, and '{compiler}' was not found"
            ) from None
        if isinstance(error, OSError):
            raise _unwritable(folder, error) from None
        raise


def _private(folder: Path) -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(
        prefix=f"{folder.name}.private", dir=folder.parent, ignore_cleanup_errors=True
    )


def _discard(folder: Path) -> None:
    """Remove a folder in one step, so that no other process sees half of it."""
    with suppress(OSError), _private(folder) as holder:
        folder.rename(Path(holder, "damaged"))


def _unwritable(folder: Path, error: OSError) -> GlpatchError:
    return GlpatchError(
        f"cannot write compiled forms to {folder.parent}: {error.strerror}. "
        "Set XDG_CACHE_HOME to a writable folder"
    )
