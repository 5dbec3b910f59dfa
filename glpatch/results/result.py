"""The random solution of a run, and its statistics at points."""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glpatch.chaos.remote import warn_if_remote
from glpatch.chaos.replicates import mean_interval, variance_interval
from glpatch.common.errors import InputError
from glpatch.results.inputs import Groups
from glpatch.results.study import Study


class Result:
    """What `glpatch.load` and `glpatch.solve` return.

    Points are arrays (points, dimension), in the coordinates of the meshes before any displacement.
    If the unknown is a vector, every array that a method returns gains a last axis of components.

    Attributes:
        variables: Their names, in the order of the columns of `xi`.
        blocks: What each row of `sobol` stands for: a variable, or correlated ones, as in "a+b".
        quantities: By name.
        converged: Whether the run met its tolerance.
        errors: The checked relative error by region; empty if the run stopped before a check.
        local_solves: Every nonlinear patch solve of the run, checks included.
        history: A dictionary for each iteration.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self.variables: tuple[str, ...] = study.variables
        self.blocks: tuple[str, ...] = tuple(study.inputs.labels)
        self.quantities = study.quantities
        self.converged: bool = study.record.converged
        self.errors: dict[str, float] = study.errors
        self.local_solves: int = study.record.solves
        self.history: list[dict[str, Any]] = [asdict(step) for step in study.record.history]

    def evaluate(self, xi: ArrayLike, points: ArrayLike) -> np.ndarray:
        """Return u for each row of xi (samples, variables), in their own units, as (samples, points)."""
        self._study.inputs.require_surrogate()
        basis = self._study.inputs.basis
        found = self._study.at(points, lambda expansion: expansion.at_values(basis, xi))
        degrees, error = self._study.influence.highest, max(self.errors.values(), default=0)
        warn_if_remote(basis, np.asarray(xi, dtype=float), degrees, error)
        return found

    @property
    def distribution(self) -> Any:
        """The joint law of the `variables`, in their order and own units, as a chaospy distribution."""
        return self._study.inputs.distribution

    def sample(self, count: int, seed: int = 0) -> np.ndarray:
        """Draw xi (count, variables) from the variables' joint law."""
        return self._study.inputs.sample(count, seed)

    def mean(self, points: ArrayLike) -> np.ndarray:
        return self._study.at(points, lambda expansion: expansion.mean)

    def variance(self, points: ArrayLike) -> np.ndarray:
        return self._study.at(points, lambda expansion: expansion.variance)

    def std(self, points: ArrayLike) -> np.ndarray:
        return np.sqrt(self.variance(points))

    def sobol(self, points: ArrayLike, total: bool = False, groups: Groups | None = None) -> np.ndarray:
        """Return first-order or total Sobol' indices, as (blocks, points); 0 where u does not vary.

        With `groups`, each a patch's name or a list of names, there is a row for each group instead.
        """
        return self._study.at(points, self._study.sobol(total, groups))

    def sensitivity(self, points: ArrayLike, groups: Groups | None = None) -> np.ndarray:
        """Return Var(E[u | variable]) over the largest variance in the domain, shaped like `sobol`."""
        return self._study.at(points, self._study.sensitivity(groups))

    def confidence(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """After Monte Carlo, return the half-widths of the 95% intervals of the mean and the variance."""
        if not self._study.inputs.sampled:
            raise InputError("only a Monte Carlo result has confidence intervals; see `errors`")
        mean, variance = self._study.at(
            points, lambda e: np.stack([mean_interval(e.coefficients), variance_interval(e.coefficients)])
        )
        return mean, variance
