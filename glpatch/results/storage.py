"""Results and checkpoints as HDF5 files. docs/file-format.md describes the layout."""

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from glpatch.chaos.basis import Basis, Term
from glpatch.chaos.expansion import Expansion
from glpatch.common.errors import InputError
from glpatch.common.files import write_atomically
from glpatch.mesh.grid import Grid
from glpatch.mesh.space import Space
from glpatch.parallel.journal import Journal
from glpatch.results.region import Region
from glpatch.results.result import Result

FORMAT_VERSION = 1
_SOLVES = ("values", "traces", "outputs")
_BASIS = [entry.name for entry in fields(Basis) if entry.name != "names"]


@dataclass(frozen=True)
class Source:
    """Where a model came from. A problem that was written in Python has no text."""

    title: str
    fingerprint: str
    text: str | None = None
    meshes: Mapping[str, Grid] = field(default_factory=dict)


def write(
    path: Path, run: dict[str, Any], source: Source, journal: Journal, result: Result | None = None
) -> None:
    """Write a result or, without one, a checkpoint. `run` says what would resume it."""
    buffer = io.BytesIO()
    with h5py.File(
        buffer, "w", libver=("v110", "v110")
    ) as file:  # from this version on, metadata has checksums
        file.attrs.update(
            format="glpatch", format_version=FORMAT_VERSION, kind="checkpoint" if result is None else "result"
        )
        _put(file, run=run)
        for target, solves in journal:
            _put(file.create_group(f"journal/{target}"), **dict(zip(_SOLVES, solves, strict=True)))
        if source.text is not None:
            _put(
                file.create_group("case"),
                text=np.frombuffer(source.text.encode(), np.uint8),
                meshes=list(source.meshes),
            )
            for i, grid in enumerate(source.meshes.values()):
                _put_grid(file.create_group(f"case/{i}"), grid)
        if result is not None:
            _put_result(file, result)
    write_atomically(path, buffer.getvalue())


def load(path: str | PathLike[str]) -> Result:
    """Open a result. It needs neither the case file nor the mesh files."""
    with _opened(Path(path)) as file:
        if file.attrs["kind"] != "result":
            raise InputError(f"'{path}' is a checkpoint. Finish its run with --resume")
        group = file["variables"]
        basis = Basis(names=tuple(_json(group, "names")), **{name: group[name][()] for name in _BASIS})
        record = _json(file, "record")
        regions = [_get_region(file[f"regions/{i}"]) for i in range(len(record["patches"]) + 1)]
        groups = [file[f"quantities/{i}"] for i in range(len(record["quantities"]))]
        return Result(
            basis, regions, [Expansion(_get_terms(g) or [], g["coefficients"][()]) for g in groups], record
        )


def load_journal(path: Path) -> tuple[dict[str, Any], Journal]:
    """Return what a checkpoint or a result knows of its run, and its solves."""
    with _opened(path) as file:
        groups = file.get("journal", {})
        return _json(file, "run"), Journal(
            {int(t): tuple(g[name][()] for name in _SOLVES) for t, g in groups.items()}
        )  # type: ignore[misc]


def load_case(path: Path) -> tuple[str, dict[str, Grid]]:
    """Return the text and the meshes of the case that a result came from."""
    with _opened(path) as file:
        if "case" not in file:
            raise InputError(
                f"'{path}' came from Python and holds no case. Compare it with method=\"monolithic\""
            )
        meshes = {name: _get_grid(file[f"case/{i}"]) for i, name in enumerate(_json(file["case"], "meshes"))}
        return file["case/text"][()].tobytes().decode(), meshes


def is_foreign(path: Path) -> bool:
    """Say whether `path` is a sound HDF5 file of some other program, such as the data of an XDMF mesh."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return file.attrs.get("format") != "glpatch"
    except (OSError, RuntimeError, KeyError):
        return False


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError(f"there is no file '{path}'")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("format") != "glpatch":
                raise InputError(f"'{path}' was not written by glpatch")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"'{path}' has format version {version}, newer than the {FORMAT_VERSION} "
                    "that this glpatch reads. Upgrade glpatch"
                )
            yield file
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"'{path}' is damaged or is not a glpatch file ({error})") from None


def _put(group: h5py.Group, **entries: Any) -> None:
    """Store arrays with a checksum, and anything else as the bytes of its JSON."""
    for name, value in entries.items():
        if not isinstance(value, np.ndarray):
            value = np.frombuffer(json.dumps(value).encode(), np.uint8)
        if value.size:
            rows = min(len(value), max(1, (1 << 22) // value[0].nbytes))
            group.create_dataset(name, data=value, chunks=(rows, *value.shape[1:]), fletcher32=True)
        else:
            group.create_dataset(name, data=value)


def _json(group: h5py.Group, name: str) -> Any:
    return json.loads(group[name][()].tobytes())


def _put_grid(group: h5py.Group, grid: Grid) -> None:
    about = {
        "shape": grid.shape,
        "cell_groups": list(grid.cell_groups),
        "facet_groups": list(grid.facet_groups),
    }
    members = [*grid.cell_groups.values(), *grid.facet_groups.values()]
    _put(
        group,
        grid=about,
        points=grid.points,
        cells=grid.cells,
        **{f"group{i}": rows for i, rows in enumerate(members)},
    )


def _get_grid(group: h5py.Group) -> Grid:
    about = _json(group, "grid")
    cell_groups = {name: group[f"group{i}"][()] for i, name in enumerate(about["cell_groups"])}
    facet_groups = {
        name: group[f"group{i}"][()] for i, name in enumerate(about["facet_groups"], len(cell_groups))
    }
    return Grid(about["shape"], group["points"][()], group["cells"][()], cell_groups, facet_groups)


def _put_terms(group: h5py.Group, terms: list[Term] | None) -> None:
    if terms:
        _put(group, terms=terms)


def _get_terms(group: h5py.Group) -> list[Term] | None:
    return list(map(tuple, _json(group, "terms"))) if "terms" in group else None


def _put_result(file: h5py.File, result: Result) -> None:
    basis = result._inputs.basis
    _put(file, record=result._record)
    _put(file.create_group("variables"), names=basis.names, **{name: getattr(basis, name) for name in _BASIS})
    for i, region in enumerate(result._regions):
        group, space = file.create_group(f"regions/{i}"), region.space
        about = {
            "name": region.name,
            "degree": space.degree,
            "components": space.components,
            "nodes": space.nodes,
        }
        _put(group, region=about, dofmap=space.dofmap, void=region.void)
        _put_grid(group, Grid(space.grid.shape, space.grid.points, space.grid.cells))
        _put_terms(group, region.terms)
        if (matrix := region.coefficients) is not None:
            _put(group, data=matrix.data, indices=matrix.indices.astype(np.int32), indptr=matrix.indptr)
    for i, quantity in enumerate(result.quantities.values()):
        _put(group := file.create_group(f"quantities/{i}"), coefficients=quantity._expansion.coefficients)
        _put_terms(group, quantity._expansion.terms)


def _get_region(group: h5py.Group) -> Region:
    about, matrix = _json(group, "region"), None
    space = Space(_get_grid(group), about["degree"], about["components"], group["dofmap"][()], about["nodes"])
    if "data" in group:
        arrays = group["data"][()], group["indices"][()], group["indptr"][()]
        matrix = sparse.csr_array(arrays, (len(arrays[2]) - 1, space.size))
    return Region(about["name"], space, _get_terms(group), matrix, group["void"][()])
