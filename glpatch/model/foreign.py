"""A patch that the user's own code solves. docs/api.md states the protocol."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from glpatch.common.errors import GlpatchError, InputError, SolveError, suggestion
from glpatch.mesh.mortar import Coupling
from glpatch.model.patch import Linearised, nudges
from glpatch.model.tangent import Chooser, Tangent

type Solver = Callable[[dict[str, float], np.ndarray, np.ndarray], Mapping[str, Any]]
"""Maps parameters, the numbers of the interface's points and u there to a flux, a field and quantities."""

_KEYS = ("flux", "field", "quantities")


class ForeignPatch:
    """Implements `model.patch.PatchModel`. To a monolithic solve its state is just its trace.

    Args:
        solver: The user's.
        coupling: To the interface of its mesh.
        components: Of the unknown.
        variables: Their names.
        field: The size of the field that it returns, or 0.
        quantities: Their names.
    """

    bytes = 0

    def __init__(
        self,
        solver: Solver,
        coupling: Coupling,
        components: int,
        variables: Sequence[str],
        field: int,
        quantities: Sequence[str],
    ) -> None:
        self._solver = solver
        self._coupling = coupling
        self._components = components
        self._variables = variables
        self._field = field
        self._quantities = quantities
        size = len(coupling.coarse)
        self.offset = np.zeros(size)
        self.interior = np.empty(0, dtype=int)
        self.pattern = sparse.csr_array(np.ones((size, size)))
        self.lift = sparse.eye_array(size, format="csr")

    def solve(
        self,
        values: np.ndarray,
        trace: np.ndarray,
        guess: np.ndarray | None,
        precision: float = 0.0,
        nominal: Callable[[], Linearised] | None = None,
    ) -> np.ndarray:
        return self._ask(self._solver, values, trace, 1)[0]

    def multiplier(self) -> np.ndarray:
        return self._flux[0]

    def tangent(
        self,
        values: np.ndarray,
        trace: np.ndarray,
        field: np.ndarray,
        choose: Chooser,
        linearised: Callable[[], Linearised],
    ) -> Tangent:
        slopes = self._slopes(values, trace)
        stiffness, rest = np.hsplit(slopes, [len(trace)])
        directions = choose(stiffness)
        return Tangent(stiffness, directions, directions.T @ rest)

    @property
    def linear(self) -> bool:
        return False

    def linearised(self, field: np.ndarray) -> Linearised:
        raise TypeError("a patch with a solver of its own has no factors")

    def estimate(
        self, values: np.ndarray, traces: np.ndarray, guesses: np.ndarray, nominal: Linearised
    ) -> np.ndarray:
        raise TypeError("a patch with a solver of its own has no estimates")

    def _slopes(self, values: np.ndarray, trace: np.ndarray) -> np.ndarray:
        slopes = self._ask(self._solver.tangent, values, trace, len(self._coupling.fine))  # type: ignore[attr-defined]
        return self._coupling.projection.T @ slopes

    def prepare(self, values: np.ndarray, admit: bool = True) -> None:
        self._values = values

    def residual(self, state: np.ndarray) -> np.ndarray:
        self._trace, self._outputs = state.copy(), self.solve(self._values, state, None)
        return self._outputs[: len(state)]

    def jacobian(self) -> np.ndarray:
        if hasattr(self._solver, "tangent"):
            slopes = self._slopes(self._values, self._trace)
        else:
            traces, step = nudges(self._trace)
            slopes = (np.array([self.solve(self._values, t, None) for t in traces]) - self._outputs) / step
        return slopes[:, : len(slopes)].T.ravel()

    def outputs(self) -> np.ndarray:
        return self._outputs

    def _ask(self, function: Solver, values: np.ndarray, trace: np.ndarray, rows: int) -> np.ndarray:
        """Call the user's code, and lay its answer out as (rows, outputs)."""
        projection = self._coupling.projection
        components = self._components
        on_interface = (projection @ trace).reshape((-1,) if components == 1 else (-1, components))
        parameters = dict(zip(self._variables, values.tolist(), strict=True))
        try:
            answer = function(parameters, self._coupling.fine[::components] // components, on_interface)
        except GlpatchError:
            raise
        except Exception as error:
            raise SolveError(f"its solver raised {type(error).__name__}: {error}") from error
        if not isinstance(answer, Mapping) or not isinstance(answer.get("quantities", {}), Mapping):
            raise InputError("its solver must return a dictionary, with any quantities in one of their own")
        for key in (key for key in answer if key not in _KEYS):
            raise InputError(f"its solver returned the unknown key '{key}'. {suggestion(str(key), _KEYS)}")
        self._flux = _entry(answer, "flux", rows, projection.shape[0])
        parts = [self._flux @ projection]
        parts += [_entry(answer, "field", rows, self._field)] if self._field else []
        return np.hstack(parts + [_entry(answer.get("quantities", {}), q, rows, 1) for q in self._quantities])


def _entry(answer: Mapping[str, Any], key: str, rows: int, size: int) -> np.ndarray:
    if key not in answer:
        if rows > 1 and key != "flux":  # a tangent only speeds things up, so it may leave out the rest
            return np.zeros((rows, size))
        raise InputError(f"its solver returned no '{key}'")
    try:
        return np.array(answer[key], dtype=float).reshape(rows, size)
    except (TypeError, ValueError):
        raise InputError(f"the '{key}' that its solver returns must be {rows * size:,} number(s)") from None
