"""The reliability method on limit states with known probabilities: its intervals, and its cost.

The limit state stands in for the solves, so that hundreds of runs take minutes. OpenTURNS' subset
sampling runs beside it, with the population that gives it an interval of 10%.

Run it as `python -m bench.reliability [trials] [problem ...]`, with scripts/ on the path.
Its last line is JSON.
"""

import json
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr

from glpatch.chaos.laws import NAMED, Variables
from glpatch.chaos.limit_state import LimitState
from glpatch.chaos.marginals import Law
from glpatch.chaos.reliability import ScoreSpace, reliability

_ROOT2 = np.sqrt(2)
_OTHERS = 3
"""The other problems are slower than TNO's, and get so many times fewer trials."""
_PILOT = 10_000
"""The population of subset sampling from whose error that for a 10% interval is worked out."""


class Problem(NamedTuple):
    """Failure is where `g`, of the variables (variables, samples), is negative or NaN.

    With no `exact` probability there are two standard normal variables, and a fine grid gives it.
    """

    laws: Sequence[Law]
    g: Callable[[np.ndarray], np.ndarray]
    exact: float | None = None

    def probability(self) -> float:
        if self.exact is not None:
            return self.exact
        axes = [np.arange(-7, 7, step) for step in (0.005 * _ROOT2, 0.007)]
        first, second = (stats.norm.pdf(axis) * (axis[1] - axis[0]) for axis in axes)
        return float(first @ ~(self.g(np.array(np.meshgrid(*axes, indexing="ij"))) >= 0) @ second)


def _normals(count: int) -> list[Law]:
    return [NAMED["normal"](0, 1)] * count


def _four_branches(x: np.ndarray) -> np.ndarray:
    bowl, along, across = 3 + 0.1 * (x[0] - x[1]) ** 2, (x[0] + x[1]) / _ROOT2, x[0] - x[1]
    return np.minimum(bowl - np.abs(along), 7 / _ROOT2 - np.abs(across))


PROBLEMS = {
    "TNO four branches": Problem(_normals(2), _four_branches, 2.2228e-3),
    "TNO 28, a product": Problem(
        [NAMED["normal"](78064, 11710), NAMED["normal"](0.0104, 0.00156)],
        lambda x: x[0] * x[1] - 146.14,
        1.4533e-7,
    ),
    "TNO 54, 20 exponentials": Problem([NAMED["gamma"](1, 1, 0)] * 20, lambda x: x.sum(0) - 8.951, 9.906e-4),
    "TNO 63, 100 variables": Problem(
        _normals(100), lambda x: 0.1 * (x[1:] ** 2).sum(0) - 4.5 - x[0], 3.769e-4
    ),
    "TNO 107, a plane": Problem(_normals(10), lambda x: 5 * np.sqrt(10) - x.sum(0), 2.867e-7),
    "a ripple": Problem(_normals(2), lambda x: 3.5 - x[1] + np.sin(2.5 * x[0])),
    "four corners": Problem(_normals(2), lambda x: 12.5 - np.abs(x[0] * x[1])),
    "a wedge": Problem(_normals(2), lambda x: np.maximum(x[0] ** 2 - 8 * x[1] + 16, x[1] - 16 * x[0] + 32)),
    "a jump": Problem(_normals(2), lambda x: 5 - x[0] - 3 * (x[0] + x[1] > 3)),
    "no solution beyond a curve": Problem(
        _normals(2), lambda x: np.where(x[1] > 3 - 0.1 * x[0] ** 2, np.nan, 4 - x[0])
    ),
    "collapse, in 5 variables": Problem(
        _normals(5), lambda x: np.where(x.sum(0) > 3.5 * np.sqrt(5), np.nan, 20 - x[0]), ndtr(-3.5)
    ),
    "the weakest of 6": Problem(_normals(6), lambda x: 4 - x.max(0), 1 - ndtr(4) ** 6),
}


class Trial(NamedTuple):
    """`ratio` is the estimate over the truth, and `width` the interval's longer half over the estimate."""

    ratio: float
    covered: bool
    width: float
    solves: int


def trial(problem: Problem, exact: float, seed: int) -> Trial:
    basis = Variables({f"x{i}": law for i, law in enumerate(problem.laws)}).basis
    counts = []

    def solve(scores: np.ndarray) -> np.ndarray:
        counts.append(len(scores))
        return -problem.g(basis.values(basis.from_scores(scores)).T)

    rng = np.random.default_rng(seed)
    space = ScoreSpace.of(basis)
    state = LimitState(0.0, space.features, space.dimension)
    design = space.first_design(rng)
    state.learn(design, solve(design))
    found = reliability(solve, state, space, rng)
    low, high = found.interval
    width = max(high - found.probability, found.probability - low) / (found.probability or np.nan)
    return Trial(found.probability / exact, low <= exact <= high, width, sum(counts))


def subset_solves(problem: Problem) -> int:
    """Count the solves with which OpenTURNS' subset sampling reports a 95% interval of 10%."""
    import openturns as ot

    basis = Variables({f"x{i}": law for i, law in enumerate(problem.laws)}).basis

    def margins(scores: Sequence[Sequence[float]]) -> np.ndarray:
        values = problem.g(basis.values(basis.from_scores(np.asarray(scores))).T)
        return np.nan_to_num(values, nan=-1.0)[:, None]

    def run(population: int) -> tuple[float, int]:
        function = ot.PythonFunction(len(basis), 1, func_sample=margins)
        output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(len(basis))))
        algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Less(), 0.0))
        algorithm.setBlockSize(1000)
        algorithm.setMaximumOuterSampling(population // 1000)
        ot.RandomGenerator.SetSeed(0)
        algorithm.run()
        return 1.96 * algorithm.getResult().getCoefficientOfVariation(), function.getEvaluationCallsNumber()

    width, _ = run(_PILOT)
    return run(round(_PILOT * (width / 0.1) ** 2))[1]


def main(most: int, names: Sequence[str]) -> None:
    rows = {}
    for name in names:
        trials = most if name.startswith("TNO") else max(1, most // _OTHERS)
        problem = PROBLEMS[name]
        exact = problem.probability()
        ratios, covered, widths, solves = np.array([trial(problem, exact, seed) for seed in range(trials)]).T
        rows[name] = {
            "Probability": f"{exact:.1e}",
            "Worst error": f"{np.abs(ratios - 1).max():.1%}",
            "Intervals that hold it": f"{covered.sum():.0f} of {trials}",
            "Widest interval": f"{widths.max():.0%}",
            "Solves, median": f"{np.median(solves):,.0f}",
            "Solves, most": f"{solves.max():,.0f}",
        }
        if name.startswith("TNO"):
            theirs = subset_solves(problem)
            rows[name] |= {
                "Subset sampling": f"{theirs:,}",
                "Ratio, at least": f"{theirs / solves.max():,.0f}",
            }
        print(name, rows[name], flush=True)
    print(json.dumps(rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30, sys.argv[2:] or list(PROBLEMS))
