"""The manual's snippets, run as they are printed."""

import re
import shlex

import pytest

from support import ROOT, process


def blocks(page, language):
    found = re.findall(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)
    assert found
    return "\n".join(found)


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_api_page(tmp_path, ranks):
    ended = process("-c", blocks("api.md", "python"), ranks=ranks, cwd=tmp_path)
    assert ended.returncode == 0 and (tmp_path / "core.h5").exists(), ended.stderr


def test_the_tutorial(bench, monkeypatch):
    monkeypatch.chdir(bench.folder)
    (bench.folder / "weld.toml").write_text(blocks("tutorial.md", "toml"))
    printed = "".join(
        bench.command(*shlex.split(line)[1:]) for line in blocks("tutorial.md", "sh").splitlines()
    )
    assert "the tolerance holds" in printed and "warning" not in printed and "P(hot edge > " in printed
    assert process("-c", blocks("tutorial.md", "python")).returncode == 0


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in path.read_text("utf-8").lower()
