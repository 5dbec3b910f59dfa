"""What a rank does with a task."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from glpatch.common.errors import GlpatchError, SolveError, concerning
from glpatch.linalg.newton import toward
from glpatch.model.coupled import Coupled
from glpatch.model.model import Model
from glpatch.model.patch import PatchModel
from glpatch.model.tangent import Tangent, choose_directions
from glpatch.model.whole import WholeSolver

WHOLE = -1
"""The target that stands for the whole coupled problem."""


@dataclass(frozen=True)
class Surroundings:
    """The global model as one patch feels it: outside @ trace + flux = stiffness @ (the incoming trace).

    That holds on the `free` unknowns of the interface, and stiffness = outside + stand_in.
    """

    outside: sparse.csr_array
    stiffness: np.ndarray
    stand_in: np.ndarray
    free: np.ndarray


@dataclass(frozen=True)
class Request:
    """Solves of one patch, or of the whole problem, with one row for each.

    Attributes:
        target: A patch's number, or `WHOLE`.
        values: The patch's own variables, or all of them.
        traces: Has no columns for the whole problem.
        guesses: Predicted fields.
        tangent: Ask instead for the tangent at the one row, whose guess is its solution.
        surroundings: Solve the patch together with these. The traces are then incoming ones, a guess
            begins with the predicted trace, and an answer's flux is less that of the stand-in.
        kind: "solve" is answered with outputs (rows, outputs). "linearise" has one row, whose guess is
            its solution, and is answered with a `Tangent`. "estimate" is answered with the outputs after
            one correction of each guess, with NaN for the shares and for a row that is undefined.
        nominal: The trace and the field with every variable at its median. For the whole problem the
            trace is empty and the field is a whole solution. Solves reuse the factors at this state.
        precision: The error that a solve may leave, relative to the spread of u. 0 asks for all digits.
    """

    target: int
    values: np.ndarray
    traces: np.ndarray
    guesses: np.ndarray | None = None
    tangent: bool = False
    surroundings: Surroundings | None = None
    kind: Literal["solve", "linearise", "estimate"] = "solve"
    nominal: tuple[np.ndarray, np.ndarray] | None = None
    precision: float = 0.0

    @property
    def key(self) -> int:
        """Where the journal files the answers."""
        return self.target if self.surroundings is None else WHOLE - 1 - self.target

    def rows(self, which: np.ndarray) -> "Request":
        guesses = None if self.guesses is None else self.guesses[which]
        return replace(self, values=self.values[which], traces=self.traces[which], guesses=guesses)


class Worker:
    """Answers requests, and builds each patch the first time that it is asked for."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._built: dict[int, PatchModel] = {}
        self._embedded: dict[int, Coupled] = {}

    def __call__(self, request: Request) -> tuple[Any, float]:
        """Return the outputs, a row for each solve, and the seconds that the solves took."""
        model = self._model
        solver = self._whole if request.target == WHOLE else self._patch(request.target)
        started, answers = time.perf_counter(), []
        if request.kind == "linearise":
            return self._linearise(request), time.perf_counter() - started
        if request.kind == "estimate":
            return self._estimate(request), time.perf_counter() - started
        for i, (values, trace) in enumerate(zip(request.values, request.traces, strict=True)):
            guess = None if request.guesses is None else request.guesses[i]
            if isinstance(solver, WholeSolver):
                assert guess is not None
                answers.append(solver.solve(values, guess))
                continue
            patch = model.patches[request.target]
            with concerning(model.describe_patch(patch, values)):
                if request.tangent and guess is not None:
                    answers.append(solver.tangent(values, trace, guess))
                elif request.surroundings and guess is not None:
                    answers.append(self._within(request.surroundings, request.target, values, trace, guess))
                else:
                    outputs = solver.solve(values, trace, guess)
                    answers.append(np.r_[outputs, solver.multiplier()] if patch.multipliers else outputs)
                if not np.isfinite(answers[-1]).all():
                    raise SolveError("the solver's answer is infinite or undefined")
        return np.vstack(answers), time.perf_counter() - started

    def _linearise(self, request: Request) -> Tangent:
        patch, space = self._model.patches[request.target], self._model.space
        slopes = self(replace(request, kind="solve", tangent=True))[0]
        stiffness = slopes[:, patch.flux]
        nodes, components = np.divmod(patch.dofs, space.components)
        directions = choose_directions(
            stiffness, request.traces[0], space.coordinates[nodes], components, patch.outputs
        )
        return Tangent(stiffness, directions, directions.T @ slopes[:, patch.flux.stop :])

    def _estimate(self, request: Request) -> np.ndarray:
        answers = np.full((len(request.values), self._model.patches[request.target].outputs), np.nan)
        for row in range(len(answers)):
            with suppress(GlpatchError):
                answers[row] = self(replace(request.rows(np.array([row])), kind="solve"))[0][0]
        return answers

    def _within(
        self, around: Surroundings, number: int, values: np.ndarray, incoming: np.ndarray, guess: np.ndarray
    ) -> np.ndarray:
        patch = self._model.patches[number]
        if number not in self._embedded:  # a patch's surroundings never change
            interface = np.arange(len(incoming))
            self._embedded[number] = Coupled(around.outside, around.free, [self._patch(number)], [interface])
        nominal, start = self._model.basis.median[patch.variables], guess[patch.flux]
        trace, (outputs,) = self._embedded[number].solve(
            lambda fraction: [toward(nominal, values, fraction)],
            around.stiffness @ incoming,
            start,
            [guess[patch.field]],
        )
        outputs[patch.flux] -= around.stand_in @ trace
        return outputs

    def _patch(self, number: int) -> PatchModel:
        if number not in self._built:
            with concerning(f"patch '{self._model.patches[number].name}'"):
                self._built[number] = self._model.patches[number].build()
        return self._built[number]

    @cached_property
    def _whole(self) -> WholeSolver:
        return WholeSolver(self._model, [self._patch(number) for number in range(len(self._model.patches))])
