"""The patches that a run places itself, and the table in which a result's copy of the case records them."""

import base64
import zlib
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from glpatch.case.linearisation import Uniform
from glpatch.common.errors import InputError
from glpatch.common.validation import Number, Table

_OWNERS = np.dtype("<u2")


class _PlacedTable(Table):
    level: Number
    slope: Number
    owners: str


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the domain's true law is solved.

    Attributes:
        state: About which the law is linearised elsewhere.
        owners: For each cell of the domain's mesh as it was read, the number of its patch from 1, or 0.
            A drawn patch keeps its cells, whatever this says.
    """

    HEADING: ClassVar[str] = "\n[placed]\n"
    state: Uniform
    owners: np.ndarray

    @classmethod
    def read(cls, data: dict[str, Any], cells: int) -> Self:
        """Read the table [placed], for a mesh of so many `cells`."""
        table = _PlacedTable.checked(data, "placed")
        size = cells * _OWNERS.itemsize
        try:
            packed = zlib.decompressobj().decompress(base64.b64decode(table.owners), size + 1)
        except (ValueError, zlib.error):
            packed = b""
        if len(packed) != size:
            raise InputError("placed: a run wrote this table for another mesh. Remove it")
        return cls(Uniform(table.level, table.slope), np.frombuffer(packed, _OWNERS).astype(int))

    @property
    def table(self) -> str:
        """The text to append to a case file."""
        owners = base64.b64encode(zlib.compress(self.owners.astype(_OWNERS).tobytes())).decode()
        return (
            f'{self.HEADING}level = {self.state.level!r}\nslope = {self.state.slope!r}\nowners = "{owners}"\n'
        )

    @property
    def groups(self) -> dict[str, np.ndarray]:
        """The cells of each patch, by its name."""
        return {f"auto {i}": np.flatnonzero(self.owners == i) for i in np.unique(self.owners) if i}
