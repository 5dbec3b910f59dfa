"""`glpatch verify --mesh`, against the errors that closed forms give."""

import csv
import json

import meshio
import numpy as np
import pytest
from scipy.special import ndtr

from glpatch.report.summary import warnings_of
from glpatch.results.storage import read_study
from support import edited

# -u'' = f pi^2 sin(pi x) on (0, 1), so u = f sin(pi x).
SINE = """
variables.f = { law = "normal", mean = 1, std = 0.01 }
[domain]
mesh = { box = [[0, 0], [1, 0.125]], cells = [8, 1], shape = "quadrilateral" }
diffusion = 1
boundary = [{ on = ["xmin", "xmax"], value = 0 }]
source = "pi**2 * sin(pi * x)"
[[patch]]
name = "all but the end"
mesh = { box = [[0, 0], [0.5, 0.125]], refine = 0 }
source = "pi**2 * sin(pi * x) + 0 * f"
[[quantity]]
name = "inside"
integral = "f * u"
region = "all but the end"
limit = 0.0410
[[quantity]]
name = "outside"
integral = "u"
region = "outside"
[[quantity]]
name = "exact"
integral = "x"
"""
HALF = 0.125 / np.pi


def estimated(bench, case, status=0):
    bench.run(case)
    printed = bench.command("verify", bench.output, "--mesh", status=status)
    study = read_study(bench.output)
    return study, {error.quantity: error for error in study.supplement.mesh_errors}, printed


def test_the_error_and_its_cause_are_found(bench):
    study, errors, printed = estimated(bench, SINE)
    assert "`glpatch verify --mesh` estimates it" in bench.printed
    for name, share in [("inside", 1), ("outside", 0)]:
        assert errors[name].error == pytest.approx(HALF - study.answers[name].mean, rel=0.03)
        assert errors[name].nominal[1] == pytest.approx(HALF, rel=1e-4)
        assert errors[name].order == pytest.approx(2, abs=0.05)
        assert errors[name].patch_share == pytest.approx(share, abs=0.02)
    # Linear cells miss a sine by (pi h)^2 / sqrt(120) of its root mean square.
    assert errors[None].error == pytest.approx((np.pi / 8) ** 2 / 120**0.5, rel=0.15)
    assert errors["inside"].probabilities[0][2] == pytest.approx(ndtr((1 - 0.041 / HALF) / 0.01), rel=0.1)
    rows = {line.split()[0]: line for line in printed.splitlines()}
    for name, culprit in [("inside", "the patches"), ("outside", "the domain"), ("exact", "neither")]:
        assert rows[name].endswith(culprit)


def test_the_error_is_found_in_three_dimensions(bench):
    solid = edited(SINE, "[[0, 0], ", "[[0, 0, 0], ", "0.125]]", "0.125, 1]]", "[8, 1]", "[8, 1, 1]")
    study, errors, _ = estimated(bench, edited(solid, "quadrilateral", "hexahedron"))
    assert errors["inside"].error == pytest.approx(HALF - study.answers["inside"].mean, rel=0.03)
    assert errors["inside"].order == pytest.approx(2, abs=0.05) and errors["inside"].patch_share > 0.98


def test_an_infinite_gradient_is_not_extrapolated(bench):
    corner = edited(SINE, 'integral = "f * u"', 'maximum = "f * norm(grad(u))"', "limit = 0.0410", "")
    corner = edited(corner, '+ 0 * f"', '+ 0 * f"\nboundary = [{ on = "ymin", value = 0 }]')
    _, errors, printed = estimated(bench, corner, status=3)
    assert not errors["inside"].converges and errors["outside"].converges
    assert "inside does not settle" in printed


def test_a_random_field_keeps_its_modes_on_finer_meshes(bench):
    field = 'field.g = { covariance = "gaussian", length = 0.3, share = 0.95 }\nsource = "10 * g + 0 * f"'
    case = edited(
        SINE,
        'source = "pi**2 * sin(pi * x) + 0 * f"',
        field,
        "refine = 0",
        "refine = 2",
        "limit = 0.0410",
        "",
    )
    study, errors, _ = estimated(bench, case)
    assert 0 < errors["inside"].error < 0.01 * study.answers["inside"].std


def test_bad_requests_are_refused(bench):
    assert "--samples must be" in bench.command("verify", "none.h5", "--mesh", "--samples", 0, status=2)
    assert "no file" in bench.command("verify", "none.h5", "--mesh", status=2)


def test_a_large_mesh_error_is_a_warning_and_gives_no_probability(bench):
    study, _, printed = estimated(bench, edited(SINE, "cells = [8, 1]", "cells = [4, 1]"))
    assert "P(inside > 0.041) may be wrong by orders of magnitude" in printed
    assert "the meshes' own error in 'inside', 'outside' is large" in warnings_of(study)[-1]


def test_every_export_carries_the_warning(bench):
    study, errors, _ = estimated(bench, edited(SINE, "cells = [8, 1]", "cells = [4, 1]"))
    warning = warnings_of(study)[-1]
    assert warning in bench.command("export", bench.output)
    with bench.output.with_suffix(".csv").open(encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    for row in rows:
        assert ("meshes' own error is large" in row["note"]) == (row["quantity"] != "exact")
    given = {row["quantity"]: float(row["value"]) for row in rows if row["statistic"] == "mesh_error"}
    assert given["inside"] == errors["inside"].error
    fields = meshio.read(bench.output.with_suffix(".vtu")).field_data
    assert f"warning: {warning}" in fields and fields["mesh_error"] == errors[None].error
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(bench.output.with_suffix(".vtu")))
    reader.Update()
    assert reader.GetOutput().GetFieldData().HasArray(f"warning: {warning}")
    bench.command("export", bench.output, "-o", bench.folder / "out.json")
    assert warning in json.loads((bench.folder / "out.json").read_text())["warnings"]
