"""A patch's corrections as a sparse polynomial, and the search for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from scipy import sparse

from glpatch.chaos.basis import Polynomials
from glpatch.chaos.expansion import WILD, Expansion
from glpatch.chaos.search import Data, Fit, search
from glpatch.chaos.terms import Term
from glpatch.methods.global_local.patch_samples import PatchSamples
from glpatch.methods.global_local.trace_modes import TraceModes

NEGLIGIBLE = 0.1
"""A mode of the trace, or a product of modes, is tried only if it may cause this share of the goal."""
LEAST_LIPSCHITZ = 0.3
"""The Lipschitz constant counts as at least this there, since a needless candidate costs no solves."""
_CURVATURE = 100.0
"""A patch is taken to be nearly linear over changes of its trace under 1 / this of the size of u. That
rules out products of small modes, which a few samples would otherwise mistake for the real terms."""


@dataclass(frozen=True, eq=False)
class PatchPolynomial:
    """A fit of a patch's corrections, in its own germs and the amplitudes of its trace's modes.

    Attributes:
        own: The numbers of its germs.
        trace_modes: Define its other arguments.
        basis: The polynomials of all its arguments.
        corrections: Of the patch's outputs.
        error: The estimated relative error of u that it leaves.
        gauges: From `strains.strain_gauges`, if the fit has minded the strains.
    """

    own: list[int]
    trace_modes: TraceModes
    basis: Polynomials
    corrections: Expansion
    error: float
    gauges: sparse.csr_array | None = None

    @cached_property
    def felt_modes(self) -> np.ndarray:
        """The numbers of the trace's modes that appear in a term."""
        arguments = np.unique([argument for term in self.corrections.terms for argument in term]).astype(int)
        return arguments[arguments >= len(self.own)] - len(self.own)

    def predict(self, germs: np.ndarray, incoming: np.ndarray) -> np.ndarray:
        """Return corrections to start solves from, for germs (samples, own germs) and incoming traces."""
        predicted = self.corrections.evaluate(self.basis, self.trace_modes.inputs(germs, incoming))
        wild = ~(np.linalg.norm(predicted, axis=1) <= WILD * self.corrections.norm)
        predicted[wild] = self.corrections.mean
        return predicted


def search_terms(
    samples: PatchSamples,
    trace_modes: TraceModes,
    blocks: Sequence[np.ndarray],
    goal: float,
    start: Sequence[Term],
    linear: bool,
) -> tuple[Fit, Polynomials]:
    """Find the terms that a patch's samples support, and return them with their polynomials.

    Args:
        samples: The solves.
        trace_modes: Give the arguments that follow the patch's germs.
        blocks: The outputs (samples, any), scaled so that `goal` bounds each block's error.
        goal: A relative error of u.
        start: The terms to start from.
        linear: Whether the outputs are linear in the incoming trace.
    """
    first = len(samples.own)
    relative = trace_modes.sizes / samples.size
    effects = (max(samples.lipschitz, LEAST_LIPSCHITZ) * relative).tolist()
    factors = np.minimum(_CURVATURE * relative, 1).tolist()

    def plausible(term: Term) -> bool:
        if len(term) < 2 or term[-2] < first:
            return True
        modes = [argument - first for argument in term if argument >= first]
        size = effects[modes[0]] * prod(factors[mode] for mode in modes[1:])
        return not linear and size > NEGLIGIBLE * goal

    inputs = trace_modes.inputs(samples.germs, samples.incoming())
    data = Data(trace_modes.polynomials, inputs, samples.weights, blocks, range(first), plausible)
    hints: dict[Term, float] = {
        (first + mode,): samples.lipschitz * size for mode, size in enumerate(relative)
    }
    return search(data, goal, start[: max(len(samples) // 2, 1)], hints), trace_modes.tamed(inputs)
