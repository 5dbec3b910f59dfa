"""Calibration: the posterior of a result's variables, on a surrogate that true solves check and correct."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from glpatch.case.observations import Observation
from glpatch.chaos.posterior import posterior_scores
from glpatch.results.posterior import Posterior, Surrogates, UpdatedTails
from glpatch.results.study import Study
from glpatch.results.supplement import LimitCheck

type TrueQuantities = Callable[[np.ndarray], np.ndarray]
"""Maps germs (samples, variables) to the quantities (samples, quantities); NaN where there is no solution."""

_ROUNDS = 4
_IN_THE_BODY, _AT_A_LIMIT = 16, 8
"""The solves of a round: where the posterior lies, and beyond each limit."""
_OF_THE_NOISE, _OF_THE_DEVIATION, _OF_A_PROBABILITY = 0.1, 0.05, 0.05
"""The surrogate will do if its misfits are under these shares of a reading's noise and of a quantity's
posterior deviation, and move a limit's probability by less than the third."""
_IMPLAUSIBLE = 1e-3
"""Readings do not fit the model if it gives ones so far out with a smaller probability."""


@dataclass(frozen=True)
class _Event:
    """side * quantity > level. `column` is the quantity's number."""

    name: str
    column: int
    side: int
    level: float


def calibrate(
    prior: Study, observations: list[Observation], truth: TrueQuantities | None, seed: int
) -> tuple[Posterior, bool]:
    """Return the posterior, and whether the surrogate was accurate enough, as far as `truth` could tell."""
    basis = prior.inputs.basis
    rng = np.random.default_rng([seed, 7])
    nowhere = np.empty((0, len(basis)))
    posterior = Posterior(observations, nowhere, nowhere, np.empty((0, len(prior.answers))))
    for attempt in range(1, _ROUNDS + 1):
        surrogates = Surrogates(prior, posterior)
        posterior.scores = posterior_scores(surrogates.misfit, len(basis), rng, list(basis.breaks))
        check = _Round(surrogates, truth, rng)
        if not check.flaws or attempt == _ROUNDS or not len(check.scores):
            break
        posterior = replace(
            posterior,
            solved=np.vstack([posterior.solved, check.scores]),
            misfits=np.vstack([posterior.misfits, check.plain_misfits]),
        )
    posterior.errors = check.errors
    posterior.checks = check.limits
    posterior.warnings = [*_conflict(surrogates), *check.warnings]
    if check.flaws:
        posterior.warnings.append(
            f"where the posterior lies, the surrogate of {', '.join(map(repr, check.flaws))} is still too "
            "rough. Run the case again with a tighter tolerance, or with laws nearer to the posterior"
        )
    return posterior, not check.flaws


class _Round:
    """True solves where the posterior lies, and beyond its limits.

    Attributes:
        scores: Of those that have a solution.
        plain_misfits: Of the uncorrected surrogates there, as (solves, quantities).
        errors: Each corrected surrogate's largest misfit where the posterior lies.
        flaws: The quantities whose misfits matter.
    """

    def __init__(
        self, surrogates: Surrogates, truth: TrueQuantities | None, rng: np.random.Generator
    ) -> None:
        self._surrogates = surrogates
        names = list(surrogates.prior.answers)
        sample = surrogates.posterior.scores
        tails = {name: UpdatedTails(surrogates, name) for name in names}
        events = self._events()
        self.errors: list[float] | None = None
        self.flaws: list[str] = []
        self.warnings: list[str] = []
        self.scores = sample[:0]
        errors: list[float | None] = [None] * len(events)
        if truth is None:
            self.warnings.append(
                "the result holds no case file, so no true solves have checked the posterior"
            )
        else:
            examples = [tails[event.name].climb(event.side).examples(event.level) for event in events]
            groups = [rng.choice(sample, _IN_THE_BODY), *(rng.choice(rows, _AT_A_LIMIT) for rows in examples)]
            body, *beyond = self._misfits(truth, groups)
            if len(body):
                self.errors = body.max(axis=0).tolist()
                self.flaws = [
                    name
                    for name, error in zip(names, self.errors, strict=True)
                    if error > self._bearable(name)
                ]
            errors = [
                float(rows[:, event.column].max()) if len(rows) else None
                for event, rows in zip(events, beyond, strict=True)
            ]
        self.limits: dict[str, list[LimitCheck]] = {}
        for event, error in zip(events, errors, strict=True):
            tail = tails[event.name].estimated(event.side, event.level, error)
            self.limits.setdefault(event.name, []).append(LimitCheck(event.side, tail, error, None))
            shifted = tails[event.name].climb(event.side).probability(event.level + (error or 0))[0]
            if shifted < (1 - _OF_A_PROBABILITY) * tail.probability and event.name not in self.flaws:
                self.flaws.append(event.name)

    def _events(self) -> list[_Event]:
        """List each limit's event, or its opposite if that is the rarer under the posterior."""
        events = []
        for column, (name, answer) in enumerate(self._surrogates.prior.answers.items()):
            for limit, side in answer.limits:
                values = self._surrogates(name, self._surrogates.posterior.scores)
                if np.mean(side * values > side * limit) <= 0.5:
                    events.append(_Event(name, column, side, side * limit))
                else:
                    events.append(_Event(name, column, -side, float(np.nextafter(-side * limit, -np.inf))))
        return events

    def _misfits(self, truth: TrueQuantities, groups: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Solve at groups of scores, and return the sizes of each group's misfits (solves, quantities)."""
        surrogates = self._surrogates
        names = surrogates.prior.answers
        scores = np.vstack(groups)
        exact = truth(surrogates.prior.inputs.basis.from_scores(scores))
        solved = np.isfinite(exact).all(axis=1)
        if not solved.all():
            self.warnings.append(
                f"{np.sum(~solved)} of the {len(solved)} samples that checked the posterior have no "
                "solution, which the updated figures do not take into account"
            )
        self.scores = scores[solved]
        self.plain_misfits = (exact - np.column_stack([surrogates.plain(name, scores) for name in names]))[
            solved
        ]
        sizes = np.abs(exact - np.column_stack([surrogates(name, scores) for name in names]))
        ends = np.cumsum([len(group) for group in groups])[:-1]
        return [rows[kept] for rows, kept in zip(np.split(sizes, ends), np.split(solved, ends), strict=True)]

    def _bearable(self, name: str) -> float:
        """Return the misfit that does not matter for a quantity."""
        posterior = self._surrogates.posterior
        precision = sum(each.noise**-2 for each in posterior.observations if each.quantity == name)
        if precision:
            return _OF_THE_NOISE / np.sqrt(precision)
        values = self._surrogates(name, posterior.scores)
        asked = self._surrogates.prior.record.tolerance * abs(values.mean())
        return float(
            max(
                _OF_THE_DEVIATION * values.std(),
                asked,
                self._surrogates.prior.answers[name].record.error or 0,
            )
        )


def _conflict(surrogates: Surrogates) -> list[str]:
    """Warn if the readings do not fit the model and its laws.

    The readings' misfit and the variables' shift, both at the posterior's mean, add up to a statistic
    that for a linear model with normal laws is chi-squared, with a degree of freedom for each reading.
    """
    posterior = surrogates.posterior
    residuals = surrogates.residuals(posterior.scores).mean(axis=0)
    shifts = posterior.scores.mean(axis=0)
    chance = float(chdtrc(len(residuals), residuals @ residuals + shifts @ shifts))
    if chance >= _IMPLAUSIBLE:
        return []
    if np.abs(residuals).max() > np.abs(shifts).max():
        worst = posterior.observations[np.abs(residuals).argmax()]
        cause = f"{worst.quantity} = {worst.value:g} is {np.abs(residuals).max():.3g} noises from the fit"
    else:
        name = surrogates.prior.variables[np.abs(shifts).argmax()]
        cause = f"they need {name} to lie {np.abs(shifts).max():.3g} deviations out in its law"
    return [
        f"the readings do not fit the model, under which their probability is below {_IMPLAUSIBLE:g}: "
        f"{cause}. Check the readings, their noise, the laws and the model before you use the posterior"
    ]
