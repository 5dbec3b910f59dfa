"""An expansion from another run, as a function of this problem's variables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from glpatch.chaos.basis import Basis
from glpatch.chaos.expansion import Expansion


@dataclass(frozen=True, eq=False)
class BorrowedExpansion:
    """An `expansion` in the other run's `basis`.

    Attributes:
        defaults: The values of that run's variables, for those that are not given.
    """

    basis: Basis
    expansion: Expansion
    defaults: np.ndarray

    def __call__(self, named: Mapping[str, Any]) -> np.ndarray:
        """Evaluate for values by name, each a number or (samples,), as (outputs,) or (outputs, samples)."""
        basis = self.basis
        columns = [named.get(name, default) for name, default in zip(basis.names, self.defaults, strict=True)]
        if not columns:
            return self.expansion.mean
        values = np.stack(np.broadcast_arrays(*columns), axis=-1)
        rows = np.clip(values.reshape(-1, len(basis)), basis.lower, basis.upper)
        outputs = self.expansion.evaluate(basis, basis.germs(rows))
        return outputs.T if values.ndim > 1 else outputs[0]
