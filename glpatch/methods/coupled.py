"""The true solution of the coupled problem at given samples, with the one global operator.

Each sample takes the global-local iteration, with Anderson's acceleration: solve the patches at their
traces, then solve the global model for their flux corrections. The samples go through it together, so
the back-substitutions come in blocks and the patch solves can be farmed out.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from glpatch.chaos.basis import Basis
from glpatch.chaos.checked import floored
from glpatch.common.errors import NotReached
from glpatch.methods.anderson import Anderson
from glpatch.methods.domain import DomainCorrection, DomainSamples
from glpatch.methods.global_model import GlobalModel
from glpatch.model.model import Model
from glpatch.model.whole import WholeLayout
from glpatch.parallel.built import MOST_MESHES
from glpatch.parallel.scheduler import Scheduler, ask
from glpatch.parallel.worker import WHOLE, Request

type PatchState = tuple[np.ndarray, np.ndarray]
"""The trace and the field at which a patch's Jacobian is factored."""

DIVERGES = (
    "the iteration diverges. Use --relaxation aitken or a smaller factor; with --method paper, "
    "also give the patches a stiffer fictitious diffusion"
)
_SMALL = 3000
"""Up to this many unknowns in all, one monolithic solve is quicker than a few steps of the iteration."""
_MEMORY = 10
"""The steps that Anderson's acceleration combines."""
_MOST_STEPS = 40
"""A sample that needs more steps is left to a monolithic solve, which has a line search."""
_BLOWN_UP = 1e6
"""So is one whose move grows by this factor."""
_PILOTS = 4
"""So many samples take at least two steps before any other starts, which measures the contraction factor."""
_CAUTION = 2.0
"""The contraction factor is taken to be this many times the largest that has been seen."""
_PATCH_SHARE = 0.2
"""The share of a sample's precision to which its patches are solved."""
_ROUNDING = 1e-11
"""A relative move that no solve resolves."""
_FACTORS_ROUNDING = 0.01
"""Nor does one resolve this share of the bound on the global operator's rounding, which is pessimistic."""


@dataclass
class _Batch:
    """The state of some samples. Every array has a row for each.

    Attributes:
        fields: The global ones, (samples, unknowns).
        outputs: Each patch's, less what its tangent predicts for its trace.
    """

    values: np.ndarray
    domain: DomainSamples | None
    fields: np.ndarray
    outputs: list[np.ndarray]


class CoupledSolver:
    """Maps the variables' values to whole solutions, which `layout` describes.

    Args:
        global_model: Holds the factored operator and the patches' tangents.
        scheduler: Farms out the patch solves.
        nominal: A whole solution near the medians. Monolithic solves reuse the factors there.
        states: The same for each patch's solves, or None for a patch that is to factor anew.
        relaxation: A fixed factor for each step, in the place of Anderson's acceleration.
        monolithic: Whether to solve every sample monolithically. By default a small model is.

    Attributes:
        contraction: The largest factor by which a step has been seen to carry an error on; None at first.
        has_failed: Whether the iteration has ever left a sample to a monolithic solve.
        nominal_corrections: Each patch's outputs at `nominal`, less what its tangent predicts.
        linear: Says of each patch whether it is known to be linear in u.
    """

    def __init__(
        self,
        global_model: GlobalModel,
        scheduler: Scheduler,
        nominal: np.ndarray | None,
        states: Sequence[PatchState | None],
        relaxation: float | None = None,
        monolithic: bool | None = None,
    ) -> None:
        model = self._model = global_model.model
        self.global_model = global_model
        self.layout = WholeLayout(model)
        self.domain = DomainCorrection(model) if model.domain else None
        self.nominal = nominal
        self.states = states
        self.nominal_corrections: list[np.ndarray] = []
        self.linear = [False] * len(model.patches)
        self.contraction: float | None = None
        self.has_failed = False
        self._scheduler = scheduler
        self._relaxation = relaxation
        self._amplification = 1.0
        small = self.layout.size <= _SMALL and _can_be_joined(model)
        self.monolithic = small and not relaxation if monolithic is None else monolithic

    def solve(
        self,
        values: np.ndarray,
        guesses: np.ndarray,
        precision: float,
        optional: bool = False,
        slack: float = 0.0,
    ) -> np.ndarray:
        """Return whole solutions (samples, layout).

        Args:
            values: (samples, variables).
            guesses: Predicted whole solutions. Their quantities are not used.
            precision: The error that may be left in each region, relative to the size of u there.
            optional: Give a sample that has no solution a row of NaN, and raise no error.
            slack: The bound on the error may instead be this share of the distance from the guess.
        """
        solutions = np.full((len(values), self.layout.size), np.nan)
        precision = max(precision, self._model.rounding)
        resolved = max(precision, _ROUNDING, _FACTORS_ROUNDING * self.global_model.system.rounding)
        for rows in () if self.monolithic else self._batches(len(values)):
            solutions[rows] = self._iterate(values[rows], guesses[rows], resolved, slack)
        left = np.flatnonzero(np.isnan(solutions[:, 0]))
        if len(left):
            self.has_failed = True
            request = Request(
                WHOLE,
                values[left],
                np.empty((len(left), 0)),
                guesses[left],
                nominal=None if self.nominal is None else (np.empty(0), self.nominal),
                precision=_PATCH_SHARE * precision,
                optional=optional,
            )
            solutions[left] = self._scheduler.run([ask(request)])[0]
        return solutions

    def with_basis(self, basis: Basis) -> "CoupledSolver":
        """Return a solver that shares all with this one but its model's basis, which has the same medians."""
        other = copy(self)
        other._model = copy(self._model)
        vars(other._model)["basis"] = basis  # unlike `replace`, this keeps what the model has worked out
        other.global_model = copy(self.global_model)
        other.global_model.model = other._model
        if self.domain:
            other.domain = copy(self.domain)
            other.domain.model = other._model
        return other

    def _batches(self, count: int) -> list[slice]:
        pilots = min(_PILOTS, count) if self.contraction is None else 0
        copies = _MEMORY // 2 + (self.domain.copies if self.domain else 0)
        others = self.global_model.batches(count - pilots, copies)
        batches = [slice(pilots + rows.start, pilots + rows.stop) for rows in others]
        return [slice(pilots), *batches] if pilots else batches

    def _iterate(self, values: np.ndarray, guesses: np.ndarray, precision: float, slack: float) -> np.ndarray:
        """Return whole solutions, with rows of NaN for the samples that do not converge."""
        batch = self._started(values, guesses)
        converged = np.zeros(len(values), dtype=bool)
        active = np.arange(len(values))
        anderson = Anderson(_MEMORY)
        earlier: tuple[np.ndarray, np.ndarray] | None = None
        for step in range(1, _MOST_STEPS + 1):
            fields = batch.fields[active]
            self._local_step(batch, active, _PATCH_SHARE * precision)
            targets = self._global_step(batch, active)
            solved = np.isfinite(targets).all(axis=1)
            targets[~solved] = fields[~solved]
            if earlier is None:
                scale = _RegionScale(self.global_model, np.vstack([fields, targets]))
                first = scale.distance(targets - fields)
            moves = targets - fields
            if self._relaxation:
                changes = self._relaxation * moves
            else:
                changes = anderson.step(fields, moves, scale.weighted(moves))
            move = scale.distance(moves)
            change = scale.distance(changes)
            if earlier is not None:
                self._observe(scale, fields - earlier[0], targets - earlier[1], move, change, precision)
            allowed = np.full(len(active), precision)
            if slack:
                travelled = scale.distance(fields + changes - guesses[active, self.layout.regions[0]])
                allowed = np.maximum(allowed, slack * travelled)
            done = solved & (self._error_left(move, change) <= allowed)
            batch.fields[active] = np.where(done[:, None] & bool(self._relaxation), targets, fields + changes)
            converged[active[done]] = True
            going = solved & ~done & (move < _BLOWN_UP * first[active])
            if self._relaxation and step > 2 and (move > _CAUTION * first[active])[going].any():
                raise NotReached(DIVERGES)
            if not going.any():
                break
            active = active[going]
            anderson.keep(going)
            earlier = (fields[going], targets[going])
        return self._whole_solutions(batch, converged)

    def _started(self, values: np.ndarray, guesses: np.ndarray) -> _Batch:
        fields = guesses[:, self.layout.regions[0]].copy()
        outputs = []
        for number, patch in enumerate(self._model.patches):
            rows = np.zeros((len(values), patch.outputs))
            rows[:, patch.field] = guesses[:, self.layout.regions[number + 1]]
            outputs.append(rows - self.global_model.tangents[number].apply(fields[:, patch.dofs]))
        return _Batch(values, self.domain.at(values) if self.domain else None, fields, outputs)

    def _local_step(self, batch: _Batch, rows: np.ndarray, precision: float) -> None:
        """Solve every patch at the traces of some samples. A solve that fails leaves NaN."""
        linear = []
        requests = []
        for number, patch in enumerate(self._model.patches):
            traces = batch.fields[np.ix_(rows, patch.dofs)]
            linear.append(self.global_model.tangents[number].apply(traces))
            request = Request(
                number,
                batch.values[np.ix_(rows, patch.variables)],
                traces,
                (batch.outputs[number][rows] + linear[-1])[:, patch.field],
                nominal=self.states[number],
                precision=precision,
                optional=patch.assembled,
            )
            requests.append(request)
        solved = self._scheduler.run(map(ask, requests))
        for outputs, found, predicted in zip(batch.outputs, solved, linear, strict=True):
            outputs[rows] = found - predicted

    def _global_step(self, batch: _Batch, rows: np.ndarray) -> np.ndarray:
        """Return the global fields that balance the flux corrections of some samples, or rows of NaN."""
        self._scheduler.attend()
        with self._scheduler.timing("global solves"):
            pairs = zip(batch.outputs, self._model.patches, strict=True)
            corrections = self.global_model.scattered([out[rows, p.flux] for out, p in pairs], len(rows))
            if batch.domain:
                corrections += batch.domain.corrections(batch.fields[rows], rows)
            failed = ~np.isfinite(corrections).all(axis=1)
            corrections[failed] = 0
            targets = self.global_model.solve(corrections)
        targets[failed] = np.nan
        return targets

    def _observe(
        self,
        scale: "_RegionScale",
        causes: np.ndarray,
        effects: np.ndarray,
        move: np.ndarray,
        change: np.ndarray,
        precision: float,
    ) -> None:
        """Learn from how far the targets moved (`effects`) when the fields did (`causes`)."""
        cause = scale.distance(causes)
        clear = cause > precision  # a smaller move drowns in the noise of the patch solves
        if clear.any():
            seen = float(np.max(scale.distance(effects)[clear] / cause[clear]))
            self.contraction = max(self.contraction or 0.0, seen)
            ratios = change[clear] / np.maximum(move[clear], _PATCH_SHARE * precision)
            self._amplification = max(self._amplification, float(ratios.max()))

    def _error_left(self, move: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Estimate each sample's error after its step, from the plain `move` and the accelerated `change`.

        A soft patch makes the moves far smaller than the error, so they count as much larger as the
        acceleration has ever had to make them. A known contraction makes the error smaller than the step.
        """
        error = np.maximum(change, self._amplification * move)
        factor = 1.0 if self.contraction is None else _CAUTION * self.contraction
        return error * (factor / (1 - factor) if factor < 0.5 else 1.0)

    def _whole_solutions(self, batch: _Batch, converged: np.ndarray) -> np.ndarray:
        model = self._model
        solutions = np.full((len(converged), self.layout.size), np.nan)
        if not converged.any():
            return solutions
        fields = batch.fields[converged]
        outputs = [
            rows[converged] + tangent.apply(fields[:, patch.dofs])
            for rows, tangent, patch in zip(
                batch.outputs, self.global_model.tangents, model.patches, strict=True
            )
        ]
        shares = batch.domain.shares(batch.fields)[converged] if batch.domain and model.quantities else 0.0
        quantities = model.quantity_values(fields, outputs, batch.values[converged], shares)
        inside = [rows[:, patch.field] for rows, patch in zip(outputs, model.patches, strict=True)]
        solutions[converged] = np.hstack([fields, *inside, quantities])
        return solutions


def is_mostly_patches(model: Model) -> bool:
    """Say whether a monolithic solve takes about as long as a few local steps."""
    return _can_be_joined(model) and sum(patch.space.size for patch in model.patches) >= len(model.free)


def _can_be_joined(model: Model) -> bool:
    """Say whether one rank can assemble all the patches, with no solver being built again and again."""
    solvers = {id(patch.build) for patch in model.patches}
    return all(patch.assembled for patch in model.patches) and len(solvers) <= MOST_MESHES


class _RegionScale:
    """Measures changes of the global field against its size outside the patches and on each interface."""

    def __init__(self, global_model: GlobalModel, fields: np.ndarray) -> None:
        self._global = global_model
        self._lengths = np.array([span.stop - span.start for span in global_model.spans], dtype=int)
        self._sizes = np.ones(len(self._lengths) + 1)
        self._sizes = floored(np.median(self._by_region(fields), axis=0))
        squares = global_model.model.space.weights / self._sizes[0] ** 2
        on_interfaces = np.repeat(1 / (np.maximum(self._lengths, 1) * self._sizes[1:] ** 2), self._lengths)
        self._roots = np.sqrt(squares + np.bincount(global_model.interfaces, on_interfaces, len(squares)))

    def weighted(self, rows: np.ndarray) -> np.ndarray:
        """Scale rows (samples, unknowns), so that their Euclidean norms weigh all regions alike."""
        return rows * self._roots

    def distance(self, rows: np.ndarray) -> np.ndarray:
        """Return the relative size of each row (samples, unknowns) in the region where that is largest."""
        return self._by_region(rows).max(axis=1)

    def _by_region(self, rows: np.ndarray) -> np.ndarray:
        outside = np.einsum("ij,ij,j->i", rows, rows, self._global.model.space.weights)
        traces = rows.take(self._global.interfaces, axis=1) ** 2
        inside = [traces[:, span].sum(axis=1) / max(span.stop - span.start, 1) for span in self._global.spans]
        return np.sqrt(np.column_stack([outside, *inside])) / self._sizes
