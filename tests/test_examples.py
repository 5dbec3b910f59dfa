"""The shipped case files. The paper's are in tests/solvers, and the scripts in the API's tests."""

import pytest

from support import distances


@pytest.mark.parametrize(
    ("name", "quantity", "mean"),
    [
        ("strip", "centre of p4", 0.488748),
        ("plate", "hot edge", 161.085),
        ("block", "inflow", 0.501934),
        ("random_field", "inflow", 0.33279),
        ("advection", "outlet", 0.26662),
    ],
)
def test_an_example_meets_its_tolerance(bench, name, quantity, mean):
    assert name in bench.command("example")
    bench.command("example", name, bench.folder / "new")
    result = bench.run(case := bench.folder / f"new/{name}.toml")
    tolerance = result._study.record.tolerance
    reference = bench.run(case, "--method", "monolithic", "--tolerance", tolerance / 4)
    assert distances(result, reference).max() < tolerance
    assert result.quantities[quantity].mean == pytest.approx(mean, rel=tolerance)


def test_an_edited_example_is_kept(bench):
    (bench.folder / "plate.toml").write_text("mine")
    assert "differs" in bench.command("example", "plate", bench.folder, status=2)
    assert [path.read_text() for path in bench.folder.iterdir()] == ["mine"]
    assert "Did you mean 'plate'" in bench.command("example", "plat", status=2)
