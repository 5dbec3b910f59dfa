"""The published iteration: coarse fictitious patches, fresh samples at every step, and relaxation."""

import numpy as np

from glpatch.chaos.checked import floored
from glpatch.chaos.expansion import Expansion, Factored
from glpatch.chaos.published import PublishedFit
from glpatch.chaos.terms import Term
from glpatch.common.errors import InputError, NotReached, SolveError
from glpatch.methods.coupled import DIVERGES
from glpatch.methods.global_local.assembly import assembled_regions, summed_quantities
from glpatch.methods.global_local.domain_expansion import DomainExpansion
from glpatch.methods.global_local.enrichment import LEAST_FIRST_SIZE, enrich, first_sizes
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_local.modes import DROPPED_FLUX, Modes
from glpatch.methods.global_local.pilot import Points, pilot_sequence
from glpatch.methods.global_local.reduced_domain import ReducedDomain
from glpatch.methods.outcome import STORED_SHARE, Solution
from glpatch.methods.paper.relaxation import Relaxation
from glpatch.methods.setting import Setting
from glpatch.methods.validation import Check
from glpatch.parallel.scheduler import Job
from glpatch.parallel.worker import Request

_ACCURACY = 1e-4
"""The true error is near a thousandth of the threshold. Truncations stay under this share of it."""
_DROPPED_TRACE = 0.15
"""The share of that for the terms of its trace that a patch is not shown."""
_FAR_UNDER, _NOT_SHRINKING = 1e-2, 0.97
"""The run stops at this share of the threshold, or under it when a step is this much of the one before."""
_MOST_CHECKS = 4
"""Each failed check lowers the threshold of the fits by the next factor."""
_TIGHTENING = 0.25
_AITKEN_BOUNDS = (1e-8, 2.0)
_GROWING_STEPS, _GROWTH = 3, 3.0
"""The iteration diverges if so many steps in a row have grown, together by this factor."""
_BLOWN_UP = 1e3
"""It also does if a step is this many times the first."""


class PublishedIteration:
    """Implements `loop.Approximation`. The tolerance is the threshold of the fits' cross-validation.

    Attributes:
        iterate: The global field.
        corrections: Each patch's outputs, less the flux of its fictitious patch.
        bases: For each patch, the terms of its field and of its flux.
    """

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        patches = setting.model.patches
        domain = setting.coupled.domain
        with setting.scheduler.timing("global solves"):
            self._modes = Modes(setting.global_model, dense=bool(domain and domain.depends_on_field))
        self._domain = ReducedDomain(domain, self._modes) if domain else None
        self._of_domain = DomainExpansion(setting, self._modes, self._domain) if self._domain else None
        self._domain_amplitudes: list[Expansion] = []
        nothing = Iterate.of(self._modes, [])
        self.iterate = Iterate(self._modes, nothing.terms, nothing.coefficients, loaded=0.0)
        self.corrections = [Factored.of(Expansion.constant(np.zeros(patch.outputs))) for patch in patches]
        self.bases: list[list[list[Term]]] = [[[()], [()]] for _ in patches]
        self._relaxation = Relaxation(
            setting.options.relaxation, setting.options.aitken_bounds or _AITKEN_BOUNDS
        )
        self._rngs = np.random.default_rng([setting.options.seed, 2]).spawn(len(patches))
        everything = np.ones(len(setting.variables), dtype=bool)
        self._sequence = pilot_sequence(
            setting.variables, everything, np.random.default_rng([setting.options.seed, 7])
        )
        self._samples = [0] * len(patches)
        self._threshold = np.inf
        self._fitted = np.inf
        self._failures = 0

    @property
    def samples(self) -> int:
        return 0

    def improve(self, tolerance: float) -> Solution:
        self._threshold = min(self._threshold, tolerance)
        options = self._setting.options
        steps = self._setting.history.steps
        if steps:
            self.local_step()
        while True:
            self.global_step()
            if not options.iterations:
                if self._settled():
                    return self.unchecked()
                self._require_progress()
            self.local_step()
            if options.iterations and len(steps) >= options.iterations:
                return self.unchecked()

    def learn_from(self, check: Check) -> None:
        if check.excess <= 1:
            return
        self._failures += 1
        self._threshold *= _TIGHTENING
        if self._failures >= _MOST_CHECKS:
            raise NotReached(
                f"the checked error stays near {check.errors.max():.1e}, although the fits converge"
            )

    def unchecked(self) -> Solution:
        pairs = list(zip(self.corrections, self._setting.model.patches, strict=True))
        fields = [correction[patch.field] for correction, patch in pairs]
        shares = [correction[patch.shares].expanded().columns() for correction, patch in pairs]
        of_domain = self._of_domain.shares() if self._of_domain and self._domain_amplitudes else []
        with self._setting.scheduler.timing("global solves"):
            regions = assembled_regions(self.iterate, fields, self._accuracy)
            return Solution(regions, summed_quantities(self.iterate, shares, of_domain, self._accuracy))

    def global_step(self) -> None:
        """Balance the patches' flux corrections, and relax."""
        with self._setting.scheduler.timing("global solves"):
            proposal = self._balancing()
            self.iterate = self._relaxation.step(
                self.iterate, proposal, self._setting.global_model.measure.sizes
            )
        self._setting.history.add(self._relaxation.distance, self._relaxation.factor)
        self._setting.scheduler.limited = True

    def local_step(self) -> None:
        """Sample and fit every patch afresh, at the iterate's traces."""
        setting = self._setting
        try:
            self.corrections = setting.scheduler.run(self._fit(n) for n in range(len(setting.model.patches)))
        except (SolveError, InputError):
            distances = [step.distance for step in setting.history.steps]
            if len(distances) > 1 and distances[-1] > max(2 * min(distances), 1):
                raise NotReached(DIVERGES) from None
            raise
        with setting.scheduler.timing("global solves"):
            self._rescale()
            self._fit_domain()
        self._fitted = self._threshold
        fields, fluxes = ([len(terms[block]) for terms in self.bases] for block in (0, 1))
        setting.history.fitted(self._samples, fields, fluxes)

    def trace(self, number: int) -> Expansion:
        """Expand the iterate's trace on a patch."""
        allowed = _DROPPED_TRACE * self._accuracy * self._setting.global_model.measure.sizes[number + 1]
        return self.iterate.trace(number, self._modes.on_interface(number), allowed)

    @property
    def _accuracy(self) -> float:
        return _ACCURACY * min(self._threshold, 1)

    def _balancing(self) -> Iterate:
        """Return the global field that balances the latest corrections."""
        amplitudes = []
        for number, patch in enumerate(self._setting.model.patches):
            flux = self.corrections[number][patch.flux].expanded()
            coordinates = np.zeros((len(flux.terms), 0))
            if flux.coefficients.any():
                coordinates = self._modes.absorb(number, flux.coefficients, DROPPED_FLUX * self._accuracy)
            amplitudes.append(Expansion(flux.terms, coordinates))
        self._solve_modes()
        return Iterate.of(self._modes, [*amplitudes, *self._domain_amplitudes], self.iterate.terms)

    def _solve_modes(self) -> None:
        self._modes.solve_new(STORED_SHARE * self._accuracy * self._setting.global_model.measure.sizes[0])

    def _rescale(self) -> None:
        sizes = [self.iterate.size]
        for number, patch in enumerate(self._setting.model.patches):
            outputs = self.corrections[number].expanded().coefficients
            trace = self.iterate.sketch[:, self._setting.global_model.spans[number]]
            sizes.append(float(np.linalg.norm(patch.weighted(outputs, trace))))
        if self._fitted == np.inf:
            sizes[0] = max(sizes[0], LEAST_FIRST_SIZE * max(sizes))
            if self._domain:
                sizes = np.maximum(
                    sizes, first_sizes(self._setting, Points(*self._sequence.draw(16)))
                ).tolist()
        self._setting.global_model.measure.rescale(floored(np.array(sizes)))

    def _fit_domain(self) -> None:
        """Expand a random domain's corrections, for the iterate's amplitudes of the patches."""
        expansion = self._of_domain
        if not self._domain or not expansion:
            return
        if self._fitted == self._threshold and not (
            self._domain.domain.depends_on_field and self.corrections
        ):
            return

        def solve(germs: np.ndarray) -> np.ndarray:
            self._solve_modes()
            return expansion.solve(self.iterate, germs)[0]

        goal = _FAR_UNDER * self._threshold
        enrich(self._setting, self._domain, solve, self._sequence, Points(*self._sequence.draw(0)), goal)
        self._solve_modes()
        self._domain_amplitudes = expansion.amplitudes(self.iterate, goal)

    def _fit(self, number: int) -> Job[Factored]:
        setting = self._setting
        patch = setting.model.patches[number]
        basis = setting.model.basis
        previous = self.corrections[number]
        trace = self.trace(number)

        def sample(germs: np.ndarray) -> Job[np.ndarray]:
            guesses = previous[patch.field].evaluate(basis, germs) if self._samples[number] else None
            values = basis.values(germs)[:, patch.variables]
            return (yield Request(number, values, trace.evaluate(basis, germs), guesses))

        fit = PublishedFit(setting.variables, self._rngs[number], setting.options, self._threshold)
        # The estimate is relative to each output. Projected, some fluxes nearly vanish and would rule it.
        field_terms, flux_terms = yield from fit.run(sample, [patch.field, patch.multiplier])
        if not fit.converged:
            raise NotReached(
                f"patch '{patch.name}' needs more than max_samples = {setting.options.max_samples}"
            )
        self.bases[number] = [field_terms, flux_terms]
        self._samples[number] = len(fit.germs)
        is_field = np.zeros(patch.outputs, dtype=bool)
        is_field[patch.field] = True
        field = fit.expansion(field_terms, slice(None)) * is_field
        outputs = field + fit.expansion(flux_terms, slice(None)) * ~is_field
        predicted = Expansion(trace.terms, setting.global_model.tangents[number].apply(trace.coefficients))
        return Factored.of(outputs - predicted)

    def _settled(self) -> bool:
        """Stop far under the threshold, or under it once the noise of fresh samples is all that moves."""
        steps = self._setting.history.steps
        if len(steps) < 2 or self._fitted > self._threshold:
            return False
        before, last = (step.distance / self._threshold for step in steps[-2:])
        return last <= _FAR_UNDER or _NOT_SHRINKING * before <= last <= 1

    def _require_progress(self) -> None:
        distances = np.array([step.distance for step in self._setting.history.steps])
        recent = distances[-_GROWING_STEPS - 1 :]
        growing = len(recent) > _GROWING_STEPS and (np.diff(recent) > 0).all()
        first = distances[np.argmax(distances > 0)]  # a load that sits in the patches moves nothing at first
        far = recent[-1] > max(_GROWTH * recent[0], 0.1 * first)
        if growing and far or not recent[-1] < max(_BLOWN_UP * first, 1):
            raise NotReached(DIVERGES)
        if len(distances) >= self._setting.options.max_iterations:
            raise NotReached(f"it needs more than max_iterations = {self._setting.options.max_iterations}")
