"""Sampling a posterior in normal scores, and its far tails, by sequential Monte Carlo with emcee's moves.

Reweighting the prior fails when readings are sharp. So the likelihood is brought in by small powers,
and a tail by rising thresholds. After each step the walkers are resampled, and emcee moves them. They
live on islands that are resampled apart, whose disagreement gives every interval. Walker i is on island
i % REPLICATES.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import emcee
import numpy as np
from scipy import optimize
from scipy.special import softmax

from glpatch.chaos.replicates import REPLICATES, STUDENT
from glpatch.chaos.subset import SMALLEST, Function

_WALKERS = 256 * REPLICATES
_STEPS, _KEPT = 24, 4
"""The moves after each resampling, and the number of the later states that are kept."""
_EFFECTIVE = 0.3
"""A power of the likelihood is chosen to leave this share of the samples effective."""
_SURVIVORS = 0.2
"""A threshold is chosen to leave this share."""
_ACCEPTANCE = 0.35
"""The share of accepted moves that the step length aims at."""
_STRETCHES = 0.2
"""The share of emcee's stretch moves, which follow a curved ridge better than a fitted normal law."""
_JUMPS = 0.2
"""The share of differential evolution moves. They cross between modes, whose weights resampling blurs."""
_WIDE = 3.0
"""The first walkers are this many times as spread in a switch's score, so that its rare side has some."""
_MOST_POWERS = 200
_QUICK_TO_MIX = 1e-6
"""No variance of the walkers is taken for less than this share of the largest, squared."""


class _Mover:
    """Moves walkers under a density. It keeps the step length that has suited so far."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._step = 0.7

    def __call__(self, walkers: np.ndarray, log_density: Function, rounds: int = 1) -> np.ndarray:
        """Return some states of each walker, as (states * walkers, dimension)."""
        proposal = emcee.moves.MHMove(self._crank_nicolson(walkers))
        stretches = _STRETCHES if len(walkers) >= 2 * walkers.shape[1] else 0
        moves = [
            (proposal, 1 - stretches - _JUMPS),
            (emcee.moves.StretchMove(), stretches),
            (emcee.moves.MHMove(partial(_jump, walkers)), _JUMPS),
        ]
        sampler = emcee.EnsembleSampler(*walkers.shape, log_density, moves=moves, vectorize=True)
        seeded = np.random.RandomState(self._rng.integers(1 << 32)).get_state()
        start = emcee.State(walkers, random_state=seeded)
        states = []
        every = _STEPS // (_KEPT + 2)
        before = walkers
        chain = sampler.sample(start, iterations=rounds * _STEPS, store=False, skip_initial_state_check=True)
        for number, state in enumerate(chain, 1):
            accepted = np.mean((state.coords != before).any(axis=1))
            self._step = min(1.0, self._step * np.exp(accepted - _ACCEPTANCE))
            before = state.coords.copy()
            if number % (rounds * every) == 0:
                states.append(before)
        return np.vstack(states[-_KEPT:])

    def _crank_nicolson(self, walkers: np.ndarray) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        """Return emcee's proposal for moves that keep the normal law which fits the walkers."""
        mean = walkers.mean(axis=0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(walkers.T)))
        # Variances that differ from the prior's by no more than sampling explains are the prior's.
        noise = 3 * np.sqrt(walkers.shape[1] / (_SURVIVORS * len(walkers)))
        variances[np.abs(np.log(np.maximum(variances, 1e-300))) < min(noise, 0.7)] = 1
        deviations = np.sqrt(np.maximum(variances, _QUICK_TO_MIX**2 * variances.max()))

        def propose(scores: np.ndarray, random: np.random.RandomState) -> tuple[np.ndarray, np.ndarray]:
            white = (scores - mean) @ axes / deviations
            steps = self._step * random.uniform(0.2, 1, (len(scores), 1))
            moved = np.sqrt(1 - steps**2) * white + steps * random.standard_normal(white.shape)
            return mean + (moved * deviations) @ axes.T, np.sum(moved**2 - white**2, axis=1) / 2

        return propose


def _jump(
    walkers: np.ndarray, scores: np.ndarray, random: np.random.RandomState
) -> tuple[np.ndarray, np.ndarray]:
    """Propose to move each of `scores` by the difference of two `walkers`. The proposal is symmetric."""
    ends, starts = walkers[random.randint(len(walkers), size=(2, len(scores)))]
    return scores + ends - starts, np.zeros(len(scores))


def _resampled(states: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw each island's walkers from its own states. One with no weight draws from all."""
    chosen = np.empty((_WALKERS // REPLICATES, REPLICATES), dtype=int)
    for island in range(REPLICATES):
        rows = np.arange(island, len(states), REPLICATES)
        if not weights[rows].sum():
            rows = np.arange(len(states))
        chosen[:, island] = rng.choice(rows, len(chosen), p=weights[rows] / weights[rows].sum())
    return states[chosen.ravel()]


def _squares(scores: np.ndarray) -> np.ndarray:
    return np.vecdot(scores, scores)


def posterior_scores(
    misfit: Function, dimension: int, rng: np.random.Generator, switches: Sequence[int] = ()
) -> np.ndarray:
    """Draw scores (samples, dimension) from the density exp(-(|scores|² + misfit) / 2).

    Args:
        misfit: The readings' chi-squared.
        switches: The columns in which the misfit may jump.
    """
    widths = np.ones(dimension)
    widths[list(switches)] = _WIDE

    def excess(scores: np.ndarray) -> np.ndarray:
        """Minus twice the logarithm of the posterior over the density that the walkers start from."""
        return (
            np.nan_to_num(misfit(scores), nan=1e200, posinf=1e200)
            + _squares(scores)
            - _squares(scores / widths)
        )

    def tempered(power: float) -> Function:
        return lambda scores: -(_squares(scores / widths) + power * excess(scores)) / 2

    mover = _Mover(rng)
    states = widths * rng.standard_normal((_KEPT * _WALKERS, dimension))
    power = 0.0
    for stage in range(_MOST_POWERS):
        logarithms = -excess(states) / 2
        rise = 1 - power if stage + 1 == _MOST_POWERS else _largest_rise(logarithms, 1 - power)
        is_last = rise == 1 - power
        power += rise
        walkers = _resampled(states, softmax(rise * logarithms), rng)
        states = mover(walkers, tempered(power), rounds=4 if is_last else 1)
        if is_last:
            break
    return states


def _largest_rise(logarithms: np.ndarray, most: float) -> float:
    """Return the power of some weights, up to `most`, that leaves enough of them effective."""

    def surplus(log_rise: float) -> float:
        return float(1 / np.sum(softmax(np.exp(log_rise) * logarithms) ** 2) / len(logarithms) - _EFFECTIVE)

    if surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(optimize.brentq(surplus, -600, np.log(most), xtol=0.01)))


@dataclass(frozen=True)
class _Rung:
    """States above a threshold, their values, and each island's probability of being above it."""

    threshold: float
    states: np.ndarray
    values: np.ndarray
    masses: np.ndarray

    def above(self, level: float) -> np.ndarray:
        return self.masses * np.mean(self.values.reshape(-1, REPLICATES) > level, axis=0)


class PosteriorTail:
    """The upper tail of a function under a posterior, by subset simulation. It climbs as far as it is asked.

    Args:
        scores: From `posterior_scores`.
    """

    def __init__(self, function: Function, misfit: Function, scores: np.ndarray, seed: int) -> None:
        self._function = function
        self._misfit = misfit
        self._rng = np.random.default_rng(seed)
        self._mover = _Mover(self._rng)
        self._rungs = [_Rung(-np.inf, scores, function(scores), np.ones(REPLICATES))]

    def probability(self, level: float) -> tuple[float, float, float]:
        """Return the probability of passing `level`, and the ends of its 95% interval."""
        rung = self._rung(level)
        estimates = rung.above(level)
        if not (probability := float(estimates.mean())):
            return 0.0, 0.0, max(SMALLEST, 3 * float(rung.masses.mean()) / _WALKERS)
        factor = np.exp(STUDENT * estimates.std(ddof=1) / np.sqrt(REPLICATES) / probability)
        return probability, float(probability / factor), float(min(probability * factor, 1))

    def level(self, probability: float) -> float:
        """Return the value that is passed with a probability."""
        while _SURVIVORS * self._rungs[-1].masses.mean() > probability and self._climb():
            pass
        rung = next(each for each in reversed(self._rungs) if each.masses.mean() >= probability)
        return float(np.quantile(rung.values, 1 - probability / rung.masses.mean()))

    def examples(self, level: float) -> np.ndarray:
        """Return scores drawn from beyond `level`, or else the nearest to it."""
        rung = self._rung(level)
        beyond = rung.values > level
        return rung.states[beyond if beyond.any() else rung.values >= np.quantile(rung.values, 0.99)]

    def _rung(self, level: float) -> _Rung:
        while np.mean(self._rungs[-1].values > level) < _SURVIVORS and self._climb():
            pass
        return next(rung for rung in reversed(self._rungs) if rung.threshold <= level)

    def _climb(self) -> bool:
        """Add a rung, unless the function is flat or the probability is too small to follow."""
        last = self._rungs[-1]
        threshold = float(np.quantile(last.values, 1 - _SURVIVORS))
        masses = last.above(threshold)
        if masses.mean() < SMALLEST:
            return False

        def log_density(scores: np.ndarray) -> np.ndarray:
            inside = -(_squares(scores) + np.nan_to_num(self._misfit(scores), nan=np.inf)) / 2
            return np.where(self._function(scores) > threshold, inside, -np.inf)

        walkers = _resampled(last.states, 1.0 * (last.values > threshold), self._rng)
        states = self._mover(walkers, log_density)
        self._rungs.append(_Rung(threshold, states, self._function(states), masses))
        return True
