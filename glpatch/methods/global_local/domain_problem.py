"""Solving a random domain at given samples, with the one deterministic operator."""

import numpy as np

from glpatch.common.errors import SolveError, concerning
from glpatch.methods.global_local.anderson import Anderson
from glpatch.methods.global_model import GlobalModel
from glpatch.model.domain import Assembled

_MEMORY = 15
_MOST_STEPS = 400
"""The steps grow with the root of the range of a coefficient; a range of 10 takes about ten."""
_ROUNDING = 1e-12
"""A relative step that the global solver does not resolve."""
_ROUGH = 1e-2
"""Enough for the size of a field."""


class DomainProblem:
    """Maps the variables and the patches' fluxes to the field, and to the domain's own remainder.

    Attributes:
        precision: Relative to the size of u.
        copies: How many fields' worth of memory one sample takes.
    """

    def __init__(self, global_model: GlobalModel) -> None:
        self._global = global_model
        self._model = model = global_model.model
        assert model.domain is not None
        self._domain = model.domain
        self._assemble = model.domain.build()
        self.precision = _ROUGH
        self.copies = 2
        if model.domain.random_matrix:
            self.copies += 6 * _MEMORY + 2 * model.matrix.nnz // model.space.size

    def solve(
        self, values: np.ndarray, loads: np.ndarray, guesses: np.ndarray, rough: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the fields and the remainders, both (samples, unknowns).

        Args:
            values: Of all the variables.
            loads: The patches' remainders, as the global model takes them.
            guesses: Predict the domain's remainders.
            rough: Whether only the size of the fields is wanted.
        """
        parts = [
            self._solve(values[some], loads[some], guesses[some], _ROUGH if rough else self.precision)
            for some in self._global.batches(len(values), self.copies)
        ]
        return np.vstack([fields for fields, _ in parts]), np.vstack([remainders for _, remainders in parts])

    def shares(self, values: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Return what the variables add to the quantities outside the patches, by sample."""
        shares = np.zeros((len(values), len(self._model.quantities)))
        for share, row, field in zip(shares, values, fields, strict=True) if shares.size else ():
            share[:] = self._model.domain_shares(self._at(row), field)
        return shares

    def _at(self, values: np.ndarray) -> Assembled:
        own = values[self._domain.variables]
        with concerning(f"the domain{self._model.describe(self._domain.variables, own)}"):
            return self._assemble(own)

    def _solve(
        self, values: np.ndarray, loads: np.ndarray, guesses: np.ndarray, precision: float
    ) -> tuple[np.ndarray, np.ndarray]:
        model, samples = self._model, [self._at(row) for row in values]
        given = np.array(
            [np.where(model.fixed, model.fixed_values - s.fixed_values, model.load - s.load) for s in samples]
        )
        if not self._domain.random_matrix:
            return self._global.solve(loads + given), given
        changes = [sample.matrix - model.matrix for sample in samples]

        def remainders(which: np.ndarray, fields: np.ndarray) -> np.ndarray:
            return given[which] + ~model.fixed * np.array(
                [changes[i] @ u for i, u in zip(which, fields, strict=True)]
            )

        # The remainder is what is iterated on, so that it and the field always go together.
        own = np.where(model.fixed, given, guesses)
        fields = self._global.solve(loads + own)
        active, anderson = np.arange(len(values)), Anderson(_MEMORY, measured=model.space.size)
        for _ in range(_MOST_STEPS):
            defects = remainders(active, fields[active]) - own[active]
            moves = self._global.solve(defects, loaded=0.0)
            steps, own_steps = np.hsplit(
                anderson.step(np.hstack([fields[active], own[active]]), np.hstack([moves, defects])), 2
            )
            fields[active] += steps
            own[active] += own_steps
            left = np.maximum(np.linalg.norm(moves, axis=1), np.linalg.norm(steps, axis=1))
            going = left > max(precision, _ROUNDING) * np.linalg.norm(fields[active], axis=1)
            if not going.any():
                return fields, own
            active = active[going]
            anderson.keep(going)
        where = model.describe(self._domain.variables, values[active[0], self._domain.variables])
        raise SolveError(
            f"the domain{where} is too far from its state at the medians for one factorisation to serve. "
            "Narrow the law, put a patch where the coefficient acts, or use --method monolithic"
        )
