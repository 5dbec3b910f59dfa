"""The shipped case files. The paper's are in tests/methods, and the scripts in the API's tests."""

import meshio
import pytest

from support import distances


@pytest.mark.parametrize(
    ("name", "quantity", "mean"),
    [
        ("strip", "centre of p4", 0.488982),
        ("plate", "hot edge", 161.19),
        ("block", "inflow", 0.501934),
        ("random_field", "inflow", 0.33279),
        ("advection", "outlet", 0.26662),
    ],
)
def test_an_example_meets_its_tolerance(bench, name, quantity, mean):
    assert name in bench.command("example")
    bench.command("example", name, bench.folder / "new")
    result = bench.run(case := bench.folder / f"new/{name}.toml")
    assert "warning" not in bench.printed
    tolerance = result._study.record.tolerance
    reference = bench.run(case, "--method", "monolithic", "--tolerance", tolerance / 4)
    assert distances(result, reference).max() < tolerance
    assert result.quantities[quantity].mean == pytest.approx(mean, rel=tolerance)


def test_the_plate_with_a_hole_and_its_stress_fields(bench):
    bench.command("example", "hole", bench.folder)
    peak = bench.run(bench.folder / "hole.toml", "--tolerance", 1e-3).quantities["peak stress"]
    assert "warning" not in bench.printed
    # Heywood's formula for a strip that is five times as wide as its hole.
    nominal = peak.evaluate([[10, 90]])[0]
    assert nominal == pytest.approx(90 * (2 + 0.8**3) / 0.8, rel=0.015)
    bench.command("export", bench.output, "--at", "radius=10", "load=90")
    fields = meshio.read(bench.output.with_suffix(".vtu")).point_data
    assert fields["von_mises realisation"].max() == pytest.approx(nominal)
    assert fields["von_mises mean"].max() == pytest.approx(peak.mean, rel=2e-3)
    assert fields["von_mises std"].max() == pytest.approx(peak.std, rel=2e-2)
    rows = bench.output.with_suffix(".csv").read_text("utf-8-sig").splitlines()
    assert f"peak stress,mean,,{peak.mean},,MPa" in rows
    assert {"exceedance_high", "exceedance_input", "place"} <= {row.split(",")[1] for row in rows}
    bench.command("report", bench.output, "--deformed", 100)
    assert "Mean of the von Mises stress" in bench.output.with_suffix(".html").read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "size"), [("board", "3 patches, 8 variables"), ("bracket", "1 patch, 3 variables")]
)
def test_a_large_example_is_whole_and_valid(bench, name, size):
    bench.command("example", name, bench.folder)
    assert size in bench.command("check", bench.folder / f"{name}.toml")


def test_an_edited_example_is_kept(bench):
    (bench.folder / "plate.toml").write_text("mine")
    assert "differs" in bench.command("example", "plate", bench.folder, status=2)
    assert [path.read_text() for path in bench.folder.iterdir()] == ["mine"]
    assert "Did you mean 'plate'" in bench.command("example", "plat", status=2)
