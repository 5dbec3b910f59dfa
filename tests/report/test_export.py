"""Exported files, read back by VTK's own reader, and the report."""

import base64
import csv
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from support import DATA, SMALL, edited

CUBE = """
degree = {}
variables."é" = {{ law = "uniform", lower = 1, upper = 2 }}
[domain]
mesh = {{ box = [[0, 0, 0], [3, 1, 1]], cells = [3, 1, 1], shape = "hexahedron" }}
diffusion = 1
boundary = [{{ on = "xmin", value = 2 }}, {{ on = "xmax", flux = 1 }}]
[[patch]]
name = "layer"
mesh = {{ box = [[1, 0, 0], [2, 1, 1]], cells = [2, 2, 2] }}
diffusion = "é"
"""
BRICKS = edited(CUBE.format(1), "cells = [2, 2, 2]", "refine = 1")


def read_vtu(path):
    """Return the points, the fields by name, and the total area and volume of the cells."""
    reader, sizes = vtkXMLUnstructuredGridReader(), vtkCellSizeFilter()
    reader.SetFileName(str(path))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid, data = sizes.GetOutput(), sizes.GetOutput().GetPointData()
    fields = {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(data.GetNumberOfArrays())}
    size = sum(vtk_to_numpy(grid.GetCellData().GetArray(name)).sum() for name in ("Area", "Volume"))
    return vtk_to_numpy(grid.GetPoints().GetData()), fields, size


@pytest.mark.parametrize(
    ("case", "name", "xi", "size"),
    [(SMALL, "k", [1, 0.5, 0.5], 8), (CUBE.format(2), "é", [1], 3), (BRICKS, "é", [1], 3)],
    ids=["2D", "3D quadratic", "hexahedra"],
)
def test_fields_read_back(bench, case, name, xi, size):
    result = bench.run(case, "--tolerance", 1e-7)
    bench.command("export", bench.output, "--at", f"{name}=1")
    points, fields, found = read_vtu(bench.folder / "out.vtu")
    assert found == pytest.approx(size)
    expected = {
        "mean": result.mean(points),
        "std": result.std(points),
        "realisation": result.evaluate([xi], points)[0],
        f"sensitivity {name}": result.sensitivity(points)[0],
    }
    for key, values in expected.items():
        np.testing.assert_allclose(fields[key], values, atol=1e-6, err_msg=key)
    varies = fields["std"] > 1e-5
    np.testing.assert_allclose(
        fields[f"sobol_total {name}"][varies], result.sobol(points, True)[0, varies], atol=1e-3
    )
    assert "Report:" in bench.command("report", bench.output)


def test_quantities_read_back_and_names_stay_text(bench):
    quantity = bench.run(edited(SMALL, '"probe"', "'=1+1, \"é\"'")).quantities['=1+1, "é"']
    for suffix in ("csv", "json"):
        bench.command("export", bench.output, "-o", bench.folder / f"q.{suffix}")
    with (bench.folder / "q.csv").open(encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert {row["quantity"] for row in rows} == {'\'=1+1, "é"'}
    values = {(row["statistic"], row["of"]): float(row["value"]) for row in rows}
    (facts,) = json.loads((bench.folder / "q.json").read_text())["quantities"].values()
    assert values["mean", ""] == facts["mean"] == quantity.mean
    assert values["sobol_first", "r"] == facts["sobol_first"]["r"] == quantity.sobol()[1]
    assert values["exceedance", "0.74"] == facts["exceedance"][0]["probability"] == quantity.exceedance(0.74)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--at", "kk=1"], "Did you mean 'k'"),
        (["--at", "k=2"], "support"),
        (["--at", "k=0,5"], "decimal comma"),
    ],
)
def test_bad_parameters(bench, arguments, words):
    bench.run(SMALL)
    assert words in bench.command("export", bench.output, *arguments, status=2)


def test_control_characters_stay_out_of_the_files(bench):
    title, rest = (DATA / "names.toml").read_text("utf-8").split("\n", 1)
    assert "control character" in bench.fails(f"{title}\n{rest}")  # in a name; a title may have them
    result = bench.run(title + "\n" + re.sub(r"\\(u00..|[nrt])", "", rest))
    for command in ("export", "report"):
        bench.command(command, bench.output)
    _, fields, _ = read_vtu(bench.folder / "out.vtu")
    assert sum(name.startswith("sobol_total") for name in fields) == len(result.variables) == 4
    assert "sobol_first =cmd|' /C calc'!A0 [2J.g.1" in fields
    page = (bench.folder / "out.html").read_text("utf-8")
    assert "\x1b" not in page and "<img src=x" not in page and "<script>alert" not in page
    assert not re.search("\x1b|[;\n]=", (bench.folder / "out.csv").read_text("utf-8"))
    charts = re.findall(r"svg\+xml;base64,([^\"]*)", page)
    texts = ["".join(ElementTree.fromstring(base64.b64decode(chart)).itertext()) for chart in charts]
    assert any("10⁻²" in text for text in texts) and not any("mathdefault" in text for text in texts)
