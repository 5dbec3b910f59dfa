"""Whole runs with a limit against closed forms: the error of each probability, its interval and its cost.

The case is a bar of two unit lengths, held at one end and heated at the other. With a flux q, and a
conductivity k in its second half, the hot end is at q (1 + 1 / k).

Run it as `python -m bench.limits [trials] [case ...]`, with scripts/ on the path. Its last line is JSON.
"""

import contextlib
import io
import json
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

import glpatch
from bench.tails import accuracy, seeded
from glpatch.cli import main as command

_BAR = """
[variables]
{variables}
[domain]
mesh = {{ box = [[0, 0], [2, 1]], cells = [2, 1], shape = "quadrilateral" }}
diffusion = 1
boundary = [{{ on = "xmin", value = 0 }}]
[[patch]]
name = "end"
mesh = {{ box = [[1, 0], [2, 1]], refine = 1 }}
diffusion = "{conductivity}"
boundary = [{{ on = "xmax", flux = "{flux}" }}]
[[quantity]]
name = "hot"
{quantity}
"""
_SCORES = np.linspace(-9, 9, 3601)
_WEIGHTS = stats.norm.pdf(_SCORES) * (_SCORES[1] - _SCORES[0])


class Bar(NamedTuple):
    """`probability` is that of passing a level, or of falling below it if the limit is `lower`."""

    variables: str
    flux: str
    conductivity: str
    probability: Callable[[float], float]
    bracket: tuple[float, float]
    lower: bool = False
    quantity: str = "point = [2, 0.5]"

    def limit(self, probability: float) -> float:
        return optimize.brentq(lambda x: np.log(max(self.probability(x), 1e-99) / probability), *self.bracket)

    def case(self, limit: float | None) -> str:
        text = _BAR.format(**self._asdict())
        return text if limit is None else f"{text}{'lower_' * self.lower}limit = {limit!r}\n"


def _lognormal(mean: float, std: float) -> np.ndarray:
    """Return its quantiles at the scores."""
    sigma = np.sqrt(np.log1p((std / mean) ** 2))
    return mean * np.exp(sigma * _SCORES - sigma**2 / 2)


def _runaway(level: float) -> float:
    return ndtr(-optimize.brentq(lambda s: s + np.exp(2 * s - 10) - level / 2, 0, 10))


_GAIN = 1 + 1 / _lognormal(1, 0.3)
_K = 'k = { law = "lognormal", mean = 1, std = 0.3 }'
_Q = 'q = { law = "normal", mean = 10, std = 1 }'
_S = 's = { law = "normal", mean = 0, std = 1 }'
_GUMBEL = stats.gumbel_r(10 - 0.5772156649 * 6**0.5 / np.pi, 6**0.5 / np.pi)
_MANY = range(100)

BARS = {
    "normal load, lognormal conductivity": Bar(
        f"{_Q}\n{_K}", "q", "k", lambda x: _WEIGHTS @ ndtr(10 - x / _GAIN), (25, 200)
    ),
    "the same, from below": Bar(
        f"{_Q}\n{_K}", "q", "k", lambda x: _WEIGHTS @ ndtr(x / _GAIN - 10), (1, 20), lower=True
    ),
    "Gumbel load": Bar(
        f'q = {{ law = "gumbel", mean = 10, std = 1 }}\n{_K}',
        "q",
        "k",
        lambda x: _WEIGHTS @ _GUMBEL.sf(x / _GAIN),
        (25, 300),
    ),
    "a load that runs away in the tail": Bar(_S, "s + exp(2 * s - 10)", "1", _runaway, (3, 100)),
    "a maximum with two failure regions": Bar(
        f"{_S}\n{_K}",
        "s",
        "k",
        lambda x: 2 * _WEIGHTS @ ndtr(-x / _GAIN),
        (3, 100),
        quantity='maximum = "abs(u)"\nregion = "end"',
    ),
    "100 normal loads": Bar(
        "\n".join(_S.replace("s =", f"s{i} =", 1) for i in _MANY),
        " + ".join(f"s{i}" for i in _MANY),
        "1",
        lambda x: ndtr(-x / 20),
        (20, 200),
    ),
    "100 gamma loads, from below": Bar(
        "\n".join(f's{i} = {{ law = "gamma", shape = 4, scale = 0.25 }}' for i in _MANY),
        " + ".join(f"s{i}" for i in _MANY),
        "1",
        stats.gamma(400, scale=0.5).cdf,
        (100, 200),
        lower=True,
    ),
    "a sphere: the squares of 5 normal loads": Bar(
        "\n".join(_S.replace("s =", f"s{i} =", 1) for i in range(5)),
        " + ".join(f"s{i}**2" for i in range(5)),
        "1",
        stats.chi2(5, scale=2).sf,
        (20, 200),
    ),
}


class Trial(NamedTuple):
    error: float
    covered: bool
    doubted: bool
    solves: int


def trial(bar: Bar, probability: float, seed: int, folder: Path, *flags: str) -> Trial:
    limit, case, output = bar.limit(probability), folder / "bar.toml", folder / "bar.h5"
    case.write_text(bar.case(limit), encoding="utf-8")
    with contextlib.redirect_stdout(io.StringIO()):
        command(["run", str(case), "-o", str(output), "--seed", str(seed), *flags])
    result = glpatch.load(output)
    tail = result.quantities["hot"].tail(limit, below=bar.lower)
    return Trial(
        error=abs(tail.probability / probability - 1),
        covered=tail.interval[0] <= probability <= tail.interval[1],
        doubted=tail.doubt is not None,
        solves=result.local_solves - result.history[-1]["solves"],
    )


def main(trials: int, names: Sequence[str]) -> None:
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            found = [trial(BARS[name], *each, Path(folder), "--tolerance", "1e-3") for each in seeded(trials)]
            errors, covered, doubted, solves = np.array(found).T
            rows[name] = accuracy(errors, covered) | {
                "With a doubt": f"{doubted.sum():.0f}",
                "Added solves, most": f"{solves.max():.0f}",
            }
            print(name, rows[name], flush=True)
    print(json.dumps(rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100, sys.argv[2:] or list(BARS))
