"""Opening a file of ours, and storing arrays and JSON in it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from glpatch.chaos.terms import Term
from glpatch.common.errors import InputError
from glpatch.common.hdf5 import reading_hdf5

FORMAT_VERSION = 3
_DAMAGE = (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError)
"""What h5py and the decoding of its arrays raise for a damaged file."""


def is_foreign(path: Path) -> bool:
    """Say whether `path` is a sound HDF5 file of some other program, such as the data of an XDMF mesh."""
    try:
        with reading_hdf5(path) as file:
            return _is_foreign(file)
    except InputError:
        raise
    except _DAMAGE:
        return False


def _is_foreign(file: h5py.File) -> bool:
    """The attributes' strings have no checksum, so a file with our layout is ours whatever they say."""
    has_layout = "run" in file and all(name in file.attrs for name in ("format", "format_version", "kind"))
    return not has_layout and str(file.attrs.get("format")) != "glpatch"


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError(f"there is no file '{path}'")
    if path.suffix.lower() == ".toml":
        raise InputError(
            f"'{path}' is a case file, and this needs a result. Solve it with `glpatch run {path}`, "
            f"and then give '{path.stem}.h5' in its place"
        )
    try:
        with reading_hdf5(path) as file:
            if _is_foreign(file):
                raise InputError(f"'{path}' was not written by glpatch")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"'{path}' has format version {version}, newer than the {FORMAT_VERSION} "
                    "that this glpatch reads. Upgrade glpatch"
                )
            if file.attrs["format"] != "glpatch" or file.attrs["kind"] not in ("result", "checkpoint"):
                raise ValueError("its attributes are garbled")
            yield file
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"'{path}' is damaged or is not a glpatch file ({error})") from None


def put(group: h5py.Group, **entries: Any) -> None:
    """Store arrays with a checksum, and anything else as the bytes of its JSON."""
    for name, value in entries.items():
        if not isinstance(value, np.ndarray):
            value = np.frombuffer(json.dumps(value).encode(), np.uint8)
        if value.size:
            rows = min(len(value), max(1, (1 << 22) // value[0].nbytes))
            group.create_dataset(name, data=value, chunks=(rows, *value.shape[1:]), fletcher32=True)
        else:
            group.create_dataset(name, data=value)


def get_json(group: h5py.Group, name: str) -> Any:
    return json.loads(group[name][()].tobytes())


def put_terms(group: h5py.Group, terms: list[Term] | None) -> None:
    if terms:
        put(group, terms=terms)


def get_terms(group: h5py.Group) -> list[Term] | None:
    return list(map(tuple, get_json(group, "terms"))) if "terms" in group else None
