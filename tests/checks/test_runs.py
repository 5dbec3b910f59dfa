"""What a run makes of the checks: in its summary, its result, its report and its exports."""

import csv
import json
from datetime import date

import meshio
import pytest
from scipy.stats import norm

from glpatch.results.storage import read_study
from support import edited, process

# u = q x (2 - x) / 2, whose average is q / 3. Four linear cells give 1 / 64 of that too little.
ROD = """
title = "Rod <b>"
[variables]
q = { law = "normal", mean = 3, std = 0.3 }
[domain]
mesh = { box = [[0, 0], [1, 0.25]], cells = [4, 1], shape = "quadrilateral" }
diffusion = 1
source = "q"
boundary = [{ on = "xmin", value = 0 }]
[[patch]]
name = "end"
mesh = { box = [[0.75, 0], [1, 0.25]] }
[[quantity]]
name = "mean u"
average = "u"
limit = 1.2
allowed = 0.1
[[quantity]]
name = "tip"
point = [1, 0]
"""


def test_an_error_that_matters_stands_beside_the_number_everywhere(bench):
    bench.run(ROD)
    assert bench.printed.index("balance at the medians") < bench.printed.index("iteration 1")
    assert "1.6e-02 (matters)" in bench.printed
    moved = float(bench.printed.partition("without the meshes' error it would be about")[2].split()[0])
    assert moved == pytest.approx(norm.sf(1.2, 1, 0.1), rel=0.1)
    (warning,) = [line for line in bench.printed.splitlines() if line.startswith("warning")]
    assert "'mean u'" in warning and "16% of its standard deviation" in warning and "degree = 2" in warning

    for suffix in (".csv", ".json", ".vtu"):
        assert warning in bench.command("export", bench.output, "-o", bench.output.with_suffix(suffix))
    rows = list(csv.DictReader(bench.output.with_suffix(".csv").read_text("utf-8-sig").splitlines()))
    assert all(("degree = 2" in row["note"]) == (row["quantity"] == "mean u") for row in rows)
    quantities = json.loads(bench.output.with_suffix(".json").read_text())["quantities"]
    assert quantities["mean u"]["mesh_error"] == pytest.approx(1 / 64, rel=0.02)
    assert [len(each["doubts"]) for each in quantities.values()] == [1, 0]
    assert "degree = 2" in bench.output.with_suffix(".vtu").read_bytes().decode(errors="ignore")
    assert meshio.read(bench.output.with_suffix(".vtu")).point_data

    bench.command("report", bench.output)
    page = bench.output.with_suffix(".html").read_text("utf-8")
    assert 'class="good"' not in page and "no verdict on the design" in page
    for words in ("(matters)", "source = q", "value = 0", "average = u", "seed 0", str(date.today().year)):
        assert words in page
    assert "title = &quot;Rod &lt;b&gt;&quot;" in page and "<b>" not in page


def test_the_advice_removes_the_warning_and_the_design_then_passes_in_green(bench):
    result = bench.run(f"degree = 2\n{ROD}")
    assert "warning" not in bench.printed
    assert result.quantities["mean u"].mean == pytest.approx(1, rel=1e-4)
    bench.command("report", bench.output)
    assert bench.output.with_suffix(".html").read_text("utf-8").count('class="good"') == 1


@pytest.mark.parametrize(
    ("edits", "warned"),
    [
        (("[4, 1]", "[8, 1]"), True),
        (("[4, 1]", "[8, 1]", "limit = 1.2\nallowed = 0.1", ""), False),
        (("limit = 1.2", "limit = 1.2\ntolerance = 0.02"), False),
    ],
)
def test_a_small_error_matters_only_if_it_moves_a_probability(bench, edits, warned):
    bench.run(edited(ROD, *edits))
    assert ("beyond that one's interval" in bench.printed) == warned
    assert ("warning" in bench.printed) == warned


@pytest.mark.parametrize(("table", "flags"), [("[solver]\nchecks = false", ()), ("", ("--no-checks",))])
def test_the_checks_can_be_turned_off_and_change_no_answer(bench, table, flags):
    checked = bench.run(ROD).quantities["mean u"].mean
    assert bench.run(ROD + table, *flags).quantities["mean u"].mean == checked
    assert "warning" not in bench.printed and "balance" not in bench.printed
    assert read_study(bench.output).supplement.review is None


@pytest.mark.parametrize("method", ["monolithic", "monte-carlo", "paper"])
def test_every_method_checks_the_model(bench, method):
    bench.run(ROD, "--method", method, "--tolerance", 0.02)
    estimate = read_study(bench.output).supplement.review.estimates["mean u"]
    assert estimate.change == pytest.approx(1 / 64, rel=0.02)


def test_other_ranks_lend_their_factors(bench):
    bench.case.write_text(edited(ROD, "[1, 0.25]] }", "[1, 0.25]], refine = 1 }"))
    done = process("-m", "glpatch", "run", bench.case, "-o", bench.output, ranks=2)
    assert done.returncode == 0, done.stderr
    estimate = read_study(bench.output).supplement.review.estimates["mean u"]
    assert estimate.nominal + estimate.change == pytest.approx(1, abs=3e-4)
