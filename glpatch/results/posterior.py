"""A result under the posterior that noisy readings give its variables."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from glpatch.case.observations import Observation
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.kriging import Process, regressed
from glpatch.chaos.posterior import PosteriorTail
from glpatch.chaos.replicates import as_rows, mean_interval
from glpatch.results.field import Amplitudes, Field
from glpatch.results.study import Study
from glpatch.results.supplement import LimitCheck, Tail
from glpatch.results.tails import COMMON

_ENTRIES = 1 << 23
"""The most entries in the sample of a field's amplitudes."""
_FEWEST = 512
"""That sample has at least so many rows."""
_NEARBY = 10
"""A check of a limit holds for probabilities within this factor of that limit's."""


@dataclass
class Posterior:
    """What a calibration adds to a result.

    Attributes:
        scores: Drawn from the posterior, as (samples, variables).
        solved: The scores of the true solves that correct the surrogate, as (solves, variables).
        misfits: There, the true quantities less their surrogates, as (solves, quantities).
        errors: Each quantity's largest misfit at fresh solves of the posterior; None if there were none.
        checks: Of the limits under the posterior, by quantity.
    """

    observations: list[Observation]
    scores: np.ndarray
    solved: np.ndarray
    misfits: np.ndarray
    errors: list[float] | None = None
    checks: dict[str, list[LimitCheck]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Surrogates:
    """A result's quantities as functions of the scores, corrected by a calibration's true solves."""

    def __init__(self, prior: Study, posterior: Posterior) -> None:
        self.prior = prior
        self.posterior = posterior
        self._columns = {name: column for column, name in enumerate(prior.answers)}
        self._corrections: dict[str, Process] = {}

    def plain(self, name: str, scores: np.ndarray) -> np.ndarray:
        response = self.prior.answers[name].response
        return response.at_scores(scores[:, response.variables])

    def __call__(self, name: str, scores: np.ndarray) -> np.ndarray:
        """Evaluate a quantity at scores (samples, variables), as (samples,)."""
        values = self.plain(name, scores)
        solved = self.posterior.solved
        if not len(solved):
            return values
        centre = solved.mean(axis=0)
        if name not in self._corrections:
            misfits = self.posterior.misfits[None, :, self._columns[name]]
            self._corrections[name] = regressed([solved - centre], misfits, np.zeros(1))[0]
        return values + self._corrections[name]([scores - centre], deviations=False)[0]

    def residuals(self, scores: np.ndarray) -> np.ndarray:
        """Return each reading less its prediction, over its noise, as (samples, readings)."""
        observations = self.posterior.observations
        predicted = {name: self(name, scores) for name in {each.quantity for each in observations}}
        return np.column_stack(
            [(each.value - predicted[each.quantity]) / each.noise for each in observations]
        )

    def misfit(self, scores: np.ndarray) -> np.ndarray:
        """Return the readings' chi-squared, as (samples,)."""
        return np.sum(self.residuals(scores) ** 2, axis=1)


class UpdatedTails:
    """One quantity's tails under the posterior. It implements `answer.Updated`."""

    def __init__(self, surrogates: Surrogates, name: str) -> None:
        self.prior = surrogates.prior.answers[name]
        self._surrogates = surrogates
        self._name = name
        self._climbs: dict[int, PosteriorTail] = {}

    def climb(self, side: int) -> PosteriorTail:
        """Return the upper tail of side * quantity."""
        if side not in self._climbs:
            surrogates = self._surrogates
            self._climbs[side] = PosteriorTail(
                lambda scores: side * surrogates(self._name, scores),
                surrogates.misfit,
                surrogates.posterior.scores,
                self.prior.seed,
            )
        return self._climbs[side]

    def level(self, side: int, probability: float) -> float:
        return self.climb(side).level(probability)

    def tail(self, side: int, level: float) -> Tail:
        """Estimate a probability with the error that the nearest check has found, or else with a doubt."""
        posterior = self._surrogates.posterior
        probability = self.climb(side).probability(level)[0]
        errors = [
            check.error
            for check in posterior.checks.get(self._name, ())
            if check.side == side and probability / _NEARBY <= check.tail.probability <= _NEARBY * probability
        ]
        if probability >= COMMON and posterior.errors:
            errors.append(posterior.errors[list(self._surrogates.prior.answers).index(self._name)])
        return self.estimated(side, level, max(filter(None, errors), default=0.0 if errors else None))

    def estimated(self, side: int, level: float, error: float | None) -> Tail:
        """Estimate a probability, if the surrogate is out by at most `error`. None stands for no check."""
        climb = self.climb(side)
        probability = climb.probability(level)[0]
        shift = error or 0.0
        interval = climb.probability(level + shift)[1], climb.probability(level - shift)[2]
        doubt = None
        if error is None:
            key = "limit" if side > 0 else "lower_limit"
            doubt = (
                "unchecked, since no solve of the calibration lay near it; give a case file's quantity "
                f"{key} = {side * level:.6g}, resume its run, and calibrate again"
            )
        elif probability and interval[1] > 3 * interval[0]:
            doubt = "uncertain, since the surrogate or the sample of the posterior is too rough there"
        tail = Tail(side * level, probability, interval, error is not None, doubt)
        return self._explained(tail, climb.examples(level)) if probability else tail

    def _explained(self, tail: Tail, examples: np.ndarray) -> Tail:
        """Add the likeliest of the `examples`, and importance factors as for correlated normal variables."""
        basis = self.prior.inputs.basis
        scores = self._surrogates.posterior.scores
        likeliest = examples[np.argmin(np.sum(examples**2, axis=1) + self._surrogates.misfit(examples))]
        row = basis.values(basis.from_scores(likeliest[None]))[0].tolist()
        order = np.argsort(-np.abs(likeliest - scores.mean(axis=0)) / scores.std(axis=0), kind="stable")
        inputs = ({"share": 1.0, "values": {basis.names[i]: row[i] for i in order}},)
        mixing = np.eye(len(basis))
        mixing[np.ix_(basis.correlated, basis.correlated)] = basis.cholesky
        covariance = np.atleast_2d(np.cov(mixing @ scores.T))
        shift = mixing @ (examples.mean(axis=0) - scores.mean(axis=0))
        factors = np.linalg.lstsq(covariance, shift)[0] ** 2 * np.diag(covariance)
        factors /= factors.sum() or 1
        importance = {basis.names[i]: float(factors[i]) for i in np.argsort(-factors, kind="stable")}
        return replace(tail, inputs=inputs, importance=importance)


def calibrated(prior: Study, posterior: Posterior) -> Study:
    """Return a study of samples of the posterior, which keeps the `prior` one for its surrogate."""
    basis = prior.inputs.basis
    surrogates = Surrogates(prior, posterior)
    germs = basis.from_scores(posterior.scores)
    fields = _SampledFields(prior, germs)
    regions = [replace(region, field=region.field and fields(region.field)) for region in prior.stacked]
    rows = [as_rows(surrogates(name, posterior.scores)[:, None]) for name in prior.answers]
    quantities = [
        replace(record, error=float(mean_interval(sample)[0]) + error)
        for record, sample, error in zip(
            prior.record.quantities, rows, posterior.errors or [0] * len(rows), strict=True
        )
    ]
    supplement = replace(
        prior.supplement,
        germs=fields.germs,
        checks=dict(posterior.checks),
        warnings=[*posterior.warnings, *prior.supplement.warnings],
        mesh_errors=[replace(error, probabilities=[]) for error in prior.supplement.mesh_errors],
        unsolvable=None,
    )
    record = replace(prior.record, quantities=quantities)
    study = Study(
        basis, regions, [Expansion([], sample) for sample in rows], record, supplement, basis.values(germs)
    )
    study.prior = prior
    study.observations = posterior.observations
    for name, answer in study.answers.items():
        answer.updated = UpdatedTails(surrogates, name)
    return study


class _SampledFields:
    """Turns expanded fields into samples at the first of some germs, as Monte Carlo leaves them."""

    def __init__(self, prior: Study, germs: np.ndarray) -> None:
        self._basis = prior.inputs.basis
        self._all: Sequence[Amplitudes] = list({r.field.amplitudes for r in prior.stacked if r.field})
        count = max(_FEWEST, _ENTRIES // max(sum(each.matrix.shape[1] for each in self._all), 1))
        self.germs = germs[: 1 << int(np.log2(count))]

    @cached_property
    def _samples(self) -> dict[Amplitudes, tuple[np.ndarray, np.ndarray, Amplitudes]]:
        """For each expansion's amplitudes: their means, their deviations, and those as amplitudes."""
        samples = {}
        for amplitudes in self._all:
            rows = as_rows(amplitudes.at(self._basis, self.germs))
            means = rows[0].copy()
            rows[0] = 0
            samples[amplitudes] = means, rows, Amplitudes(None, sparse.csc_array(rows))
        return samples

    def __call__(self, expanded: Field) -> Field:
        means, rows, amplitudes = self._samples[expanded.amplitudes]
        mean = expanded.mean.copy()
        variance = np.zeros(len(mean))
        for block in expanded.blocks:
            mean[block.unknowns] += means[block.sources] @ block.mixing @ block.shapes
            mixed = rows[:, block.sources] @ block.mixing
            variance[block.unknowns] = np.sum((mixed.T @ mixed @ block.shapes) * block.shapes, axis=0)
        return Field(amplitudes, expanded.blocks, mean, np.maximum(variance, 0))
