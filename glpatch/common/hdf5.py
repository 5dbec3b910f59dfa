"""Reading HDF5 files that are open elsewhere, or on a file system with no locks."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from glpatch.common.errors import InputError


@contextmanager
def reading_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file through a Python stream, on which HDF5 takes no lock whatever its settings say.

    A file that cannot be read just now is an `InputError`. A missing or damaged one is an `OSError`.
    """
    try:
        stream = path.open("rb")
    except PermissionError as error:
        raise InputError(f"cannot read '{path}': {error.strerror}") from None
    with stream:
        try:
            file = h5py.File(stream, "r")
        except OSError as error:
            if "already open for write" not in str(error):
                raise
            raise InputError(
                f"cannot read '{path}': another program has it open for writing. Close it there; "
                "if that program was killed, `h5clear -s` removes its mark"
            ) from None
        with file:
            yield file
