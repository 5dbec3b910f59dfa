"""Sparse regression on a function that is cheap to sample, as a reduced model is."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.learner import Learner, at_once, finished
from glpatch.chaos.sampling import OptimalSequence
from glpatch.chaos.search import Data, search
from glpatch.chaos.terms import Term
from glpatch.methods.global_local.pilot import Points
from glpatch.methods.measure import root_mean_square
from glpatch.methods.setting import Setting

type Function = Callable[[np.ndarray], np.ndarray]
"""Maps germs (samples, variables) to values (samples, outputs), with rows of NaN where it has none."""

_FIRST_SAMPLES = 128
"""Beyond those that the linear terms need, with which the search starts."""
_GROWTH = (0.4, 1.0)
"""The least and the most share by which the samples grow. Searching costs more than sampling."""
_LEAST_RATE = 0.8
"""An error that falls at a lower order in the samples is the reduced model's own, which a check must mend."""
_CONFIRMING = 128
"""The fewest fresh points that confirm a fit, since leave-one-out is optimistic among many candidates."""
_SLACK = 1.3
"""They confirm it up to this multiple of its goal."""
_QUICK = 400
"""A search on so few points takes a fraction of a second."""
_MOST_ATTEMPTS = 4


class ReducedFit:
    """Keeps its points and terms from one fit to the next, while the function improves.

    Args:
        setting: The run.
        focus: The germs that the function depends on strongly.

    Attributes:
        sequence: Gives its points.
        error: That of the last fit, at fresh points.
        confirming: Those points.
        misfits: Its errors there, as (points, outputs).
        stalled: Whether more samples had stopped helping then.
        hurried: Set it to fit on the points at hand, with no long search.
    """

    def __init__(self, setting: Setting, focus: Sequence[int]) -> None:
        self._setting = setting
        self._focus = focus
        self.sequence = OptimalSequence(
            setting.variables, np.random.default_rng([setting.options.seed, 6]), focus
        )
        self._points = Points(*self.sequence.draw(_FIRST_SAMPLES + len(focus) + len(focus) // 4))
        self._terms: list[Term] = [(), *((germ,) for germ in focus)]
        self.error = np.inf
        self.confirming = self._points[:0]
        self.misfits = np.empty((0, 0))
        self.stalled = False
        self.hurried = False

    def include(self, points: Points) -> None:
        """Fit at these points too, from now on."""
        self._points += points

    def fit(
        self,
        function: Function,
        blocks: Callable[[np.ndarray], list[np.ndarray]],
        goal: float,
        hints: Mapping[Term, float] | None = None,
    ) -> Expansion:
        """Expand `function`. `blocks` maps its values to those whose errors `goal` bounds."""
        basis = self._setting.model.basis
        limit = max(self._setting.options.max_samples, 2 * len(self._points))
        learner = self._learner = Learner(self.sequence, len(self._focus), limit, _GROWTH, _LEAST_RATE)
        learner.terms = self._terms
        learner.go_on = self._go_on

        def sample(germs: np.ndarray) -> np.ndarray:
            self._setting.scheduler.attend()
            return function(germs)

        def data() -> Data:
            return self._data(blocks(learner.values))

        learner.add(self._points.germs, self._points.weights, sample(self._points.germs))
        if self.hurried:
            return search(data(), goal, self._terms, hints, self._go_on).expansion(learner.values)
        aim = goal
        try:
            for _ in range(_MOST_ATTEMPTS):
                fit = finished(learner.learn(at_once(sample), data, aim, aim, hints))
                expansion = fit.expansion(learner.values)
                known = len(learner.weights)
                finished(learner.grow(at_once(sample), max(_CONFIRMING, known // 8)))
                self.confirming = Points(learner.germs, learner.weights)[known:]
                self.misfits = learner.values[known:] - expansion.evaluate(basis, self.confirming.germs)
                self.error = self._confirmed_error(blocks(self.misfits))
                self.stalled = learner.stalled
                if self.error <= _SLACK * goal or learner.stalled:
                    break
                aim = min(aim, fit.error) * max(goal / self.error, 0.5)
        finally:  # a limit may end the fit, and `hurried` then goes on from here
            self._points = Points(learner.germs, learner.weights)
            self._terms = learner.terms
        return expansion

    def refit(self, column: int, goal: float) -> Expansion:
        """Expand one output of the last fit on terms of its own, to `goal` times its deviation."""
        values = self._learner.values[:, [column]]
        weights = self._learner.weights
        scale = goal * root_mean_square(values - np.average(values[:, 0], weights=weights), weights)
        scale = max(scale, 1e-14 * np.abs(values).max()) or 1.0
        return search(self._data([values / scale]), 1.0, self._terms, None, self._go_on).expansion(values)

    def _confirmed_error(self, blocks: list[np.ndarray]) -> float:
        if not len(self.confirming):
            return np.inf
        return max(root_mean_square(block, self.confirming.weights) for block in blocks)

    def _go_on(self) -> bool:
        self._setting.scheduler.attend()
        return not self.hurried or len(self._learner.weights) <= _QUICK

    def _data(self, blocks: list[np.ndarray]) -> Data:
        return Data(
            self._setting.model.basis, self._learner.germs, self._learner.weights, blocks, self._focus
        )
