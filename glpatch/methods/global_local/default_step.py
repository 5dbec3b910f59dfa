"""The default method's local step: tangent stand-ins, kept samples and a goal that tightens."""

from collections.abc import Sequence

import numpy as np

from glpatch.chaos.algebra import Algebra
from glpatch.chaos.checked import floored
from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.common.errors import NotReached
from glpatch.common.options import Options
from glpatch.methods.global_local.check import Check
from glpatch.methods.global_local.local import local_problems
from glpatch.methods.global_local.patch_fit import PatchFit
from glpatch.methods.global_model import Iterate
from glpatch.methods.nominal import solve_nominal
from glpatch.model.model import Model
from glpatch.parallel.scheduler import Scheduler
from glpatch.results.record import Step

_MARGIN = 0.47
"""The final goal of each patch's fit, as a share of the tolerance."""
_STRONG = 0.2
"""A patch with a larger sensitivity is embedded in its surroundings."""
_SKETCH = 24
"""Random probes that measure the displacement which a flux causes."""
_MAX_CHECKS = 8


class DefaultStep:
    """Implements `loop.LocalStep`."""

    def __init__(self, model: Model, variables: Variables, scheduler: Scheduler, options: Options) -> None:
        self._model, self._scheduler, self._seed = model, scheduler, options.seed
        self._nominal = solve_nominal(model, scheduler, 1e-3 if len(variables) else 1e-11)
        self.global_model = self._nominal.global_model
        self.problems = local_problems(self.global_model)
        algebra = Algebra(variables.basis)
        self._fits = [
            PatchFit(
                problem, np.random.default_rng([options.seed, 2, i]), nominal, variables, options, algebra
            )
            for i, (problem, nominal) in enumerate(zip(self.problems, self._nominal.remainders, strict=True))
            if len(variables)
        ]
        self._noise = 0.0
        self._distances: list[float] = []
        self._probes = variables.random(256, np.random.default_rng([options.seed, 4]))
        self.remainders = [Expansion.constant(row) for row in self._nominal.remainders]
        rows = [
            p.weighted(row[None], self._nominal.field[None, p.dofs])
            for p, row in zip(model.patches, self._nominal.outputs, strict=True)
        ]
        self._sizes = np.r_[0.0, [np.linalg.norm(row) for row in rows]]
        self._tolerance, self._checks, self._scaled, self._fitted = 1.0, 0, False, False

    def start(self) -> Iterate:
        fluxes = [
            remainder[patch.flux]
            for remainder, patch in zip(self.remainders, self._model.patches, strict=True)
        ]
        return self.global_model.step(fluxes, np.zeros(len(fluxes)))

    def aim(self, tolerance: float) -> None:
        self._tolerance, self._checks = tolerance, 0
        for fit in self._fits:
            fit.final = min(fit.final, _MARGIN * tolerance)

    def fit(self, iterate: Iterate, distance: float) -> None:
        if not self._fits:
            return
        incoming = self._incoming(iterate)
        self._scheduler.run(fit.seed(trace) for fit, trace in incoming)
        self._rescale()
        self._scheduler.run(fit.probe(trace) for fit, trace in incoming)
        for fit in self._fits:
            patch = fit.local.patch
            if patch.assembled and not fit.local.embedded and (fit.sensitivity or 0) > _STRONG:
                with self._scheduler.timing("global solves"):
                    fit.embed(self.global_model.compliance(patch.dofs))
        incoming = self._incoming(iterate)  # embedding changes them
        self._scheduler.run(fit.probe(trace) for fit, trace in incoming)
        # The traces are off by what the last step leaves, and by the error of the fits behind them.
        error = self._contraction() * distance + max(fit.learner.error for fit in self._fits)
        self._noise = 3 * max((fit.goal for fit in self._fits if fit.goal > fit.final), default=0)
        self._scheduler.run(fit.fit(trace, error, self._probes) for fit, trace in incoming)
        self.remainders, self._fitted = [fit.remainder for fit in self._fits], True

    def sizes(self) -> np.ndarray:
        return self._sizes[1:]

    def precision(self) -> float:
        terms = sum(len(remainder.terms) for remainder in self.remainders)
        return 0.05 * self._tolerance / np.sqrt(max(terms, 100))

    def bounds(self) -> tuple[float, float]:
        # A factor this small is already stable for the largest gain seen.
        return 1 / (1 + self._largest_gain()), 2.0

    def noise(self) -> float:
        return self._noise

    def weak(self) -> bool:
        return self._largest_gain() < 0.25

    def settled(self, history: Sequence[Step]) -> bool:
        if not self._fits:
            return True
        last, fits = history[-1], self._fits
        attained = max(fit.learner.error if fit.learner.stalled else fit.final for fit in fits)
        # The error that is left gathers at the parameters where the iteration is slowest.
        slowest = min(self._largest_gain() or self._contraction(), 0.7)
        left = last.distance * (slowest / (1 - slowest) + abs(1 - (last.relaxation or 1)))
        if not all(fit.goal <= fit.final or fit.learner.stalled for fit in fits):
            self._distances = []
            return False
        # Each new fit moves the traces a little, which may be all that is left.
        self._distances.append(last.distance)
        idle = min(self._distances[-4:]) > 0.7 * min(self._distances[:-4], default=np.inf)
        return left <= attained or idle

    def accept(self, verdict: Check) -> bool:
        worst = verdict.errors.max()
        for fit, traces, remainders in zip(self._fits, verdict.incoming, verdict.remainders, strict=False):
            fit.adopt(verdict.germs, verdict.weights, traces, remainders)
        if worst <= self._tolerance:
            return True
        self._checks, self._distances = self._checks + 1, []
        for patch, fit in zip(self._model.patches, self._fits, strict=False):
            if fit.learner.stalled:
                raise NotReached(
                    f"the error of patch '{patch.name}' stays near {fit.learner.error:.1e} with "
                    f"{len(fit.learner.germs)} samples. Its solver is noisy, as remeshing is, "
                    "or its response is not smooth in the variables. "
                    "Loosen the tolerance, raise max_samples, or use --method monte-carlo"
                )
        if self._checks >= _MAX_CHECKS or not self._fits:
            raise NotReached(f"the checked error stays near {worst:.1e}, although the fits keep tightening")
        basis = self._model.basis
        misfits = np.array([
            np.linalg.norm(fit.scaled(remainders - fit.remainder.evaluate(basis, verdict.germs)))
            for fit, remainders in zip(self._fits, verdict.remainders, strict=True)
        ])  # fmt: skip
        # A region's error may come from any patch, so the worst fits tighten along with the failed ones.
        for fit, error, misfit in zip(self._fits, verdict.errors[1:], misfits, strict=True):
            if error > 0.8 * self._tolerance or misfit > 0.6 * misfits.max():
                fit.final *= np.clip(0.7 * self._tolerance / worst, 0.25, 0.7)
        return False

    def shares(self) -> list[list[Expansion]]:
        if self._fitted:
            return [fit.shares(self._tolerance) for fit in self._fits]
        return [
            r[patch.shares].columns() for r, patch in zip(self.remainders, self._model.patches, strict=True)
        ]

    def counts(self) -> tuple[list[int], list[int], list[int]]:
        terms = [len(remainder.terms) for remainder in self.remainders]
        return [len(fit.learner.germs) for fit in self._fits] or [1] * len(terms), terms, terms

    def _incoming(self, iterate: Iterate) -> list[tuple[PatchFit, Expansion]]:
        parts = zip(self._fits, iterate.traces, iterate.fluxes, strict=True)
        return [(fit, fit.local.incoming(trace, flux)) for fit, trace, flux in parts]

    def _contraction(self) -> float:
        """Estimate what share of its error a global step leaves."""
        known = [fit.sensitivity for fit in self._fits if fit.sensitivity is not None]
        return min(1.0, max(known, default=1.0))

    def _largest_gain(self) -> float:
        return max((np.nanmax(fit.gains) for fit in self._fits if fit.sensitivity is not None), default=0.0)

    def _rescale(self) -> None:
        """Measure u in each region and, if that has changed, what each flux does to all of them."""
        sizes = floored(np.r_[self.global_model.size, [fit.measured_size() for fit in self._fits]])
        if not self._scaled:  # the nominal field may be zero where the random one is not
            sizes[0] = max(sizes[0], 0.1 * sizes.max())
        if self._scaled and np.allclose(sizes, self._sizes, rtol=0.2, atol=0):
            return
        self._sizes, self._scaled = sizes, True
        model, rng = self._model, np.random.default_rng([self._seed, 3])
        probes = rng.standard_normal((_SKETCH, model.space.size)) * (np.sqrt(model.space.weights) / sizes[0])
        for patch, tangent, size in zip(model.patches, self.global_model.tangents, sizes[1:], strict=True):
            spread = patch.weighted(tangent, np.eye(len(patch.dofs))) / size
            probes[:, patch.dofs] += rng.standard_normal((_SKETCH, spread.shape[1])) @ spread.T
        with self._scheduler.timing("global solves"):
            responses = self.global_model.adjoint(probes) / np.sqrt(_SKETCH)
        for patch, fit, size in zip(model.patches, self._fits, sizes[1:], strict=True):
            fit.size, fit.response = size, responses[:, patch.dofs].T
