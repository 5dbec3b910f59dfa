"""The random solution of a run, and its statistics at points."""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glpatch.chaos.remote import warn_if_remote
from glpatch.chaos.replicates import mean_interval, variance_interval
from glpatch.common.arguments import numbers
from glpatch.common.errors import InputError
from glpatch.results.inputs import Groups
from glpatch.results.study import Study
from glpatch.results.supplement import Tail


class Result:
    """What `glpatch.load` and `glpatch.solve` return.

    Points are arrays (points, dimension), in the coordinates of the meshes before any displacement.
    If the unknown is a vector, every array that a method returns gains a last axis of components.

    Attributes:
        variables: Their names, in the order of the columns of `xi`.
        blocks: What each row of `sobol` stands for: a variable, or correlated ones, as in "a+b".
        load_cases: Their names. If there are several, a method that reads the field needs a `case`.
        quantities: By name.
        converged: Whether the run met its tolerance.
        errors: The checked relative error by region; empty if the run stopped before a check.
        unsolvable: With unsolvable = "failure", the probability of no solution; otherwise None.
        local_solves: Every nonlinear patch solve of the run, checks included.
        history: A dictionary for each iteration.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self.variables: tuple[str, ...] = study.variables
        self.blocks: tuple[str, ...] = tuple(study.inputs.labels)
        self.load_cases: tuple[str, ...] = study.cases
        self.quantities = study.quantities
        self.converged: bool = study.record.converged
        self.errors: dict[str, float] = study.errors
        self.unsolvable: Tail | None = study.supplement.unsolvable
        self.local_solves: int = study.record.solves
        self.history: list[dict[str, Any]] = [asdict(step) for step in study.record.history]

    def evaluate(
        self, xi: ArrayLike, points: ArrayLike, *, of: str | None = None, case: str | None = None
    ) -> np.ndarray:
        """Return u for each row of xi (samples, variables), in their own units, as (samples, points).

        With `of`, return that expression instead, such as "stress[0][0]" or "pull.u[0] - side.u[0]".
        """
        if self._study.prior:
            return Result(self._study.prior).evaluate(xi, points, of=of, case=case)
        self._study.inputs.require_surrogate()
        basis = self._study.inputs.basis
        if of is None:
            study = self._study.in_case(case)
            found = study.at(points, lambda expansion: expansion.at_values(basis, xi))
        else:
            from glpatch.results.expressions import evaluate  # the parser is slow to import

            study = self._study.in_case(self._study.case if case is None else case)
            germs = basis.germs(np.atleast_2d(numbers("xi", xi)))
            found = evaluate(study, germs, study.points(points), of, case)
        degrees = study.influence.highest
        error = max(self.errors.values(), default=0)
        warn_if_remote(basis, np.asarray(xi, dtype=float), degrees, error)
        return found

    @property
    def distribution(self) -> Any:
        """The joint law of the `variables`, in their order and own units, as a chaospy distribution."""
        return self._study.inputs.distribution

    def sample(self, count: int, seed: int = 0) -> np.ndarray:
        """Draw xi (count, variables) from the variables' joint law."""
        return self._study.inputs.sample(count, seed)

    def mean(self, points: ArrayLike, *, case: str | None = None) -> np.ndarray:
        return self._study.in_case(case).at(points, lambda expansion: expansion.mean)

    def variance(self, points: ArrayLike, *, case: str | None = None) -> np.ndarray:
        return self._study.in_case(case).at(points, lambda expansion: expansion.variance)

    def std(self, points: ArrayLike, *, case: str | None = None) -> np.ndarray:
        return np.sqrt(self.variance(points, case=case))

    def sobol(
        self, points: ArrayLike, total: bool = False, groups: Groups | None = None, *, case: str | None = None
    ) -> np.ndarray:
        """Return first-order or total Sobol' indices, as (blocks, points); 0 where u does not vary.

        With `groups`, each a patch's name or a list of names, there is a row for each group instead.
        """
        study = self._study.in_case(case)
        return study.at(points, study.sobol(total, groups))

    def sensitivity(
        self, points: ArrayLike, groups: Groups | None = None, *, case: str | None = None
    ) -> np.ndarray:
        """Return Var(E[u | variable]) over the largest variance in the domain, shaped like `sobol`."""
        study = self._study.in_case(case)
        return study.at(points, study.sensitivity(groups))

    def confidence(self, points: ArrayLike, *, case: str | None = None) -> tuple[np.ndarray, np.ndarray]:
        """After Monte Carlo, return the half-widths of the 95% intervals of the mean and the variance."""
        if not self._study.inputs.sampled:
            raise InputError("only a Monte Carlo result has confidence intervals; see `errors`")
        mean, variance = self._study.in_case(case).at(
            points, lambda e: np.stack([mean_interval(e.coefficients), variance_interval(e.coefficients)])
        )
        return mean, variance
