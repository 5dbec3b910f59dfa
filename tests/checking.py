"""Reviewing a case's text by one solve."""

from glpatch.case.reading import read_case
from glpatch.checks.review import solve_and_review
from glpatch.common.options import Options
from glpatch.fem.from_case.model import build_model


def reviewed(folder, text):
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return solve_and_review(build_model(read_case(folder / "case.toml"))[0], Options())


def warnings_on(bench, text):
    """Return the warnings that `check --solve` prints."""
    bench.case.write_text(text, encoding="utf-8")
    printed = bench.command("check", "--solve", bench.case)
    return [line for line in printed.splitlines() if line.startswith("warning:")]


def resultants(review):
    return {each.name: each.values for each in review.resultants}
