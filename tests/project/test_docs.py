"""The manual's snippets, run as they are printed."""

import re
import shlex

import numpy as np
import pytest

import glpatch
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
    (bench.folder / "weld.toml").write_text(blocks("tutorial.md", "toml").split("physics =")[0])
    printed = "".join(
        bench.command(*shlex.split(line)[1:]) for line in blocks("tutorial.md", "sh").splitlines() if line
    )
    assert "the tolerance holds" in printed and "warning" not in printed and "P(hot edge > " in printed
    assert "P(peak stress > 355 MPa) = 0.007" in printed
    assert process("-c", blocks("tutorial.md", "python")).returncode == 0


def test_the_recipes(bench, monkeypatch):
    pytest.importorskip("openturns")
    pytest.importorskip("SALib")
    monkeypatch.chdir(bench.folder)
    cases = re.split(r"(?=\[variables\])", blocks("recipes.md", "toml"))[1:]
    for name, text in zip(("radiation", "joint"), cases, strict=True):
        (bench.folder / f"{name}.toml").write_text(text)
    for line in filter(None, blocks("recipes.md", "sh").splitlines()):
        bench.command(*shlex.split(line)[1:])
    surface = glpatch.load("radiation.h5").quantities["surface"].evaluate([[0.7]])[0]
    assert 556 * (1000 - surface) == pytest.approx(0.7 * 5.670374e-8 * (surface**4 - 300**4), rel=1e-4)

    exec(blocks("recipes.md", "python"), made := {})
    assert made["hot_end"].evaluate([[160, 3e-4]]) == pytest.approx(300 + 2e4 * (0.1 / 160 + 3e-4), abs=1e-3)
    # The temperatures are linear in 1 / k and R.
    design = 2e4 * np.array([[0.09, 1], [0.06, 1], [0.04, 0], [0.01, 0]])
    resistivity, resistance = np.linalg.lstsq(design, made["measured"] - 300)[0]
    assert made["fit"].x == pytest.approx([1 / resistivity, resistance], rel=1e-3)
    end = np.array([2e3, 2e4])
    assert made["spread"] == pytest.approx(
        0.05 * np.sqrt(end @ np.linalg.solve(design.T @ design, end)), rel=0.05
    )


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:  # a heading's anchor lacks its commas
                assert f"# {anchor.replace('-', ' ')}\n" in path.read_text("utf-8").lower().replace(",", "")


def test_the_methods_page_names_files_and_tuning_numbers_that_exist():
    page = (ROOT / "docs/method.md").read_text("utf-8")
    package = ROOT / "glpatch"
    for name in re.findall(r"`([\w/]+\.py)`", page):
        assert (package / name).exists() or (ROOT / name).exists(), name
    numbers = re.findall(r"`([a-z_.]+)\.([A-Z_]+)`", page)
    assert numbers
    for module, name in numbers:
        folders = [package] if "." in module else [package / "methods", package / "methods/global_local"]
        paths = [folder / f"{module.replace('.', '/')}.py" for folder in folders]
        source = "".join(path.read_text("utf-8") for path in paths if path.exists())
        assert re.search(rf"^(\w+, )*{name}(, \w+)* = ", source, re.MULTILINE), f"{module}.{name}"
