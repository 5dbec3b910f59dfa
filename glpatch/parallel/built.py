"""What a rank has built for its patches, kept within bounds."""

import gc
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Protocol

MOST_MESHES = 100
"""The most solvers with a mesh. Each holds about eight MPI communicators, of MPICH's 2,048."""
_BYTES = 3_000_000_000
"""The most memory for solvers and factors. One that is larger by itself is still kept while in use."""
_ROTATING = 8
"""One entry in this many takes turns with those that do not fit."""
_COLLECT_EVERY = 16
"""Dropped entries between two runs of Python's collector, which frees those that are in a cycle."""


class Sized(Protocol):
    """Anything that can say how much memory it holds."""

    @property
    def bytes(self) -> int: ...


@dataclass
class _Entry:
    thing: Any
    meshes: int
    bytes: int = 0


class Built:
    """A cache of things that are costly to build and can be built again.

    A run sweeps through its patches many times in the same order. Dropping the oldest entry would then
    rebuild every patch in every sweep, so the first to come stay, and only the last few take turns.
    """

    def __init__(self, meshes: int = MOST_MESHES, memory: int = _BYTES) -> None:
        self._most_meshes = meshes
        self._most_bytes = memory
        self._entries: dict[Hashable, _Entry] = {}
        self._used: dict[Hashable, _Entry] = {}
        self._meshes = self._bytes = self._dropped = 0

    def get[T: Sized](self, key: Hashable, build: Callable[[], T], meshes: int = 0) -> T:
        """Return the thing under `key`. `meshes` counts those that it holds."""
        if (entry := self._entries.get(key)) is None:
            while self._meshes + meshes > self._most_meshes:
                self._drop([key for key, entry in self._entries.items() if entry.meshes])
            thing = build()
            entry = self._entries[key] = _Entry(thing, meshes)
            self._meshes += meshes
        self._used[key] = entry
        return entry.thing

    def forget(self, key: Hashable) -> None:
        """Drop the thing under `key`, if there is one."""
        if entry := self._entries.pop(key, None):
            self._used.pop(key, None)
            self._meshes -= entry.meshes
            self._bytes -= entry.bytes

    def trim(self) -> None:
        """Weigh what has been used since the last call, and drop other entries while there is too much."""
        for entry in self._used.values():
            self._bytes -= entry.bytes
            entry.bytes = entry.thing.bytes
            self._bytes += entry.bytes
        while self._bytes > self._most_bytes:
            if not (
                idle := [key for key, entry in self._entries.items() if entry.bytes and key not in self._used]
            ):
                break
            self._drop(idle)
        self._used = {}

    def _drop(self, keys: list[Hashable]) -> None:
        self.forget(keys[-max(1, len(keys) // _ROTATING)])
        self._dropped += 1
        if self._dropped % _COLLECT_EVERY == 0:
            gc.collect()
