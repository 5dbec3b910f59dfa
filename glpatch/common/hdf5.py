"""Reading HDF5 files that are open elsewhere, damaged, or on a file system with no locks."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from glpatch.common.errors import InputError

_HEAP_SIGNATURE = b"GCOL\x01"
_HEAP_ALIGNMENT = 8
_BEFORE_SIZE = 8
"""The bytes before the size, in the header of a global heap and in that of each of its objects."""


class _CheckedStream(io.BufferedReader):
    """Checks each global heap as HDF5 reads it.

    These heaps hold the strings. They have no checksum, and HDF5 walks one with a wrong size for ever.

    Attributes:
        size_bytes: The width of a size in this file.
    """

    size_bytes = 8

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer)
        if bytes(memoryview(buffer)[: len(_HEAP_SIGNATURE)]) == _HEAP_SIGNATURE and not self._is_sound(start):
            raise OSError(f"the global heap at byte {start} is damaged")
        return count

    def _is_sound(self, start: int) -> bool:
        """Say whether the objects of the heap at `start` fill it exactly."""
        header = _aligned(_BEFORE_SIZE + self.size_bytes)
        end = start + self._header_at(start)[1]
        if not start + header <= end <= os.fstat(self.fileno()).st_size:
            return False
        position = start + header
        while position + header <= end:
            number, size = self._header_at(position)
            if number == 0:  # the free space, whose size counts its header
                return position + size == end
            position += header + _aligned(size)
        return position <= end

    def _header_at(self, position: int) -> tuple[int, int]:
        """Return the object's number and the size that a header holds."""
        header = os.pread(self.fileno(), _BEFORE_SIZE + self.size_bytes, position)
        return int.from_bytes(header[:2], "little"), int.from_bytes(header[_BEFORE_SIZE:], "little")


def _aligned(size: int) -> int:
    return size + -size % _HEAP_ALIGNMENT


@contextmanager
def reading_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file through a Python stream, on which HDF5 takes no lock whatever its settings say.

    A file that cannot be read just now is an `InputError`. A missing or damaged one is an `OSError`.
    """
    try:
        stream = _CheckedStream(io.FileIO(path))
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
            stream.size_bytes = file.id.get_create_plist().get_sizes()[1]
            yield file
