"""The fields as a VTU file."""

import shutil
from collections.abc import Callable
from html import escape
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.common.errors import InputError
from glpatch.common.files import replacing
from glpatch.common.text import printable
from glpatch.mesh.elements import VTK_NAMES, lagrange, mirrored, tabulate, vtk_order
from glpatch.mesh.space import Space
from glpatch.report.fields import derived_moments, require_displacement
from glpatch.report.summary import cautions
from glpatch.results.derived import derived_at, stress_fields
from glpatch.results.study import Study

_MAX_VARIABLES = 64
"""Only this many variables, the most influential, get fields of their own."""


def write_fields(study: Study, path: Path, xi: np.ndarray | None, deformed: float | None) -> None:
    """With `deformed`, the points move by that times the realisation at `xi`, or else the mean.

    Each load case's fields have its name in front. Envelopes have none, and the points move with the first.
    """
    import meshio

    require_displacement(study, deformed)
    regions = [(i, r) for i, r in enumerate(study.regions) if r.field and len(r.material.dofmap)]
    if not regions:
        raise InputError("no region has a field to export")
    views = (
        {f"{case}: ": study.in_case(case) for case in study.cases} if len(study.cases) > 1 else {"": study}
    )
    statistics = {prefix: _statistics(view, xi) for prefix, view in views.items()}
    points = []
    blocks = []
    numbers = []
    parts = []
    start = 0
    for number, region in regions:
        space = region.material
        used, cells = np.unique(_right_handed(space), return_inverse=True)
        kind = space.grid.shape, space.degree
        blocks.append((VTK_NAMES[kind], start + cells[:, vtk_order(*kind)]))
        start += len(used)
        points.append(space.coordinates[used])
        numbers.append(np.full(len(cells), number, dtype=np.int32))
        own = _derived(study, number, xi, None)
        for prefix, view in views.items():
            names, function = statistics[prefix]
            found = dict(zip(names, view.regions[number].at_nodes(function), strict=True))
            if prefix:
                found |= _derived(study, number, xi, view.case)
            germs = None if xi is None else study.inputs.basis.germs(xi[None])
            found |= {f"stress {name}": field for name, field in stress_fields(view, number, germs).items()}
            own |= {prefix + name: field for name, field in found.items()}
        parts.append({name: field[used] for name, field in own.items()})
    fields = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
    coordinates = np.vstack(points)
    if deformed:
        first = next(iter(views))
        coordinates += deformed * fields.get(f"{first}realisation", fields[f"{first}mean"])
    point_data = {_attribute(name): _in_space(field) for name, field in fields.items()}
    with replacing(path) as partial:
        meshio.Mesh(_in_space(coordinates), blocks, point_data, {"region": numbers}).write(partial, "vtu")
        if numbers_by_name := _field_data(study):
            _add_field_data(partial, numbers_by_name)


def _field_data(study: Study) -> dict[str, float]:
    """Return what holds for the whole file. A warning is an array's name, as meshio reads no strings."""
    data = {f"warning: {text}": 1.0 for text in cautions(study)}
    for error in study.supplement.mesh_errors:
        if error.quantity is None:
            data["mesh_error"] = error.error
    return data


def _add_field_data(path: Path, data: dict[str, float]) -> None:
    """Insert arrays of one number into a VTU file, since meshio writes none."""
    arrays = [
        f'<DataArray type="Float64" Name="{_attribute(name)}" NumberOfTuples="1" format="ascii">'
        f"{float(value)!r}</DataArray>"
        for name, value in data.items()
    ]
    with path.open("rb+") as stream, TemporaryFile(dir=path.parent) as rest:
        next(line for line in stream if line.startswith(b"<UnstructuredGrid"))
        start = stream.tell()
        shutil.copyfileobj(stream, rest)
        stream.seek(start)
        stream.write("\n".join(["<FieldData>", *arrays, "</FieldData>\n"]).encode())
        rest.seek(0)
        shutil.copyfileobj(rest, stream)


def _right_handed(space: Space) -> np.ndarray:
    """Return the cells' nodes. DOLFINx takes them either way round, but VTK's volumes have a sign."""
    grid = space.grid
    middle = lagrange(grid.shape, 1).points.mean(axis=0, keepdims=True)
    slopes = tabulate(grid.shape, grid.degree, middle, 1)[1:, 0]
    inverted = np.linalg.det(slopes @ grid.points[grid.cells]) < 0
    return np.where(inverted[:, None], space.dofmap[:, mirrored(grid.shape, space.degree)], space.dofmap)


def _derived(study: Study, region: int, xi: np.ndarray | None, case: str | None) -> dict[str, np.ndarray]:
    """Return the statistics of the stresses and their like, each as (nodes, 1)."""
    realised = {} if xi is None else derived_at(study, region, study.inputs.basis.germs(xi[None]), case)
    fields: dict[str, np.ndarray] = {}
    for name, (mean, deviation) in derived_moments(study, region, case).items():
        fields |= {f"{name} mean": mean, f"{name} std": deviation}
        if xi is not None:
            fields[f"{name} realisation"] = realised[name][0] if name in realised else np.zeros(len(mean))
    return {name: field[:, None] for name, field in fields.items()}


def _attribute(name: str) -> str:
    """meshio writes a name into the XML as it is."""
    text = printable(name).replace("\n", "\\n").replace("\t", "\\t")
    return escape(text).encode("ascii", "xmlcharrefreplace").decode()


def _in_space(rows: np.ndarray) -> np.ndarray:
    """ParaView wants three components in a vector, and none in a scalar."""
    return rows[:, 0] if rows.shape[1] == 1 else np.pad(rows, [(0, 0), (0, max(0, 3 - rows.shape[1]))])


def _statistics(study: Study, xi: np.ndarray | None) -> tuple[list[str], Callable[[Expansion], np.ndarray]]:
    """Return the fields' names, and a function that gives a row for each."""
    chosen = [] if study.inputs.sampled else list(study.inputs.labels)
    if len(chosen) > _MAX_VARIABLES:
        print(f"note: only the {_MAX_VARIABLES} most influential of the {len(chosen)} variables get fields")
        chosen = study.most_influential(_MAX_VARIABLES)
    names = ["mean", "std", "variance", *["realisation"] * (xi is not None)]
    names += [f"{kind} {name}" for kind in ("sobol_first", "sobol_total", "sensitivity") for name in chosen]
    indices = (
        [study.sobol(False, chosen), study.sobol(True, chosen), study.sensitivity(chosen)] if chosen else []
    )

    def statistics(expansion: Expansion) -> np.ndarray:
        rows = [expansion.mean, np.sqrt(expansion.variance), expansion.variance]
        if xi is not None:
            rows.append(expansion.at_values(study.inputs.basis, xi))
        return np.vstack(rows + [index(expansion) for index in indices])

    return names, statistics
