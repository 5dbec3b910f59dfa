"""Placing patches where the linearisation of the domain's law is not good enough."""

import gc
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from glpatch.case.linearisation import Uniform
from glpatch.case.placement import Placement
from glpatch.case.reading import Case
from glpatch.chaos.laws import Variables
from glpatch.common.errors import InputError, SolveError, counted, place
from glpatch.common.options import Options
from glpatch.fem.from_case.defect import TrueLaw
from glpatch.fem.from_case.layout import CaseLayout
from glpatch.fem.from_case.model import built_case
from glpatch.linalg.strategy import Strategy
from glpatch.linalg.system import Unanchored
from glpatch.mesh.grid import Grid
from glpatch.methods.coupled import CoupledSolver
from glpatch.methods.linearisation_error import LinearisationError, excess
from glpatch.methods.nominal import solve_nominal
from glpatch.methods.table import expected_solves
from glpatch.model.model import Model
from glpatch.model.patch import Patch
from glpatch.parallel.journal import Journal
from glpatch.parallel.pool import Pool
from glpatch.parallel.scheduler import Scheduler
from glpatch.parallel.worker import Worker
from glpatch.results.response import even_scores
from glpatch.results.study import Study

_SCOUTS, _CHECKS = 8, 16
"""The points from the laws at which patches are placed before a study, and checked after it."""
_FAR, _FAR_POINTS = 4.0, 24
"""The normal score of the points in the tails, which is passed with a probability of 3e-5, and their most."""
_KEPT = 6
"""After the first solves, only so many of the points in the tails are solved again: the worst."""
_SHARE, _FAR_SHARE = 0.3, 3.0
"""Of the tolerance, what the linearisation may leave at a point from the laws, and at one in the tails."""
_AT_LIMITS = 0.005
"""Of a quantity's deviation, what it may leave at a limit. That moves a probability of 1e-9 by 3%."""
_ROUGH = 1e-3
"""The precision of the solves that only serve to place patches, or else the tolerance."""
_RECENTRINGS, _SETTLED = 8, 0.05
"""So often at most, the law is linearised at u's median, until that moves by this share of u's range."""
_EVERYWHERE = 0.75
"""Patches that would take more of the cells take them all."""
_MOST_ROUNDS = 6
"""So do patches that have had to grow so many times."""
_MOST_PATCHES = 64
"""More than this are grown until they merge."""
_LARGE = 50_000
"""From so many unknowns, it pays to free an earlier placement's factors before the next are made."""
_NAMED = 6
"""So many patches are described one by one."""


class _Points(NamedTuple):
    """Values of the variables (points, variables), and the share of the tolerance at each (points,)."""

    values: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True, eq=False)
class PlacedModel:
    """A case with a placement, laid out and assembled."""

    case: Case
    layout: CaseLayout
    model: Model
    variables: Variables

    @property
    def placement(self) -> Placement:
        assert self.case.automatic is not None
        return self.case.automatic.placement


class Placer:
    """Finds a placement by true solves at a few points, and checks a study of it against the true law.

    Args:
        case: One with `patches = "auto"` and a nonlinear domain.
        say: Reports a line of progress.
        tick: Is called while solves run.

    Attributes:
        placed: The latest model, which the pool's workers have.
    """

    repetition = "The true law needs larger patches"
    placed: PlacedModel

    def __init__(
        self, case: Case, pool: Pool, options: Options, say: Callable[[str], None], tick: Callable[[], None]
    ) -> None:
        assert case.automatic is not None
        self._case = case
        self._automatic = case.automatic
        self._pool = pool
        self._options = options
        self._say = say
        self._tick = tick
        self._rounds = 0
        self._coupled: CoupledSolver | None = None
        self._schedulers: list[Scheduler] = []
        self._points: _Points | None = None
        self._error = 0.0

    def start(self, resumed: str | None) -> None:
        """Place the patches, or take them from the text of the case that is `resumed`."""
        if resumed and (table := tomllib.loads(resumed).get("placed")):
            return self._build(Placement.read(table, len(self._case.grid.cells)))
        everywhere = replace(self._automatic.placement, owners=np.ones(len(self._case.grid.cells), dtype=int))
        if self._options.method != "global-local" or self._case.load_cases:
            return self._build(everywhere)
        try:
            self._build(replace(everywhere, owners=0 * everywhere.owners))
            self._recentre()
            return self._scout()
        except (SolveError, Unanchored, InputError):  # the linear law may fail where the true one does not
            return self._build(everywhere)

    def accepts(self, study: Study) -> bool:
        """Check a study of `placed` against the true law. If it fails, `placed` gets larger patches."""
        if not self.placed.layout.outside.any():
            return True
        basis = self.placed.model.basis
        values = basis.values(basis.from_scores(self._scores(_CHECKS, seed=2)))
        at_limits, allowed_there = _design_points(study)
        points = _Points(
            np.vstack([values, at_limits]), np.repeat([_SHARE, _FAR_SHARE], [len(values), len(at_limits)])
        )
        guesses = None
        if not study.inputs.sampled:
            germs = study.inputs.basis.germs(points.values)
            fields = [region.realise(study.inputs.basis, germs) for region in study.regions]
            guesses = np.hstack([*fields, np.zeros((len(germs), len(study.answers)))])
        own = np.vstack([np.full((len(values), allowed_there.shape[1]), np.inf), allowed_there])
        if not self._grows(points, guesses, own):
            return True
        self._scout()
        return False

    def factored(self) -> CoupledSolver | None:
        """Return the solver whose global operator a study of `placed` can share, if it has a linear part."""
        return self._solver() if self.placed.layout.outside.any() else None

    def kept(self, earlier: Model) -> dict[int, int]:
        """Map the number of each patch of an `earlier` placement that is unchanged to its present one."""

        def identity(patch: Patch) -> tuple[bytes, ...]:
            arrays = patch.space.coordinates, patch.dofs, patch.variables, patch.quantities
            return tuple(array.tobytes() for array in arrays)

        present = {identity(patch): number for number, patch in enumerate(self.placed.model.patches)}
        pairs = ((number, present.get(identity(patch))) for number, patch in enumerate(earlier.patches))
        return {old: new for old, new in pairs if new is not None}

    def notes(self) -> list[str]:
        """Describe the placement, and what its check found."""
        layout = self.placed.layout
        own = [i for i, patch in enumerate(self.placed.case.patches) if patch.is_placed]
        if not layout.outside.any():
            if self._options.method != "global-local":
                reason = f"the method {self._options.method} solves the true law everywhere"
            elif self._case.load_cases:
                reason = "with load cases the true law is solved everywhere"
            else:
                reason = "the nonlinearity matters almost everywhere, and nothing is gained by a linear part"
            return [f'patches = "auto": {reason}, so one patch has all cells that no drawn patch has']
        share = np.isin(layout.owners, own).mean()
        about = f" about u = {self.placed.placement.state.level:.6g}" * (layout.space.components == 1)
        solves = sum(int(scheduler.solves.sum()) for scheduler in self._schedulers)
        effect = f"changed u by up to {self._error:.1e}" if self._error else "changed nothing"
        notes = [
            f'patches = "auto" placed {counted(len(own), "patch", "patches")} on {share:.1%} of the cells. '
            f"Elsewhere the law is linearised{about}, which {effect} in the check. "
            f"Placing and checking took {counted(solves, 'further solve')}"
        ]
        for number in own[:_NAMED]:
            patch = self.placed.model.patches[number]
            lower, upper = (place(corner.round(9) + 0.0) for corner in patch.space.grid.bounds)
            size = counted(len(patch.space.dofmap), "cell")
            notes.append(f"patch '{patch.name}' has {size}, from {lower} to {upper}")
        return notes

    def _build(self, placement: Placement) -> None:
        self._coupled = None
        case = self._automatic.placed(placement)
        strategy = Strategy.of(self._options, self._pool)
        self.placed = PlacedModel(case, *built_case(case, self._options.method == "paper", strategy))
        self._pool.employ(Worker(self.placed.model, self._options.petsc_options), send=True)

    def _solver(self) -> CoupledSolver:
        if self._coupled is None:
            model = self.placed.model
            if model.space.size > _LARGE:
                gc.collect()
            scheduler = Scheduler(self._pool, len(model.patches), Journal(), self._options, self._tick)
            scheduler.strategy = replace(scheduler.strategy, say=self._say)
            self._schedulers.append(scheduler)
            may_be_studied = len(model.basis) and self.placed.placement.owners.any()
            solves = expected_solves(model) if may_be_studied else _FAR_POINTS
            self._coupled = solve_nominal(model, scheduler, _ROUGH, solves=solves).coupled
        return self._coupled

    def _recentre(self) -> None:
        """Linearise about the value that a scalar u has in most of the body."""
        for _ in range(_RECENTRINGS if self.placed.model.space.components == 1 else 0):
            space = self.placed.model.space
            nominal = self._solver().nominal
            placement = self.placed.placement
            assert nominal is not None
            if not space.weights.any():
                return
            field = nominal[: space.size]
            median = float(np.quantile(field, 0.5, weights=space.weights, method="inverted_cdf"))
            if abs(median - placement.state.level) <= _SETTLED * np.ptp(field[space.weights > 0]):
                return
            self._build(replace(placement, state=Uniform(median, placement.state.slope)))

    def _scout(self) -> None:
        """Grow the patches until the points from the laws and their tails pass."""
        while self.placed.layout.outside.any():
            if not self._grows(self._points or self._first_points(), None, np.inf):
                return

    def _scores(self, count: int, seed: int) -> np.ndarray:
        dimension = len(self.placed.model.basis)
        return np.vstack(list(even_scores(dimension, count if dimension else 1, self._options.seed + seed)))

    def _first_points(self) -> _Points:
        basis = self.placed.model.basis
        directions = np.eye(len(basis))
        if 2 * len(basis) > _FAR_POINTS:  # each direction then takes several variables
            directions = np.array([rows.sum(axis=0) for rows in np.array_split(directions, _FAR_POINTS // 2)])
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        near = self._scores(_SCOUTS, seed=1)
        values = basis.values(basis.from_scores(np.vstack([near, _FAR * directions, -_FAR * directions])))
        return _Points(values, np.repeat([_SHARE, _FAR_SHARE], [len(near), 2 * len(directions)]))

    def _grows(self, points: _Points, guesses: np.ndarray | None, own: np.ndarray | float) -> bool:
        """Solve at some points, and build larger patches if they fail.

        Args:
            guesses: Of the whole solutions. By default they start from the one at the medians.
            own: Further bounds on the quantities' errors, as (points, quantities).
        """
        coupled = self._solver()
        model = self.placed.model
        tolerance = self._options.tolerance
        values = points.values.clip(model.basis.lower, model.basis.upper)  # a new patch may cut a law
        if guesses is None:
            assert coupled.nominal is not None
            guesses = np.tile(coupled.nominal, (len(values), 1))
        solutions = coupled.solve(values, guesses, min(_ROUGH, 10 * tolerance), optional=True)
        solved = np.isfinite(solutions).all(axis=1)
        is_near = solved & (points.shares == _SHARE)
        if not is_near.any():
            raise SolveError("no point from the laws has a solution")
        sizes = np.sqrt(np.mean(solutions[is_near, coupled.layout.quantities] ** 2, axis=0))
        sizes = np.maximum(sizes, np.abs(solutions[:, coupled.layout.quantities]))
        bounds = np.minimum(tolerance * sizes, [part.tolerance or np.inf for part in model.quantities])
        allowed = np.column_stack(
            [tolerance * points.shares, np.minimum(bounds * points.shares[:, None], own)]
        )
        found = LinearisationError(coupled, TrueLaw(self.placed.layout), values[solved], solutions[solved])
        errors = found.errors()
        ratios = excess(errors, allowed[solved])
        self._error = float(errors[is_near[solved], 0].max())
        if found.is_complete and ratios.max() <= 1:
            return False
        worst = np.argsort(np.where(is_near[solved], -np.inf, -ratios), kind="stable")[: _SCOUTS + _KEPT]
        self._points = _Points(points.values[solved][worst], points.shares[solved][worst])
        self._grow(found.cells_needed(allowed[solved], self._clusters))
        return True

    def _clusters(self, cells: np.ndarray) -> np.ndarray:
        """Number some cells from 1, so that those which touch each other or the same patch agree."""
        marked = ~self.placed.layout.outside
        marked[cells] = True
        return _numbered(self.placed.layout.space.grid, marked)[cells]

    def _grow(self, cells: np.ndarray) -> None:
        """Add the numbered `cells` of the layout and a margin, which doubles in later rounds."""
        layout = self.placed.layout
        placement = self.placed.placement
        self._rounds += 1
        own = [i for i, patch in enumerate(self.placed.case.patches) if patch.is_placed]
        free = layout.outside | np.isin(layout.owners, own)
        marked = np.zeros(len(free), dtype=bool)
        marked[cells] = True
        marked = _widened(layout.space.grid, marked, 1 << max(0, self._rounds - 2))
        marked = (marked | ~layout.outside) & free
        while (owners := _numbered(layout.space.grid, marked)).max() > _MOST_PATCHES:
            if marked.sum() == (marked := _widened(layout.space.grid, marked, 1) & free).sum():
                break
        if marked.sum() > _EVERYWHERE * free.sum() or self._rounds > _MOST_ROUNDS:
            owners = free.astype(int)
        self._say(f"placing patches: {owners.max()}, on {np.mean(owners > 0):.1%} of the cells")
        as_read = np.empty_like(owners)
        as_read[layout.function_space.mesh.topology.original_cell_index] = owners
        self._build(replace(placement, owners=as_read))


def _design_points(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """Return the values (points, variables) at which limits are likeliest passed, and the errors allowed."""
    basis = study.inputs.basis
    names = list(study.answers)
    values = []
    allowed = []
    for name, checks in study.supplement.checks.items():
        for region in (region for check in checks for region in check.tail.inputs):
            values.append(
                [region["values"].get(*pair) for pair in zip(basis.names, basis.median, strict=True)]
            )
            allowed.append([_AT_LIMITS * study.answers[name].std if n == name else np.inf for n in names])
    return np.reshape(values, (len(values), len(basis))), np.reshape(allowed, (len(values), len(names)))


def _widened(grid: Grid, marked: np.ndarray, layers: int) -> np.ndarray:
    for _ in range(layers):
        touched = np.zeros(len(grid.points), dtype=bool)
        touched[grid.vertices[marked]] = True
        marked = touched[grid.vertices].any(axis=1)
    return marked


def _numbered(grid: Grid, marked: np.ndarray) -> np.ndarray:
    """Number the groups of marked cells that touch, from 1 and in the order of their places. Others get 0."""
    vertices = grid.vertices[marked]
    links = np.ones(vertices.size, dtype=bool), (vertices[:, 0].repeat(vertices.shape[1]), vertices.ravel())
    labels = connected_components(sparse.coo_array(links, (len(grid.points),) * 2), directed=False)[1]
    labels = labels[vertices[:, 0]]
    order = np.lexsort(grid.centroids[marked].T[::-1])
    _, first, inverse = np.unique(labels[order], return_index=True, return_inverse=True)
    owners = np.zeros(len(marked), dtype=int)
    owners[np.flatnonzero(marked)[order]] = 1 + np.argsort(np.argsort(first))[inverse]
    return owners
