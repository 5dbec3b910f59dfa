"""The process's memory: refusing work that cannot fit, before the libraries abort or hang on it."""

import ctypes
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from math import inf
from pathlib import Path

from glpatch.common.errors import OutOfMemory

_PER_CELL, _PER_ENTRY = 100, 30
"""The bytes to build and assemble a mesh, for a cell and for each entry of its matrix. These are the least
that were measured over shapes and degrees, so that nothing is refused that would fit."""
_RESERVED = 2.2
"""The address space that is reserved meanwhile, over the memory that is used."""
_CGROUP_FILES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}
"""By controller, in versions 2 and 1: the file with the limit, and the entry of memory.stat that counts."""
_ALLOCATOR = {-3: 32 << 20, -1: 128 << 20}
"""glibc's M_MMAP_THRESHOLD and M_TRIM_THRESHOLD, by their numbers."""


def reuse_freed_memory() -> None:
    """Have the allocator keep arrays of moderate size when they are freed, in the whole process.

    By default it returns them to the kernel, and touching them anew can take a third of a small run.
    """
    with suppress(OSError, AttributeError):  # another C library
        for setting, size in _ALLOCATOR.items():
            ctypes.CDLL(None).mallopt(setting, size)


def _entry(path: Path, name: str) -> int:
    """Return the bytes in one line of a kernel's table."""
    found = re.search(rf"^{name}:?\s+(\d+)( kB)?", path.read_text(), re.MULTILINE)
    if found is None:
        raise ValueError(name)
    return int(found[1]) * (1024 if found[2] else 1)


def _left_in_cgroups() -> Iterator[int]:
    """Yield what each limit of a container or a batch job leaves."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controller, group = line.split(":", 2)
        if controller in _CGROUP_FILES:
            limit, used = _CGROUP_FILES[controller]
            own = Path(group.lstrip("/"))
            for folder in (Path("/sys/fs/cgroup", controller, part) for part in (own, *own.parents)):
                with suppress(OSError, ValueError):
                    yield int((folder / limit).read_text()) - _entry(folder / "memory.stat", used)


def free_memory() -> float:
    """Return the bytes that this process may still use, or infinity where the system does not say."""
    left = [inf]
    with suppress(OSError, ValueError):
        left.append(sum(_entry(Path("/proc/meminfo"), name) for name in ("MemAvailable", "SwapFree")))
        left += _left_in_cgroups()
    return min(left)


def free_address_space() -> float:
    """Return the bytes that `ulimit -v` still allows."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY:
        with suppress(OSError, ValueError):
            return limit - _entry(Path("/proc/self/status"), "VmSize")
    return inf


def require_memory(needed: float, work: str, advice: str, reserved: float = 1) -> None:
    """Refuse `work` that uses `needed` bytes, and reserves `reserved` times as many, if they are not free."""
    limits = [
        (needed, free_memory(), "are free"),
        (needed * reserved, free_address_space(), "are left under `ulimit -v`"),
    ]
    for wanted, left, words in limits:
        if wanted > left:
            raise OutOfMemory(
                f"out of memory: {work} needs at least {wanted / 1e9:.1f} GB, "
                f"and {max(left, 0) / 1e9:.1f} GB {words}. {advice}"
            )


def require_mesh_memory(cells: int, unknowns_per_cell: int = 3) -> None:
    """Refuse a mesh that is too large to build and assemble."""
    needed = cells * (_PER_CELL + _PER_ENTRY * unknowns_per_cell**2)
    if needed > 1e7:  # a thousand small patches need not each ask the kernel
        require_memory(needed, f"a mesh of {cells:,} cells", "Use fewer cells or more memory", _RESERVED)
