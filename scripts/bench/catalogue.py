"""The problems that the parts `peers` and `compare` run."""

import shutil
import sys
import tomllib
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from bench import cases, coupled_cases, rail
from bench.processes import ROOT, timed

type Writer = Callable[[Path], Path]
"""Writes a problem's files in a folder, and returns its case file or script."""

_EXAMPLES = ROOT / "glpatch/examples"
_DEFAULT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Problem:
    """A case file or a script, and how it is run.

    Attributes:
        tolerance: None leaves it to the file.
        samples: The full solves that measure the true error.
        coarse: A small problem with the same forms, on which they are compiled.
        on_request: It is so costly that only its exact name selects it.
    """

    name: str
    write: Writer
    tolerance: float | None = None
    samples: int = 32
    coarse: Writer | None = None
    on_request: bool = False

    def tolerance_of(self, path: Path) -> float:
        """Return the tolerance to which the written case file is run."""
        solver = tomllib.loads(path.read_text("utf-8")).get("solver", {})
        return self.tolerance or solver.get("tolerance", _DEFAULT_TOLERANCE)


def meshed(folder: Path, name: str, script: str) -> Path:
    """Return the mesh of a Gmsh script. Its name holds the script's checksum, and it is made once."""
    path = folder / f"{name}.{zlib.crc32(script.encode()):08x}.msh"
    if not path.exists():
        path.with_suffix(".geo").write_text(script, encoding="utf-8")
        timed("-m", "bench.meshing", path.with_suffix(".geo"))
    return path


def _text(name: str, text: str, folder: Path) -> Path:
    path = folder / f"{name}.toml"
    path.write_text(text, encoding="utf-8")
    return path


def _rail(kind: str, size: float, folder: Path) -> Path:
    mesh = meshed(folder, "rail", rail.geometry(size))
    return _text(f"rail-{kind}-{size:g}", rail.case(kind, mesh.name), folder)


def _rivets(folder: Path) -> Path:
    mesh = meshed(folder, "rivets", coupled_cases.rivets_geometry())
    return _text("rivets", coupled_cases.rivets(mesh.name), folder)


def _example(name: str, folder: Path) -> Path:
    copy = shutil.copytree(_EXAMPLES, folder / "examples", dirs_exist_ok=True)
    return copy / name


def _plain(
    name: str, text: str, tolerance: float, samples: int = 32, like: str = "", on_request: bool = False
) -> Problem:
    coarse = partial(_text, f"{name}-coarse", like) if like else None
    return Problem(name, partial(_text, name, text), tolerance, samples, coarse, on_request)


def problems() -> Iterator[Problem]:
    """Yield them all, the costly ones first, so that two jobs end at about the same time."""
    for name, kind, size, tolerance, samples in [
        ("rail-large", "elastic", rail.FINE_SIZE, 1e-4, 0),
        ("rail-plastic", "plastic", rail.SIZE, 1e-3, 8),
        ("rail-elastic", "elastic", rail.SIZE, 1e-4, 8),
        ("rail-nominal", "nominal", rail.SIZE, None, 0),
    ]:
        write, coarse = partial(_rail, kind, size), partial(_rail, kind, rail.COARSE_SIZE)
        yield Problem(name, write, tolerance, samples, coarse, on_request=size != rail.SIZE)
    yield _plain("cookies", coupled_cases.cookies(), 1e-4, like=coupled_cases.cookies(20))
    yield _plain("array1024", cases.array(32), 1e-4, 16, cases.array(2), on_request=True)
    yield _plain("array256", cases.array(16), 1e-4, 16, cases.array(2), on_request=True)
    yield _plain("array64", cases.array(8), 1e-4)
    yield _plain("strip128", cases.strip(128), 1e-5, 32, cases.strip(2), on_request=True)
    yield _plain("strip32", cases.strip(32), 1e-5, 64)
    yield _plain("strip8", cases.strip(8), 1e-5, 64)
    yield _plain("contrast", cases.CONTRAST.read_text("utf-8"), 1e-3, 200, on_request=True)
    yield _plain("big-patch", cases.big_patch(), 1e-4, 8, cases.SMALL_SOLID, on_request=True)
    yield _plain("block", cases.block(), 1e-4, 8, cases.SMALL_SOLID, on_request=True)
    yield Problem("rivets", _rivets, 1e-4)
    for write_text in (coupled_cases.joints, coupled_cases.module, coupled_cases.wall):
        yield _plain(write_text.__name__, write_text(), 1e-4, 128)
    for path in sorted([*_EXAMPLES.glob("*.toml"), *_EXAMPLES.glob("[!_]*.py")]):
        yield Problem(f"example-{path.stem}", partial(_example, path.name), samples=16)


def selected(listed: Sequence[Problem], patterns: Sequence[str]) -> list[Problem]:
    """Return those whose names match a shell pattern. Exit if a pattern selects none."""

    def matches(problem: Problem, pattern: str) -> bool:
        return problem.name == pattern or (not problem.on_request and fnmatchcase(problem.name, pattern))

    for pattern in patterns:
        if not any(matches(problem, pattern) for problem in listed):
            sys.exit(f"benchmark: '{pattern}' matches none of {', '.join(each.name for each in listed)}")
    return [problem for problem in listed if any(matches(problem, pattern) for pattern in patterns)]
