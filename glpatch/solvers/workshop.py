"""What a rank does with a task."""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glpatch.errors import SolveError, concerning
from glpatch.solvers.model import Model, PatchModel
from glpatch.solvers.whole import WholeSolver

WHOLE = -1
"""The target that stands for the whole coupled problem."""


@dataclass(frozen=True)
class Request:
    """Solves of one patch, or of the whole problem, with one row for each.

    Attributes:
        target: A patch's number, or `WHOLE`.
        values: The patch's own variables, or all of them.
        traces: Has no columns for the whole problem.
        guesses: Predicted fields.
        tangent: Ask instead for the tangent at the one row, whose guess is its solution.
    """

    target: int
    values: np.ndarray
    traces: np.ndarray
    guesses: np.ndarray | None = None
    tangent: bool = False

    def rows(self, which: np.ndarray) -> "Request":
        guesses = None if self.guesses is None else self.guesses[which]
        return Request(self.target, self.values[which], self.traces[which], guesses, self.tangent)


class Workshop:
    """Answers requests, and builds each patch the first time that it is asked for."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._built: dict[int, PatchModel] = {}

    def __call__(self, request: Request) -> tuple[np.ndarray, float]:
        """Return the outputs, a row for each solve, and the seconds that the solves took."""
        model = self._model
        solver = self._whole if request.target == WHOLE else self._patch(request.target)
        started, answers = time.perf_counter(), []
        for i, (values, trace) in enumerate(zip(request.values, request.traces, strict=True)):
            guess = None if request.guesses is None else request.guesses[i]
            if isinstance(solver, WholeSolver):
                answers.append(solver.solve(values, guess))
                continue
            patch = model.patches[request.target]
            with concerning(f"patch '{patch.name}'{model.describe(patch.variables, values)}"):
                if request.tangent and guess is not None:
                    answers.append(solver.tangent(values, trace, guess))
                else:
                    answers.append(solver.solve(values, trace, guess))
                if not np.isfinite(answers[-1]).all():
                    raise SolveError("the solver's answer is infinite or undefined")
        return np.vstack(answers), time.perf_counter() - started

    def _patch(self, number: int) -> PatchModel:
        if number not in self._built:
            with concerning(f"patch '{self._model.patches[number].name}'"):
                self._built[number] = self._model.patches[number].build()
        return self._built[number]

    @cached_property
    def _whole(self) -> WholeSolver:
        return WholeSolver(self._model, [self._patch(number) for number in range(len(self._model.patches))])
