"""What true solves have shown of a limit state: where it surely fails, and where its side is in doubt."""

from collections.abc import Callable

import numpy as np

from glpatch.chaos.kriging import Features, Process, classified, regressed

_WIDTH, _WIDEST = 2.5, 12.0
"""A point's side is in doubt within the first number of the process's deviations. Fresh solves that it
predicts badly raise that, up to the second."""
_SECOND_WIDTH = 1.5
"""The same for a classifier that only seconds the values."""
_RECENT = 24
"""At least so many of the latest fresh solves set the width."""
_PLATEAU, _NEAR = 0.2, 0.2
"""A value is a plateau if the first share of the solves have it. It is near the limit within the second
share of the others' median distance."""
_WARPS = (1.0, 0.05)
"""The values may be fitted as the inverse hyperbolic sine of their distance from the limit, in these
shares of the median distance. That tames a response which runs away."""


class LimitState:
    """A surrogate of the event that a function of normal scores passes a level, or has no value.

    Args:
        level: The limit. If it is infinite, the event is only that there is no value.
        features: Describes scores (samples, dimension) for the Gaussian processes.

    Attributes:
        scores: Of the solves so far.
        values: Theirs, with NaN for a sample that has no solution.
    """

    def __init__(self, level: float, features: Callable[[np.ndarray], Features], dimension: int) -> None:
        self.level = level
        self.scores = np.empty((0, dimension))
        self.values = np.empty(0)
        self._features = features
        self._regression: Process | None = None
        self._classifier: Process | None = None
        self._sides: Process | None = None
        self._second_opinion: Process | None = None
        self._maps: list[Callable[[np.ndarray], np.ndarray]] = []
        self._version = 0
        self._width = _WIDTH
        self._misfits = np.empty(0)

    def fails(self, values: np.ndarray) -> np.ndarray:
        """Mark the values that pass the level, or that are NaN for want of a solution."""
        return ~(values <= self.level)

    def margins(self, scores: np.ndarray) -> np.ndarray:
        """Return the least, likeliest and largest margins (3, samples), which are positive at a failure."""
        features = self._features(scores)
        margins = np.full((3, len(scores)), -np.inf)
        for process, width in (
            (self._regression, self._width),
            (self._classifier, _WIDTH),
            (self._sides, _WIDTH),
        ):
            if process:
                means, deviations = process(features)
                margins = np.maximum(margins, means + np.outer([-width, 0, width], deviations))
        if self._second_opinion:
            means, deviations = self._second_opinion(features)
            margins[0] = np.minimum(margins[0], means - _SECOND_WIDTH * deviations)
            margins[2] = np.maximum(margins[2], means + _SECOND_WIDTH * deviations)
        return margins

    def distrust_values(self) -> None:
        """From now on, be sure of a point's side only if a classifier of the solves' sides is too.

        Kriging smears a jump, and is then sure of a boundary that lies to one side of the true one.
        """
        failed = self.fails(self.values)
        if self._regression and failed.any():
            self._second_opinion = classified(self._features(self.scores), failed)

    def most(self, scores: np.ndarray) -> np.ndarray:
        """Return a margin that is positive wherever a failure is possible."""
        return self.margins(scores)[2]

    def likeliest(self, scores: np.ndarray) -> np.ndarray:
        features = self._features(scores)
        processes = filter(None, (self._regression, self._classifier, self._sides))
        means = [process(features, deviations=False)[0] for process in processes]
        return np.max([np.full(len(scores), -np.inf), *means], axis=0)

    def unsolvable(self, scores: np.ndarray) -> np.ndarray:
        """Mark the points that probably have no solution."""
        if not self._classifier:
            return np.zeros(len(scores), dtype=bool)
        return self._classifier(self._features(scores), deviations=False)[0] > 0

    def learn(self, scores: np.ndarray, values: np.ndarray) -> bool:
        """Take in fresh solves. Return whether each fell on its side, if that was held to be sure."""
        least, _, most = self.margins(scores)
        as_foreseen = bool(np.where(self.fails(values), most > 0, least <= 0).all())
        self._calibrate(scores, values)
        self.scores = np.vstack([self.scores, scores])
        self.values = np.r_[self.values, values]
        solved = np.isfinite(self.values)
        if not solved.all():
            self._classifier = classified(self._features(self.scores), ~solved)
        if self._tells_distances():
            self._sides = None
            self._regress(self.scores[solved], self.values[solved])
        elif (self.values > self.level).any():
            self._regression = None
            self._sides = classified(self._features(self.scores), self.fails(self.values))
        return as_foreseen

    def _tells_distances(self) -> bool:
        """Say whether the values tell how far off the limit is.

        They do not if many share one value at the limit or just short of it, as a plastic strain of 0 does.
        """
        gaps = self.values[np.isfinite(self.values)] - self.level
        if not np.isfinite(self.level) or not len(gaps):
            return False
        distinct, counts = np.unique(gaps, return_counts=True)
        plateau = distinct[counts.argmax()]
        if counts.max() < _PLATEAU * len(gaps) or not (gaps > 0).any() or plateau > 0 or len(distinct) == 1:
            return True
        return bool(-plateau > _NEAR * np.median(np.abs(gaps[gaps != plateau])))

    def _calibrate(self, scores: np.ndarray, values: np.ndarray) -> None:
        """Widen the band of doubt to hold nearly all of the fresh values."""
        solved = np.isfinite(values)
        if self._regression and solved.any():
            means, deviations = self._regression(self._features(scores[solved]))
            with np.errstate(all="ignore"):
                misfits = np.abs(self._maps[self._version](values[solved]) - means) / deviations
            self._misfits = np.r_[self._misfits, np.nan_to_num(misfits, nan=_WIDEST, posinf=_WIDEST)]
            typical = np.quantile(self._misfits[-max(len(misfits), _RECENT) :], 0.8)
            self._width = float(np.clip(1.5 * typical, _WIDTH, _WIDEST))

    def _regress(self, scores: np.ndarray, values: np.ndarray) -> None:
        level = self.level
        gaps = values - level
        unit = float(np.median(np.abs(gaps))) or float(np.abs(gaps).max()) or 1.0
        self._maps = [lambda found: (found - level) / unit]
        slopes = [np.full(len(gaps), 1 / unit)]
        for share in _WARPS:
            self._maps.append(lambda found, size=share * unit: np.arcsinh((found - level) / size))  # type: ignore[misc]
            slopes.append(1 / np.hypot(share * unit, gaps))
        if (values * level > 0).all():
            size = unit / abs(level) if unit < abs(level) else 1.0
            self._maps.append(lambda found: np.sign(level) * np.log(found / level) / size)
            slopes.append(1 / np.abs(size * values))
        versions = np.array([each(values) for each in self._maps])
        self._regression, self._version = regressed(
            self._features(scores), versions, np.log(slopes).sum(axis=1), self._regression
        )
