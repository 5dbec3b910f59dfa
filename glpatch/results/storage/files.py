"""Writing and reading whole files."""

import io
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.common.arguments import typed
from glpatch.common.errors import InputError
from glpatch.common.files import write_atomically
from glpatch.mesh.grid import Grid
from glpatch.parallel.journal import Journal
from glpatch.results.record import Record
from glpatch.results.result import Result
from glpatch.results.storage.grids import get_grid, put_grid
from glpatch.results.storage.hdf5 import FORMAT_VERSION, get_json, get_terms, opened, put, put_terms
from glpatch.results.storage.regions import get_regions, put_regions
from glpatch.results.storage.solves import get_journal, put_journal
from glpatch.results.storage.supplement import get_supplement, put_supplement
from glpatch.results.storage.variables import get_basis, put_basis
from glpatch.results.study import Study


@dataclass(frozen=True)
class Source:
    """Where a model came from. A problem that was written in Python has no text.

    Attributes:
        fingerprint: A digest of its meshes and equations.
        quantities: A digest of the definitions of its quantities.
        continues_format1: Says whether the text and meshes in a file of format 1, whose digest covered
            more, have the same equations.
        differences: Names what differs from the text and meshes in a file.
        fixed: The values of the variables that are held fixed, where there is no text to tell them.
    """

    title: str
    fingerprint: str
    text: str | None = None
    meshes: Mapping[str, Grid] = field(default_factory=dict)
    quantities: str = ""
    continues_format1: Callable[[str, Mapping[str, Grid]], bool] = lambda *_: True
    differences: Callable[[str, Mapping[str, Grid]], list[str]] = lambda *_: []
    fixed: Mapping[str, float] | None = None


def write(
    path: Path,
    run: dict[str, Any],
    source: Source,
    journals: tuple[Journal, Journal],
    study: Study | None = None,
) -> None:
    """Write a result or, without one, a checkpoint. `run` says what would resume it.

    `journals` holds the run's own solves, and those that it has inherited.
    """
    buffer = io.BytesIO()
    with h5py.File(
        buffer, "w", libver=("v110", "v110")
    ) as file:  # from this version on, metadata has checksums
        file.attrs.update(
            format="glpatch", format_version=FORMAT_VERSION, kind="checkpoint" if study is None else "result"
        )
        put(file, run=run)
        put_journal(file, journals[0])
        put_journal(file.create_group("inherited"), journals[1])
        if source.text is not None:
            put(
                file.create_group("case"),
                text=np.frombuffer(source.text.encode(), np.uint8),
                meshes=list(source.meshes),
            )
            for i, grid in enumerate(source.meshes.values()):
                _put_mesh(file.create_group(f"case/{i}"), grid)
        if study is not None:
            _put_result(file, study)
    write_atomically(path, buffer.getvalue())


def load(path: str | PathLike[str]) -> Result:
    """Open a result. It needs neither the case file nor the mesh files."""
    study = read_study(Path(typed("path", path, (str, PathLike), "a file's name")))
    if study.is_unsupported:
        warnings.warn(
            f"'{path}' is of a run that ended before its samples supported any statistics", stacklevel=2
        )
    return Result(study)


def read_study(path: Path) -> Study:
    with opened(path) as file:
        if file.attrs["kind"] != "result":
            raise InputError(f"'{path}' is a checkpoint. Finish its run with --resume")
        basis = get_basis(file["variables"])
        record = Record.from_plain(get_json(file, "record"))
        regions = get_regions(file, len(record.patches) + 1)
        groups = [file[f"quantities/{i}"] for i in range(len(record.quantities))]
        quantities = [Expansion(get_terms(g) or [], g["coefficients"][()]) for g in groups]
        study = Study(basis, regions, quantities, record, get_supplement(file, regions))
        if "posterior" not in file:
            return study
        # Few results need these, and they are slow to import.
        from glpatch.results.posterior import calibrated
        from glpatch.results.storage.posterior import get_posterior

        return calibrated(study, get_posterior(file["posterior"]))


def load_journal(path: Path) -> tuple[dict[str, Any], Journal, Journal]:
    """Return what a checkpoint or a result knows of its run, its solves, and those it inherited."""
    with opened(path) as file:
        return get_json(file, "run"), get_journal(file), get_journal(file.get("inherited", {}))


def holds_case(path: Path) -> bool:
    with opened(path) as file:
        return "case" in file


def load_case(path: Path) -> tuple[str, dict[str, Grid]]:
    """Return the text and the meshes of the case that a result came from."""
    with opened(path) as file:
        if "case" not in file:
            raise InputError(
                f"'{path}' came from Python and holds no case. Compare it with method=\"monolithic\""
            )
        meshes = {
            name: _get_mesh(file[f"case/{i}"]) for i, name in enumerate(get_json(file["case"], "meshes"))
        }
        return file["case/text"][()].tobytes().decode(), meshes


def _put_mesh(group: h5py.Group, grid: Grid) -> None:
    # Reading a result does without the case's modules, which are slow to import.
    from glpatch.results.storage.temperature import TemperatureMesh, put_temperature

    put_grid(group, grid)
    if isinstance(grid, TemperatureMesh):
        put_temperature(group.create_group("temperature"), grid)


def _get_mesh(group: h5py.Group) -> Grid:
    from glpatch.results.storage.temperature import get_temperature

    grid = get_grid(group)
    return get_temperature(group["temperature"], grid) if "temperature" in group else grid


def _put_result(file: h5py.File, study: Study) -> None:
    put(file, record=asdict(study.record))
    put_basis(file.create_group("variables"), study.inputs.basis)
    put_regions(file, study.stacked)
    for i, answer in enumerate(study.answers.values()):
        put(group := file.create_group(f"quantities/{i}"), coefficients=answer.expansion.coefficients)
        put_terms(group, answer.expansion.terms)
    put_supplement(file, study.supplement)
