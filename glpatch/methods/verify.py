"""A result's true error, from monolithic solves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from glpatch.chaos.basis import Basis, signed_power
from glpatch.chaos.checked import floored
from glpatch.chaos.distribution import WEIGHTS
from glpatch.chaos.laws import Variables
from glpatch.chaos.sampling import SobolSequence
from glpatch.common.errors import InputError
from glpatch.common.options import Options
from glpatch.methods.references import SOLVE_SHARE, solve_whole
from glpatch.model.model import Model
from glpatch.model.whole import WholeLayout
from glpatch.parallel.journal import Journal
from glpatch.parallel.pool import Pool
from glpatch.parallel.scheduler import Scheduler
from glpatch.results.study import Study

_MAX_SAMPLES = 100_000
_BATCH_ENTRIES = 10_000_000
_SKEW = 1e-2
"""A first polynomial whose mean or variance is off by more than this belongs to another law."""


@dataclass(frozen=True)
class Verification:
    """What monolithic solves show of a result.

    Attributes:
        holds: Whether the true errors are within the run's tolerance, and the quantities' own.
        errors: The relative root-mean-square error in each region.
        quantity_errors: The absolute one of each quantity.
        rows: A table of these, beside what the run checked and was asked for.
        verdict: A sentence or two.
    """

    holds: bool
    errors: dict[str, float]
    quantity_errors: dict[str, float]
    rows: list[list[str]]
    verdict: str


def require_settings(samples: int, seed: int) -> None:
    if not 1 <= samples <= _MAX_SAMPLES or seed < 0:
        raise InputError(f"--samples must be from 1 to {_MAX_SAMPLES:,}, and --seed cannot be negative")


def _require_same_meshes(model: Model, study: Study) -> None:
    for patch, region in zip(model.patches, study.regions[1:], strict=True):
        if patch.has_field and not np.array_equal(patch.space.dofmap, region.space.dofmap):
            raise InputError(
                f"patch '{patch.name}' is now meshed differently than when this result was made, as refined "
                "tetrahedra are, so their fields cannot be compared. Run the case again"
            )


def verify(
    pool: Pool, model: Model, variables: Variables, study: Study, samples: int, seed: int
) -> Verification:
    """Make monolithic solves at points that lie as far into the tails as the result's degrees call for."""
    require_settings(samples, seed)
    study.inputs.require_surrogate()
    _require_same_meshes(model, study)
    tolerance = study.record.tolerance
    degrees = study.influence.highest
    sequence = SobolSequence(variables, np.random.default_rng([seed, 99]), np.flatnonzero(degrees).tolist())
    sequence.follow((i,) * int(degree) for i, degree in enumerate(degrees))
    by_region, by_quantity = _true_errors(pool, model, study, *sequence.draw(samples))
    errors = dict(zip((region.name for region in study.regions), by_region.tolist(), strict=True))
    quantity_errors = dict(zip(study.answers, by_quantity.tolist(), strict=True))

    lines: list[tuple[str, float, float | None, float | None]]
    lines = [(name, error, study.errors.get(name), tolerance) for name, error in errors.items()]
    for name, error in quantity_errors.items():
        record = study.answers[name].record
        lines.append((f"quantity {name}", error, record.error, record.tolerance))
    holds = all(allowed is None or error <= allowed for _, error, _, allowed in lines)
    rows = [["region", "true error", "checked in the run", "tolerance"]]
    rows += [[name, *("-" if x is None else f"{x:.2e}" for x in numbers)] for name, *numbers in lines]
    skewed = _skewed(study.inputs.basis, variables)
    verdict = (
        f"Over {samples} full solves the tolerance {'holds' if holds and not skewed else 'does not hold'}."
    )
    if skewed:
        verdict += f" The moments are wrong: the polynomials of {', '.join(skewed)} are not those of its law."
    return Verification(holds and not skewed, errors, quantity_errors, rows, verdict)


def _true_errors(
    pool: Pool, model: Model, study: Study, germs: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the root-mean-square errors: relative for each region, absolute for each quantity."""
    layout = WholeLayout(model)
    basis = study.inputs.basis
    errors, sizes = np.zeros((2, len(layout.regions)))
    quantities = np.zeros(len(model.quantities))
    batch = max(4 * pool.size, _BATCH_ENTRIES // layout.size)

    for start in range(0, len(germs), batch):
        some = germs[start : start + batch]
        shares = weights[start : start + batch] / weights.sum()
        # A result of an earlier release has other germs for the same values.
        stored = some if len(basis.correlated) else basis.germs(model.basis.values(some))
        predicted = _predicted(study, stored)
        exact = _solved(pool, model, study, some, predicted)
        errors += [shares @ np.sum(block**2, axis=1) for block in layout.weighted(exact - predicted)]
        sizes += [shares @ np.sum(block**2, axis=1) for block in layout.weighted(exact)]
        quantities += shares @ (exact - predicted)[:, layout.quantities] ** 2
    return np.sqrt(errors) / floored(np.sqrt(sizes)), np.sqrt(quantities)


def true_quantities(pool: Pool, model: Model, study: Study) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function from a study's germs to the true quantities, which are NaN with no solution."""

    def solve(stored: np.ndarray) -> np.ndarray:
        germs = (
            stored if len(model.basis.correlated) else model.basis.germs(study.inputs.basis.values(stored))
        )
        solutions = _solved(pool, model, study, germs, _predicted(study, stored), optional=True)
        return solutions[:, WholeLayout(model).quantities]

    return solve


def _predicted(study: Study, germs: np.ndarray) -> np.ndarray:
    parts = [region.realise(study.inputs.basis, germs) for region in study.stacked]
    return np.hstack(parts + [answer.evaluate(germs)[:, None] for answer in study.answers.values()])


def _solved(
    pool: Pool, model: Model, study: Study, germs: np.ndarray, predicted: np.ndarray, optional: bool = False
) -> np.ndarray:
    """Return whole solutions at the model's germs, starting from the `predicted` ones."""
    nominal = np.empty(0), _predicted(study, study.inputs.basis.germs(model.basis.median[None]))[0]
    # The run may have gone far under its tolerance, for the sake of a quantity.
    precision = SOLVE_SHARE * min([study.record.tolerance, *study.errors.values()])
    scheduler = Scheduler(pool, len(model.patches), Journal(), Options(), lambda: None)
    job = solve_whole(model, germs, predicted, nominal=nominal, precision=precision, optional=optional)
    return scheduler.run([job])[0]


def _skewed(stored: Basis, variables: Variables) -> list[str]:
    """Name the variables whose first stored polynomial is not standardised under their law."""
    names = []
    for i, law in enumerate(variables.laws):
        if i in stored.correlated or law.logarithmic or law.steps:
            continue
        values = law.value(law.germ.nodes)
        germs = (signed_power(values, 1 / stored.power[i]) - stored.shift[i]) / stored.scale[i]
        first = (germs - stored.alpha[i, 0]) / np.sqrt(stored.beta[i, 1])
        if max(abs(WEIGHTS @ first), abs(WEIGHTS @ first**2 - 1)) > _SKEW:
            names.append(stored.names[i])
    return names
