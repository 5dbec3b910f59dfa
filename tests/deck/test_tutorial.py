"""The manual's way from a deck to a probability, as it is printed."""

import re
import shlex

import pytest
from scipy import stats

import glpatch
from support import ROOT, edited


def test_the_lug(bench, monkeypatch):
    monkeypatch.chdir(bench.folder)
    page = (ROOT / "docs/import.md").read_text("utf-8").partition("## The command")[0]
    blocks = [block.splitlines() for block in re.findall(r"```(?:sh|toml)\n(.*?)```", page, re.DOTALL)]
    before, laws, (limit,), after = blocks
    assert sum(map(len, blocks)) < 10
    for line in before:
        bench.command(*shlex.split(line)[1:])
    case = bench.folder / "lug.toml"
    text = edited(case.read_text("utf-8"), '"von_mises"', f'"von_mises"\n{limit}')
    for law in laws:
        text = edited(text, f"{law[:2]} = 1", law)
    case.write_text(text)
    printed = "".join(bench.command(*shlex.split(line)[1:]) for line in after)
    assert "governed by load case" in printed and "warning" not in printed

    # Each load case is linear in a factor of its own, so the envelope passes unless all three stay below.
    peak = glpatch.load("lug.h5").quantities["peak stress"]
    peaks = peak.evaluate([[1.4, 0.8, 0.8], [0.8, 1.4, 0.8], [0.8, 0.8, 1.4]]) / 1.4
    factors = [
        stats.gumbel_r(0.954995, 0.0779697),
        stats.norm(1, 0.1),
        stats.lognorm(0.0798724, scale=0.996815),
    ]
    below = [law.cdf(340 / stress) for law, stress in zip(factors, peaks, strict=True)]
    assert peak.exceedance(340) == pytest.approx(1 - below[0] * below[1] * below[2], rel=0.06)
