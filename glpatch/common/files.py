"""Reading a file up to a limit, and writing one so that it is either whole or untouched."""

import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from glpatch.common.errors import GlpatchError, InputError

_INPUTS = (".toml", ".msh", ".xdmf", ".xmf", ".inp", ".med", ".e", ".exo", ".bdf", ".nas", ".py")


def read_limited(path: Path, limit: int, kind: str) -> bytes:
    """Return at most `limit` bytes, even of a file that never ends. `kind` names it in a message."""
    try:
        with path.open("rb") as stream:
            data = stream.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read the {kind}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"a {kind} is limited to {limit:,} bytes")
    return data


def beside(path: Path, purpose: str) -> Path:
    """Name a hidden working file in the folder where `path` really is."""
    target = path.resolve()
    return target.with_name(f".{target.name}.glpatch-{purpose}")


def _partial(path: Path) -> Path:
    """Processes that write the same file each have their own."""
    return beside(path, f"partial-{secrets.token_hex(4)}")


def remove_partials(path: Path) -> None:
    """Delete what killed writers of `path` have left. The caller knows that there is no living one."""
    stem = beside(path, "partial-")
    for partial in stem.parent.glob(f"{glob.escape(stem.name)}*"):
        with suppress(OSError):
            partial.unlink()


def cannot_write(path: Path, error: OSError) -> InputError:
    reason = "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror
    return InputError(f"cannot write '{path}': {reason}")


def require_writable(path: Path) -> None:
    """Fail now, rather than after the work, if `path` cannot or must not be written."""
    try:
        if path.exists() and (not path.is_file() or path.suffix.lower() in _INPUTS):
            raise InputError(
                f"cannot write '{path}': it is {'an input' if path.is_file() else 'not a plain'} file"
            )
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write '{path}': it is read-only")
        probe = _partial(path)
        try:
            probe.write_bytes(b"\0")
        finally:
            with suppress(OSError):
                probe.unlink()
    except OSError as error:
        raise cannot_write(path, error) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which then takes the place of `path` in one step."""
    partial = _partial(path)
    try:
        yield partial
        with partial.open("rb+") as stream:
            os.fsync(stream.fileno())
        partial.replace(path.resolve())
    except OSError as error:
        raise GlpatchError(
            f"cannot write '{path}': {error.strerror or error}. Any earlier file there is intact"
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_atomically(path: Path, data: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(data)
