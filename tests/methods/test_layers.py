"""Many patches that all feel each other strongly, against resistances in series."""

import tomllib

import numpy as np

from support import ROOT


def test_a_stalled_fit_is_not_blamed_for_the_errors_of_the_others(bench):
    text = (ROOT / "tests/data/layers.toml").read_text(encoding="utf-8")
    result, case = bench.run(text, "--tolerance", 1e-3), tomllib.loads(text)
    bounds = np.array([[law["lower"], law["upper"]] for law in case["variables"].values()])
    k = np.random.default_rng(0).uniform(*bounds.T, (400, len(bounds)))
    starts, ends = np.array([patch["mesh"]["box"] for patch in case["patch"]])[:, :, 0].T
    length = case["domain"]["mesh"]["box"][1][0]
    x = np.r_[ends[::7], length]
    inside = np.clip(x[:, None], starts, ends) - starts
    resistances = x + (1 / k - 1) @ inside.T
    exact = resistances / resistances[:, -1:]
    misfit = result.evaluate(k, np.column_stack([x, np.full(len(x), 0.5)])) - exact
    assert (np.linalg.norm(misfit, axis=0) < 1e-3 * np.linalg.norm(exact, axis=0)).all()
