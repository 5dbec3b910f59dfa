"""What a solver returns, and how the global-local iteration's pieces become one solution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from glpatch.chaos.basis import Term
from glpatch.chaos.checked import floored
from glpatch.chaos.expansion import Expansion
from glpatch.methods.global_model import GlobalModel, Iterate
from glpatch.model.model import Model
from glpatch.results.record import Step
from glpatch.results.region import Region


@dataclass(frozen=True)
class Solution:
    """The regions, the one outside the patches first, and an expansion for each quantity."""

    regions: list[Region]
    quantities: list[Expansion]


@dataclass(frozen=True)
class Outcome:
    """A solution and what is known of it.

    Attributes:
        errors: The checked relative error in each region, or None if the run stopped before a check.
        quantity_errors: The checked absolute error of each quantity.
        shortfall: Why the tolerance was not reached, if it was not.
    """

    solution: Solution
    errors: np.ndarray | None
    quantity_errors: np.ndarray | None
    history: list[Step]
    shortfall: str | None = None


def pruned(terms: list[Term], coefficients: np.ndarray, floor: float) -> tuple[list[Term], sparse.csr_array]:
    """Keep the mean, and the other coefficients that are larger than `floor`."""
    keep = np.abs(coefficients) > floor
    keep[0] |= terms[0] == ()
    used = np.flatnonzero(keep.any(axis=1))
    rows, columns = np.divmod(np.flatnonzero(keep), keep.shape[1])
    indptr = np.r_[np.searchsorted(rows, used), len(rows)]
    matrix = sparse.csr_array((coefficients[rows, columns], columns, indptr), (len(used), keep.shape[1]))
    return [terms[i] for i in used], matrix


def regions(model: Model, fields: Sequence[tuple[list[Term] | None, sparse.csr_array]]) -> list[Region]:
    """Name the terms and coefficients of each region, the one outside the patches first."""
    outside = Region("outside", model.space, *fields[0], np.zeros(len(model.space.dofmap), dtype=bool))
    return [outside] + [
        Region(patch.name, patch.space, terms, coefficients if patch.has_field else None, patch.void)
        for patch, (terms, coefficients) in zip(model.patches, fields[1:], strict=True)
    ]


def region_sizes(model: Model, solution: Solution, traces: Sequence[Expansion]) -> np.ndarray:
    """Return the root mean square of u in each region; on its interface, for a patch with no field."""
    sizes = [region.size for region in solution.regions]
    for i, (patch, trace) in enumerate(zip(model.patches, traces, strict=True)):
        if not patch.has_field:
            sizes[i + 1] = np.sqrt(trace.inner(trace) / len(patch.dofs))
    return floored(np.array(sizes))


def assemble(
    global_model: GlobalModel,
    iterate: Iterate,
    remainders: Sequence[Expansion],
    shares: Sequence[Sequence[Expansion]],
    precision: float,
) -> Solution:
    """Rebuild the global field, and add to each patch's remainder what its trace causes."""
    model = global_model.model
    weights, constants = model.functionals
    terms: list[Term] = []
    every: list[Term] = []
    blocks, linear = [], []
    for block, fields in global_model.coefficients(iterate.fluxes, iterate.loaded):
        kept, coefficients = pruned(block, fields, precision * global_model.size)
        terms += kept
        every += block
        blocks.append(coefficients)
        linear.append(fields @ weights)
    outside = Expansion(every, np.vstack(linear)) + Expansion.constant(constants)
    quantities = outside.columns()
    parts: list[tuple[list[Term] | None, sparse.csr_array]] = [(terms, sparse.vstack(blocks, format="csr"))]
    for patch, trace, tangent, remainder, own in zip(
        model.patches, iterate.traces, global_model.tangents, remainders, shares, strict=True
    ):
        field = remainder[patch.field] + trace @ tangent[:, patch.field]
        size = np.sqrt(np.sum(field.coefficients**2 @ patch.space.weights)) if patch.has_field else 0
        parts.append(pruned(field.terms, field.coefficients, precision * size))
        for i, slope, share in zip(patch.quantities, tangent[:, patch.shares].T, own, strict=True):
            quantities[i] = quantities[i] + share + trace @ slope[:, None]
    return Solution(regions(model, parts), [q.above(precision * np.sqrt(q.variance[0])) for q in quantities])
