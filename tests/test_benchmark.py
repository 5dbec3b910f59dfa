"""The benchmark's own machinery: the projection, the limit on a run, and what counts as worse."""

import pytest

from bench import cases
from bench.catalogue import problems, selected
from bench.compare import findings
from bench.processes import launched, python, worst_error
from bench.recording import record
from bench.replay import replay

GOOD = {
    "outcome": "converged",
    "cpu": 10.0,
    "megabytes": 300.0,
    "tolerance": 1e-4,
    "error": 4e-5,
    "moments": {"peak": [100.0, 10.0]},
    "quantity errors": {"peak": 5e-3},
}


def test_a_replay_sends_a_run_through_the_real_master(tmp_path):
    case = tmp_path / "strip.toml"
    case.write_text(cases.strip(2), encoding="utf-8")
    recording, seconds = record(case, 1e-2)
    in_jobs = sum(spent for stage in recording.stages for script in stage for spent, _ in script)
    in_solves = sum(map(sum, recording.solves.values())) + sum(recording.builds.values())
    assert min(recording.between.values()) >= 0
    assert in_jobs + in_solves + sum(recording.between.values()) <= seconds  # nothing counts twice
    assert not replay(recording, 1).sizes
    messages = replay(recording, 4).sizes
    assert messages and len(messages) % 2 == 0  # each task has its reply


def test_a_run_is_killed_at_its_limit():
    assert launched(python("-c", "while True: pass"), limit=1).over
    failed = launched(python("-c", "raise SystemExit('why')"), limit=60, quiet=True)
    assert (failed.over, failed.status, failed.printed) == (False, 1, "why\n")


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [
        ({}, {"cpu": 11.0, "megabytes": 330.0, "error": 5.5e-5}, ""),
        ({}, {"cpu": 20.0}, "slower, 2.0 times"),
        ({}, {"megabytes": 900.0}, "more memory, 3.0 times"),
        ({}, {"error": 9e-5}, "less accurate"),
        ({"error": 9e-5}, {"error": 1.1e-4}, "less accurate"),
        ({"error": 1e-6}, {}, ""),
        ({}, {"quantity errors": {"peak": 0.05}}, "'peak' is less accurate, 5.0e-02 for 5.0e-03"),
        ({}, {"moments": {"peak": [101.0, 10.0]}}, "'peak' moved from 100 ± 10 to 101 ± 10"),
        ({}, {"outcome": "over"}, "now over"),
        ({"outcome": "over"}, {"cpu": 100.0}, ""),
        ({"outcome": "cannot read it"}, {"outcome": "failed"}, "now failed"),
    ],
)
def test_what_counts_as_worse(old, new, found):
    assert "; ".join(findings(GOOD | old, GOOD | new)) == found


def test_only_its_name_selects_a_costly_case():
    listed = list(problems())
    assert {each.name for each in selected(listed, ["rail*"])} == {
        "rail-nominal",
        "rail-elastic",
        "rail-plastic",
    }
    assert [each.name for each in selected(listed, ["rail-large"])] == ["rail-large"]
    with pytest.raises(SystemExit, match="'rial' matches none"):
        selected(listed, ["rial"])


def test_the_worst_error_is_that_of_a_region():
    rows = "region  true error\ndomain  1.00e-05  -\nleft hole  3.00e-05  -\nquantity peak  2.00e-01  -\n"
    assert worst_error(rows) == 3e-5
