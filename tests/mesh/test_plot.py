"""`glpatch check --plot` puts each condition where it acts."""

import numpy as np
import pytest
from matplotlib.image import imread

CASE = """title = "At $50, or 10% more at $55 <b>"
[domain]
mesh = {{ box = {box}, cells = {cells} }}
diffusion = 1
boundary = [{{ on = "{side}", value = 5 }}]
[[patch]]
name = "weld"
mesh = {{ around = "ymin", margin = 0.1 }}
"""


def written(bench, n, side):
    bench.case.write_text(CASE.format(box=[[0] * n, [3, 1, 1][:n]], cells=[6, 2, 2][:n], side=side))
    return bench.case


def red_columns(path):
    red, green, blue = imread(path).transpose(2, 0, 1)[:3]
    return np.nonzero((red > 0.5) & (green < 0.25) & (blue < 0.25))[1] / red.shape[1]


@pytest.mark.parametrize("n", [2, 3])
def test_a_condition_is_drawn_on_its_side(bench, n):
    """In 3D the left view shows xmax, and the right one xmin."""
    middles = []
    for side in ("xmin", "xmax"):
        bench.command("check", written(bench, n, side), "--plot", bench.folder / "a.png")
        middles.append(np.median(red_columns(bench.folder / "a.png")))
    left, right = middles if n == 2 else middles[::-1]
    assert left < 0.4 and right > 0.5


def test_the_legend_names_patches_and_conditions(bench):
    bench.command("check", written(bench, 2, "xmax"), "--plot", bench.folder / "a.svg")
    text = (bench.folder / "a.svg").read_text()
    assert "xmax: u = 5" in text and "weld" in text and "<b>" not in text


def test_a_picture_that_cannot_be_written_is_refused(bench):
    for name, words in [("a.toml", "must end in .png"), ("no/a.png", "folder does not exist")]:
        assert words in bench.command(
            "check", written(bench, 2, "xmax"), "--plot", bench.folder / name, status=2
        )
