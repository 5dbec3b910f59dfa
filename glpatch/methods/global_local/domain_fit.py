"""A random domain, fitted like one more patch: its remainder is (A(xi) - A) U - (load(xi) - load)."""

from collections.abc import Callable, Generator

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.laws import Variables
from glpatch.chaos.learner import Learner
from glpatch.chaos.search import Data, search
from glpatch.chaos.subspace import GrowingBasis
from glpatch.common.options import Options
from glpatch.methods.global_local import tuning
from glpatch.methods.global_local.domain_problem import DomainProblem
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_local.measure import ErrorMeasure, root_mean_square
from glpatch.methods.global_local.modes import Flux
from glpatch.methods.global_local.trace_modes import emphasis
from glpatch.methods.global_model import GlobalModel


class DomainFit:
    """Its samples take back-substitutions on rank 0, and no patch solves.

    A sample's row is its share in each quantity, then the coordinates of its remainder in the modes.

    Attributes:
        final: The goal to end with.
        goal: That of the current fit.
    """

    def __init__(
        self,
        global_model: GlobalModel,
        variables: Variables,
        measure: ErrorMeasure,
        options: Options,
        attend: Callable[[], None],
    ) -> None:
        model = self._model = global_model.model
        assert model.domain is not None
        self._global = global_model
        self._variables = variables
        self._measure = measure
        self._attend = attend
        self.germs = model.basis.behind(model.domain.variables)
        self._feels_patches = model.domain.random_matrix and bool(model.patches)
        rng = np.random.default_rng([options.seed, 6])
        self._shares = len(model.quantities)
        self._modes = GrowingBasis(model.space.size)
        self._fitted = Expansion.constant(np.zeros(self._shares))
        self.problem = DomainProblem(global_model)
        self.learner = Learner(
            variables, rng, self.germs, self._shares, options.max_samples, range(len(variables))
        )
        self.final = self.goal = self._confirmed = np.inf
        self._limit = options.max_samples

    def flux(self) -> Flux:
        coordinates = self._widened(self._fitted.coefficients)[:, self._shares :].copy()
        mean = coordinates[0] @ self._modes.vectors
        coordinates[0] = 0
        dofs = np.arange(self._model.space.size)
        return Flux(dofs, mean, self._modes.vectors, Expansion(self._fitted.terms, coordinates))

    def some_fields(self, iterate: Iterate) -> np.ndarray:
        """Return u at a few samples, for the scale of a field that may be 0 at the medians."""
        germs = self._variables.random(tuning.GAIN_PROBES, np.random.default_rng(0))
        zeros = np.zeros((len(germs), self._model.space.size))
        loads = self._global.scattered(iterate.fluxes_at(germs)[:-1], len(germs))
        return self.problem.solve(self._model.basis.values(germs), loads, zeros, rough=True)[0]

    def fit(self, iterate: Iterate, goal: float) -> None:
        """Bring the samples and the fit up to date with the patches' fluxes in `iterate`."""
        self._iterate, learner = iterate, self.learner
        if not self._feels_patches:
            if self.goal <= self.final:
                return
            goal = self.final
        self.goal = max(goal, self.final)
        self.problem.precision = tuning.DROPPED_FLUX * self.goal
        if len(learner.germs):
            learner.values = self._rows(learner.germs, learner.values)
        # The strongest of the patches' terms come back, each times the domain's own variables.
        hints = self._patch_terms(iterate) if self._feels_patches else {}
        if hints:
            caused = Expansion(list(hints), np.array(list(hints.values()))[:, None])
            learner.sequence.emphasis = emphasis(caused.deviations(len(self._variables)), self.germs)
            learner.sequence.follow(caused.terms)
        aim, enough = self.goal, np.inf
        while True:
            job = learner.learn(self._sample, self._scaled_data, aim, self.final, hints, enough)
            self._fitted = _finished(job).expansion(learner.values)
            if self.goal > self.final or self._confirmed <= self.final or learner.stalled:
                return
            if len(learner.germs) >= enough:
                return
            enough = min(enough, tuning.CONFIRMING_GROWTH * len(learner.germs))
            # Leave-one-out is optimistic among so many candidates, and fresh samples cost no patch solve.
            points = learner.sequence.draw(max(tuning.DOMAIN_POINTS, len(learner.germs) // 8))
            if self.screen(iterate, *points) <= self.final or len(learner.germs) >= self._limit:
                self._confirmed = self.final
                return
            aim *= tuning.GOAL_SHRINKS

    def shares(self, iterate: Iterate) -> list[Expansion]:
        """Fit what the domain's variables add to each quantity, on terms of its own."""
        self._iterate = iterate
        learner, expansions = self.learner, []
        if not learner.values[:, : self._shares].any():
            return self._fitted[: self._shares].columns()
        if not self._feels_patches:  # the remainder did not need the patches' latest fluxes, but these do
            learner.values = self._rows(learner.germs, learner.values)
        for column in learner.values[:, : self._shares].T[:, :, None]:
            goal = tuning.QUANTITY_GOAL * self.final * root_mean_square(column, learner.weights) or 1.0
            expansions.append(search(self._data(column / goal), 1.0, learner.terms).expansion(column))
        return expansions

    def screen(self, iterate: Iterate, germs: np.ndarray, weights: np.ndarray) -> float:
        """Return the error of the fit at fresh points, which it then keeps."""
        self._iterate = iterate
        predicted = self._fitted.evaluate(self._model.basis, germs)
        rows = self._rows(germs, predicted)
        self.learner.add(germs, weights, rows)
        return root_mean_square(self._scaled(rows - self._widened(predicted)), weights)

    def _patch_terms(self, iterate: Iterate) -> dict[tuple[int, ...], float]:
        effects = iterate.modes.norms / self._measure.sizes[0]
        effects[iterate.modes.numbers[-1]] = 0
        sizes = np.sqrt(iterate.coefficients**2 @ effects**2)
        return {
            iterate.modes.terms[i]: sizes[i] for i in np.flatnonzero(sizes > tuning.DROPPED_FLUX * self.goal)
        }

    def _data(self, values: np.ndarray) -> Data:
        return Data(self._model.basis, self.learner.germs, self.learner.weights, [values], self.germs)

    def _scaled_data(self) -> Data:
        return self._data(self._scaled(self.learner.values))

    def _scaled(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, self._shares :] @ self._measure.of_remainders(self._modes.vectors)

    def _sample(self, germs: np.ndarray) -> Generator[None, None, np.ndarray]:
        yield
        self._attend()
        return self._rows(germs, self._fitted.evaluate(self._model.basis, germs))

    def _rows(self, germs: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        parts, measure = [], self._measure.of_any_remainders()
        for some in self._global.batches(len(germs), self.problem.copies):
            values = self._model.basis.values(germs[some])
            loads = self._global.scattered(self._iterate.fluxes_at(germs[some])[:-1], len(values))
            guesses = self._widened(predicted[some])[:, self._shares :] @ self._modes.vectors
            fields, remainders = self.problem.solve(values, loads, guesses)
            allowed = tuning.DROPPED_FLUX * self.goal * np.sqrt(len(values))
            coordinates = self._modes.absorb(remainders, allowed, measure)
            parts.append(np.hstack([self.problem.shares(values, fields), coordinates]))
        self.learner.values = self._widened(self.learner.values)
        return np.vstack([self._widened(part) for part in parts])

    def _widened(self, rows: np.ndarray) -> np.ndarray:
        """Add zeros for the modes that have appeared since the rows were made."""
        return np.pad(rows, [(0, 0), (0, self._shares + len(self._modes) - rows.shape[1])])


def _finished[T](job: Generator[None, None, T]) -> T:
    """Run a job that needs no other rank."""
    try:
        while True:
            next(job)
    except StopIteration as stop:
        return stop.value
