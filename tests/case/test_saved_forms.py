"""A case gives the same result however it was saved."""

import numpy as np
import pytest

from support import POINTS, SMALL, XI, edited, solved

TEXT = edited(SMALL, "Two inclusions", "Pièce soudée, 20 °C", 'name = "a"', 'name = "côté gauche"')


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("plain"), TEXT)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode("cp1252"),
        edited(TEXT, "uniform", "Uniform", "**", "^").encode(),
    ],
    ids=["mark", "utf-16", "utf-16-be", "windows", "spelling"],
)
def test_the_result_is_the_same(tmp_path, plain, data):
    (folder := tmp_path / "mes études").mkdir()
    result = solved(folder, data)
    assert list(result.errors) == ["outside", "côté gauche", "b"]
    np.testing.assert_array_equal(result.evaluate(XI, POINTS), plain.evaluate(XI, POINTS))
