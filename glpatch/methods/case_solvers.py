"""True solves of a model with load cases, on one factorisation of the global operator."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from glpatch.common.errors import concerning
from glpatch.methods.coupled import CoupledSolver
from glpatch.methods.nominal import solve_like, solve_nominal
from glpatch.model.load_cases import Completion, LoadCases
from glpatch.model.model import Model
from glpatch.model.whole import WholeLayout
from glpatch.parallel.journal import Journal
from glpatch.parallel.scheduler import Scheduler
from glpatch.parallel.worker import WHOLE, Request


class CaseSolvers:
    """Solves every load case at the same samples. It stands in for a `CoupledSolver`.

    The arguments are those of `solve_nominal`.

    Attributes:
        solvers: One for each load case, like `schedulers`.
        global_model: The first load case's, whose factors all share.
        nominal: The whole solution at the medians, with every load case.
    """

    def __init__(
        self,
        model: Model,
        scheduler: Scheduler,
        precision: float,
        relaxation: float | None = None,
        solves: int = 0,
    ) -> None:
        cases = model.load_cases
        assert cases is not None
        self.model = model
        self.names = cases.names
        self.layout = WholeLayout(model)
        self.schedulers = [_case_scheduler(scheduler, cases, number) for number in range(len(self.names))]
        self.solvers: list[CoupledSolver] = []
        # One case's plastic state would be far too soft a tangent for another. The elastic one suits all.
        relinearise = len(self.names) == 1 or model.space.components == 1
        for number, own in enumerate(self.schedulers):
            with self.concerning(number):
                if number:
                    nominal = solve_like(self.solvers[0], cases.model(number), own, precision, relaxation)
                else:
                    expected = solves * len(self.names)
                    nominal = solve_nominal(cases.model(0), own, precision, relaxation, expected, relinearise)
            self.solvers.append(nominal.coupled)
        self.global_model = self.solvers[0].global_model
        wholes = [np.asarray(solver.nominal)[None] for solver in self.solvers]
        self.nominal = self.layout.of_cases(wholes, model.basis.median[None])[0]

    @property
    def monolithic(self) -> bool:
        return self.solvers[0].monolithic

    @contextmanager
    def concerning(self, number: int) -> Iterator[None]:
        """Name a load case in any error within."""
        with concerning(f"load case '{self.names[number]}'"):
            yield

    def solve(
        self, values: np.ndarray, guesses: np.ndarray, precision: float, optional: bool = False
    ) -> np.ndarray:
        """As `CoupledSolver.solve`. A sample has a solution if every load case has one."""
        wholes = []
        for number, solver in enumerate(self.solvers):
            with self.concerning(number):
                wholes.append(solver.solve(values, self.layout.in_case(guesses, number), precision, optional))
        return self.layout.of_cases(wholes, values)


def nominal_solution(model: Model, scheduler: Scheduler, precision: float) -> np.ndarray:
    """Return the whole solution at the medians, whether or not the model has load cases."""
    if model.load_cases:
        return CaseSolvers(model, scheduler, precision).nominal
    return solve_nominal(model, scheduler, precision).whole


def _case_scheduler(scheduler: Scheduler, cases: LoadCases, number: int) -> Scheduler:
    """Return a scheduler for one load case's model, which turns its requests into the switched model's."""
    completions = {patch: cases.completion(number, patch) for patch in range(len(cases.switched.patches))}
    completions[WHOLE] = cases.completion(number)
    own = scheduler.translating(partial(_completed, completions))
    hidden = {
        target: np.flatnonzero(variables >= len(cases.basis))
        for target, variables in [
            *enumerate(p.variables for p in cases.switched.patches),
            (WHOLE, np.arange(len(cases.switched.basis))),
        ]
    }
    solves = {}
    precisions = {}
    for target, (values, traces, outputs) in scheduler.inherited.earlier.items():
        template, positions = completions[target]
        rows = (values[:, hidden[target]] == template[hidden[target]]).all(axis=1)
        if rows.any():
            solves[target] = values[np.ix_(rows, positions)], traces[rows], outputs[rows]
            precisions[target] = scheduler.inherited.precisions[target][rows]
    own.inherited = Journal(solves, precisions)
    return own


def _completed(completions: dict[int, Completion], request: Request) -> Request:
    if request.kind in ("respond", "classify"):  # they take no values
        return request
    return replace(request, values=completions[request.target](request.values))
