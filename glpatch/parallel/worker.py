"""What a rank does with a task."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from glpatch.common.errors import GlpatchError, InputError, NoSolution, SolveError, concerning
from glpatch.linalg.newton import check_petsc_options
from glpatch.linalg.options import Settings, using_snes_options
from glpatch.model.model import Model
from glpatch.model.patch import Linearised, PatchModel
from glpatch.model.tangent import Tangent, choose_directions
from glpatch.model.whole import MonolithicSolver
from glpatch.parallel.built import Built, Sized

WHOLE = -1
"""The target of a monolithic solve, which takes all the regions together."""
ESTIMATE_ENTRIES = 1_000_000
"""The most entries of fields in one batch of the residual indicator. Other batches are sized by measured
time, but the size of this one changes the rounding, and a run must give the same answer every time."""


@dataclass(frozen=True)
class Request:
    """Solves of one patch, or monolithic ones, with one row for each sample.

    Attributes:
        target: A patch's number, or `WHOLE`.
        values: The patch's own variables or all of them, in their own units, as (rows, variables).
        traces: The Dirichlet values of the global interface unknowns, as (rows, trace). A monolithic solve
            has no columns.
        guesses: Predicted fields, as (rows, the patch's unknowns), or predicted whole solutions.
        shapes: For an estimate, which has hundreds of rows: the predicted fields are guesses @ shapes.
        kind: "solve" is answered with outputs (rows, outputs). "linearise" has one row, at the medians,
            whose guess is its solution, and is answered with a `Tangent`. "estimate" corrects each guess
            once, and is answered with rows of the flux and then the correction's root mean square, or NaN.
            "measure" takes the guesses as solutions, and answers with rows of their traces and outputs.
            "respond" takes each guess as a load inside the patch and a change of u on its interface. By the
            nominal Jacobian, it answers with the change of u inside and the flux that this causes there.
            "classify" has one row, and answers with 1 if the patch's equations are linear in u, or else 0.
        nominal: The trace and the field with every variable at its median. For a monolithic solve the
            trace is empty and the field is a whole solution. Solves reuse the factors at this state.
        precision: The error that a solve may leave, relative to the spread of u. 0 asks for all digits.
        optional: Answer a sample that cannot be solved with a row of NaN, and not with an error.
        needs_proof: Do so only if continuation or a coefficient shows that there is no solution.
    """

    target: int
    values: np.ndarray
    traces: np.ndarray
    guesses: np.ndarray | None = None
    kind: Literal["solve", "linearise", "estimate", "measure", "respond", "classify"] = "solve"
    nominal: tuple[np.ndarray, np.ndarray] | None = None
    precision: float = 0.0
    optional: bool = False
    needs_proof: bool = False
    shapes: np.ndarray | None = None

    def rows(self, which: np.ndarray | slice) -> "Request":
        """Return the request for some of its samples."""
        guesses = None if self.guesses is None else self.guesses[which]
        return replace(self, values=self.values[which], traces=self.traces[which], guesses=guesses)


@dataclass(frozen=True)
class _AtState:
    """Factors, with the nominal field at which they were taken."""

    field: np.ndarray
    factors: Any

    @property
    def bytes(self) -> int:
        return self.factors.bytes


class Worker:
    """Answers requests. It builds a patch when that is first asked for, and keeps a bounded number.

    Args:
        model: The problem.
        petsc_options: The user's options for SNES.
    """

    def __init__(self, model: Model, petsc_options: Settings | None = None) -> None:
        self._petsc_options = petsc_options or {}
        check_petsc_options(self._petsc_options)
        self._model = model.load_cases.switched if model.load_cases else model
        self._built = Built()

    def __call__(self, request: Request) -> tuple[Any, float]:
        """Return the answer to a request, and its seconds, less those of any building."""
        self._building = 0.0
        started = time.perf_counter()
        kinds = {
            "solve": self._solve,
            "linearise": self._linearise,
            "estimate": self._estimate,
            "measure": self._measure,
            "respond": self._respond,
            "classify": self._classify,
        }
        with using_snes_options(self._petsc_options):
            found = kinds[request.kind](request)
        self._built.trim()
        return found, time.perf_counter() - started - self._building

    def _solve(self, request: Request) -> np.ndarray:
        """Return outputs (rows, outputs), or whole solutions. An `optional` failure leaves a row of NaN."""
        if request.target == WHOLE:
            solve = self._monolithic_solver(request)
            layout = self._monolithic.layout
            width = layout.size
            fields = layout.regions
        else:
            solve = self._patch_solver(request)
            patch = self._model.patches[request.target]
            width = patch.outputs
            fields = [patch.field]
        answers = np.full((len(request.values), width), np.nan)
        for row, (values, trace) in enumerate(zip(request.values, request.traces, strict=True)):
            try:
                answers[row] = solve(values, trace, None if request.guesses is None else request.guesses[row])
            except (SolveError, InputError) as error:
                is_proven = isinstance(error, NoSolution | InputError)
                if not request.optional or (request.needs_proof and not is_proven):
                    raise
        for field in fields if request.precision else ():
            _round(answers[:, field], request.precision)
        return answers

    def _monolithic_solver(self, request: Request) -> Callable[..., np.ndarray]:
        """Return what maps one sample's values, empty trace and guess to its whole solution."""
        solver = self._monolithic
        solution = None if request.nominal is None else request.nominal[1]
        factors = None if solution is None else self._factors(WHOLE, solution, solver.factored)
        may_have_none = request.optional and request.needs_proof
        return lambda values, _, guess: solver.solve(
            values, guess, request.precision, factors, may_have_none, solution
        )

    def _patch_solver(self, request: Request) -> Callable[..., np.ndarray]:
        """Return what maps one sample's values, trace and guess to the patch's outputs."""
        patch = self._model.patches[request.target]
        solver = self._patch(request.target)
        nominal = None if request.nominal is None else partial(self._linearised, request)

        def solve(values: np.ndarray, trace: np.ndarray, guess: np.ndarray | None) -> np.ndarray:
            try:
                outputs = solver.solve(values, trace, guess, request.precision, nominal)
                if not np.isfinite(outputs).all():
                    raise SolveError("the solver's answer is infinite or undefined")
            except GlpatchError:
                with concerning(self._model.describe_patch(patch, values)):
                    raise
            return np.r_[outputs, solver.multiplier()] if patch.multipliers else outputs

        return solve

    def _linearise(self, request: Request) -> Tangent:
        """Return the patch's Schur complement and its extension, at the request's one solution."""
        assert request.guesses is not None
        patch = self._model.patches[request.target]
        space = self._model.space
        solver = self._patch(request.target)
        values = request.values[0]
        trace = request.traces[0]
        field = request.guesses[0]
        linearised = partial(self._linearised, replace(request, nominal=(trace, field)))
        nodes, components = np.divmod(patch.dofs, space.components)
        is_sampled = len(self._model.basis) > 0

        def choose(stiffness: np.ndarray) -> np.ndarray:
            points = space.coordinates[nodes]
            return choose_directions(stiffness, trace, points, components, patch.outputs, is_sampled)

        with concerning(self._model.describe_patch(patch, values)):
            tangent = solver.tangent(values, trace, field, choose, linearised)
            if not (np.isfinite(tangent.stiffness).all() and np.isfinite(tangent.responses).all()):
                raise SolveError("its Jacobian is singular or undefined")
        return tangent

    def _estimate(self, request: Request) -> np.ndarray:
        """Return the residual indicator's rows (rows, trace + 1): the flux, then the correction's size."""
        assert request.guesses is not None and request.shapes is not None
        patch = self._model.patches[request.target]
        solver = self._patch(request.target)
        nominal = self._linearised(request)
        answers = []
        step = max(1, ESTIMATE_ENTRIES // patch.outputs)
        for start in range(0, len(request.values), step):
            some = slice(start, start + step)
            guesses = request.guesses[some] @ request.shapes
            with np.errstate(all="ignore"):
                found = solver.estimate(request.values[some], request.traces[some], guesses, nominal)
                squares = (found[:, patch.field] - guesses) ** 2 @ patch.space.weights
            answers.append(np.column_stack([found[:, patch.flux], np.sqrt(squares)]))
        return np.vstack(answers)

    def _measure(self, request: Request) -> np.ndarray:
        """Return the traces and outputs (rows, trace + outputs) of fields that are solutions already."""
        assert request.guesses is not None
        patch = self._model.patches[request.target]
        solver = self._patch(request.target)
        projection = solver.lift[:, patch.flux]
        interface = np.unique(projection.nonzero()[0])
        traces = np.linalg.lstsq(projection[interface].toarray(), request.guesses[:, interface].T)[0].T
        answers = np.empty((len(traces), patch.outputs))
        for answer, values, field in zip(answers, request.values, request.guesses, strict=True):
            with concerning(self._model.describe_patch(patch, values)):
                solver.prepare(values)
                solver.residual(field)
                answer[: patch.shares.stop] = solver.outputs()
            answer[patch.multiplier] = solver.multiplier()[: patch.multipliers]
        return np.hstack([traces, answers])

    def _respond(self, request: Request) -> np.ndarray:
        assert request.guesses is not None
        nominal = self._linearised(request)
        interior = self._patch(request.target).interior
        lifted = nominal.jacobian.down @ request.guesses[:, nominal.interface].T
        inside = nominal.jacobian.factor.solve(request.guesses[:, interior] - lifted.T)
        answers = np.zeros(request.guesses.shape)
        answers[:, interior] = inside
        answers[:, nominal.interface] = (nominal.jacobian.across @ inside.T).T
        return answers

    def _classify(self, request: Request) -> np.ndarray:
        linear = self._model.patches[request.target].assembled and self._patch(request.target).linear
        return np.array([[float(linear)]])

    def _linearised(self, request: Request) -> Linearised:
        """Factor at the nominal field. Estimates with none take the mean of their guesses."""
        if request.nominal is None:
            assert request.guesses is not None and request.shapes is not None
            field = np.nanmean(request.guesses, axis=0) @ request.shapes
        else:
            field = request.nominal[1]
        return self._factors(request.target, field, self._patch(request.target).linearised)

    def _factors[T: Sized](self, key: int, field: np.ndarray, factor: Callable[[np.ndarray], T]) -> T:
        """Return `factor(field)`, from the cache if that holds the factors at this very field."""

        def build() -> _AtState:
            return _AtState(field.copy(), factor(field))

        if not np.array_equal(self._get(("factors", key), build).field, field, equal_nan=True):
            self._built.forget(("factors", key))
        return self._get(("factors", key), build).factors

    def _patch(self, number: int) -> PatchModel:
        """Return a patch's solver, which is built if the cache lacks it."""
        patch = self._model.patches[number]

        def build() -> PatchModel:
            with concerning(f"patch '{patch.name}'"):
                return patch.build()

        return self._get(("solver", id(patch.build)), build, meshes=int(patch.assembled))

    def _get[T: Sized](self, key: tuple[str, int], build: Callable[[], T], meshes: int = 0) -> T:
        def timed() -> T:
            before = self._building
            started = time.perf_counter()
            thing = build()
            self._building = before + time.perf_counter() - started
            return thing

        return self._built.get(key, timed, meshes)

    @cached_property
    def _monolithic(self) -> MonolithicSolver:
        return MonolithicSolver(self._model, self._patch)


def _round(fields: np.ndarray, precision: float) -> None:
    """Clear the bits of each row that are well beyond its precision, so that saved solves compress."""
    if not fields.size:
        return
    spacing = precision * fields.std(axis=1, keepdims=True)
    worthwhile = spacing > 1e-15 * np.abs(fields).max(axis=1, keepdims=True)
    quantum = np.ldexp(0.5, np.frexp(spacing)[1] - 1)  # a power of two, so that the rounding is exact
    np.copyto(fields, np.rint(fields / quantum) * quantum, where=worthwhile)
