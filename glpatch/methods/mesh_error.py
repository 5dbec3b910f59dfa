"""The meshes' own error, from monolithic solves on finer ones and Richardson's extrapolation."""

from collections.abc import Callable
from functools import partial

import numpy as np

from glpatch.chaos.basis import Basis
from glpatch.common.errors import InputError
from glpatch.common.options import Options
from glpatch.mesh.elements import quadrature
from glpatch.methods.case_solvers import nominal_solution
from glpatch.methods.references import solve_whole
from glpatch.model.model import Model
from glpatch.model.whole import WholeLayout
from glpatch.parallel.journal import Journal
from glpatch.parallel.pool import Pool
from glpatch.parallel.scheduler import Scheduler
from glpatch.parallel.worker import Worker
from glpatch.results.answer import Answer
from glpatch.results.study import Study
from glpatch.results.supplement import MeshError
from glpatch.results.tails import moved_probability, tail_of

_AFFORDABLE = {2: 400_000, 3: 120_000}
"""The most unknowns, by dimension, with which the edges are halved a second time to measure the order."""
_FIRST_ORDER = 0.5
"""Without that, each halving is taken to leave this share of the error, as for a stress in linear cells."""
_DIVERGES = 0.9
"""A value that moves by this share of its last move is taken not to converge."""
_ROUNDING = 1e-7
"""A change under this share of a value may come from the solver."""
_UNSOLVABLE_SHARE = 0.1
"""A probability is not corrected if more of it has no solution, since the error of that part is not seen."""
_MAX_SAMPLES = 1000
"""Each is solved on up to four meshes, and its solutions are all kept."""
_POINTS = 2000
"""The points at which u is compared, in each region."""


def require_sampling(samples: int, seed: int) -> None:
    """Refuse settings that `mesh_germs` cannot take."""
    if not 1 <= samples <= _MAX_SAMPLES or seed < 0:
        raise InputError("with --mesh, --samples must be from 1 to 1,000, and --seed cannot be negative")


def mesh_germs(basis: Basis, samples: int, seed: int) -> np.ndarray:
    """Draw the germs (samples, variables) at which meshes are compared. The first is the nominal one."""
    require_sampling(samples, seed)
    scores = np.random.default_rng([seed, 98]).standard_normal((samples if len(basis) else 1, len(basis)))
    scores[0] = 0
    return basis.from_scores(scores)


def mesh_errors(
    pool: Pool, model: Model, refined: Callable[[int, int], Model], study: Study, germs: np.ndarray
) -> list[MeshError]:
    """Estimate the error of u, relative to its size, and then that of each quantity.

    Args:
        refined: Builds the model with the edges of the domain and of the patches halved so many times.
        germs: The samples (samples, variables), the nominal one first. The likeliest failures are added.
    """
    everything, limits = _with_failures(study, germs)
    points = _points(model)
    dimension = model.space.grid.dimension
    optional = study.record.options.get("unsolvable") == "failure"
    solved = partial(_solved, pool, germs=everything, points=points, optional=optional)
    base = solved(model)
    patches = solved(refined(0, 1)) if model.patches else base
    finer = solved(refined(1, 1))
    finest = None
    if WholeLayout(model).size // WholeLayout(model).cases * 4**dimension <= _AFFORDABLE[dimension]:
        finest = solved(refined(2, 2))

    errors = []
    for i, name in enumerate([None, *study.answers]):
        levels = base[i], patches[i], finer[i], finest[i] if finest else None
        error, corrections = _extrapolated(name, len(germs), *levels)
        if name is not None and error.converges:
            for limit, side, row in limits[name]:
                corrected = _corrected(study.answers[name], limit, side, float(corrections[row, 0]))
                if corrected is not None:
                    error.probabilities.append((limit, side, corrected))
        errors.append(error)
    return errors


def _corrected(answer: Answer, limit: float, side: int, change: float) -> float | None:
    """Return a limit's probability for the quantity plus a `change`, or None if that does not decide it."""
    unsolvable = answer.unsolvable.probability if answer.unsolvable else 0
    if np.isnan(change) or unsolvable > _UNSOLVABLE_SHARE * tail_of(answer, limit, side).probability:
        return None
    if answer.inputs.sampled:  # its few samples know nothing of a limit nearby
        return moved_probability(answer, limit, side, change)
    return tail_of(answer, limit - change, side).probability


def _with_failures(
    study: Study, germs: np.ndarray
) -> tuple[np.ndarray, dict[str, list[tuple[float, int, int]]]]:
    """Add the likeliest failure of each rare limit to `germs`.

    Returns:
        All the germs, and for each quantity its limits, with their sides and the rows that stand for them.
    """
    basis = study.inputs.basis
    limits = {}
    for name, answer in study.answers.items():
        rows = []
        for limit, side in answer.limits:
            if inputs := tail_of(answer, limit, side).inputs:
                germs = np.vstack([germs, basis.germs([[inputs[0]["values"][n] for n in basis.names]])])
            rows.append((limit, side, len(germs) - 1 if inputs else 0))
        limits[name] = rows
    return germs, limits


def _points(model: Model) -> list[np.ndarray]:
    """Spread points over the material of each region, by volume. None is a node of a finer mesh."""
    rng = np.random.default_rng(0)
    points = []
    spaces = [model.space, *(patch.space.subset(~patch.void) for patch in model.patches)]
    for space in spaces:
        grid = space.grid
        if not len(grid.cells):
            points.append(np.empty((0, grid.dimension)))
            continue
        count = max(16, _POINTS // int(np.sqrt(len(spaces))))
        cells = rng.choice(len(grid.cells), count, p=grid.volumes / grid.volumes.sum())
        inside = rng.choice(quadrature(grid.shape, 7)[0], count)
        points.append(space.shapes(cells, inside) @ space.coordinates)
    return points


def _solved(
    pool: Pool, model: Model, germs: np.ndarray, points: list[np.ndarray], optional: bool
) -> list[np.ndarray]:
    """Return u at the points, as (samples, values), and then each quantity, as (samples, 1).

    If `optional`, a sample that cannot be solved gives NaN.
    """
    pool.employ(Worker(model), send=True)
    scheduler = Scheduler(pool, len(model.patches), Journal(), Options(), lambda: None)
    layout = WholeLayout(model)
    guess = nominal_solution(model, scheduler, 1e-3)
    guesses = np.tile(guess, (len(germs), 1))
    job = solve_whole(model, germs, guesses, nominal=(np.empty(0), guess), optional=optional)
    rows = scheduler.run([job])[0]
    values = []
    for space, part, some in zip(
        [model.space, *(p.space for p in model.patches)], layout.regions, points, strict=True
    ):
        if len(some):
            cells, reference = space.grid.locate(some)
            for field in np.hsplit(rows[:, part], layout.cases):
                sampled = field @ space.interpolation(cells, reference).T
                values.append(np.where(np.repeat(cells < 0, space.components), np.nan, sampled))
    return [np.hstack(values), *rows[:, layout.quantities].T[..., None]]


def _extrapolated(
    name: str | None,
    count: int,
    base: np.ndarray,
    patches: np.ndarray,
    finer: np.ndarray,
    finest: np.ndarray | None,
) -> tuple[MeshError, np.ndarray]:
    """Return the error over the first `count` samples, and what each of all samples lacks."""

    def size(values: np.ndarray) -> float:
        return float(np.sqrt(np.nanmean(values[:count] ** 2)))

    first, noise = finer - base, _ROUNDING * size(base)
    order = None
    converges = True
    corrections = first / (1 - _FIRST_ORDER)
    if finest is not None:
        second = finest - finer
        ratio = size(second) / max(size(first), noise, 1e-300)
        converges = ratio < _DIVERGES or size(second) <= noise
        if converges and min(size(first), size(second)) > noise:
            order = float(-np.log2(ratio))
        corrections = first + second / (1 - (ratio if order else 0))
    scale = (size(base) or 1) if name is None else 1
    parts = np.array([size(patches - base), size(finer - patches)])
    error = MeshError(
        quantity=name,
        error=size(corrections) / scale if size(corrections) > noise else 0.0,
        patch_share=float(parts[0] / (parts.sum() or 1)),
        order=order,
        converges=converges,
        nominal=None if name is None else (float(base[0, 0]), float(base[0, 0] + corrections[0, 0])),
    )
    return error, corrections
