"""From an iterate and the patches' remainders to one solution, still in factored form."""

import numpy as np
from scipy import linalg, sparse

from glpatch.chaos.expansion import Expansion, Factored
from glpatch.chaos.subspace import largest, low_rank
from glpatch.methods.global_local import tuning
from glpatch.methods.global_local.iterate import Iterate
from glpatch.methods.global_local.local_step import LocalStep
from glpatch.methods.outcome import Solution, regions
from glpatch.results.covariance import Covariance
from glpatch.results.field import Amplitudes, Block, Field


def assemble(local: LocalStep, iterate: Iterate) -> Solution:
    """Give each patch its remainder plus what its trace causes. All the regions share the amplitudes."""
    model, modes, allowed = local.model, local.modes, local.storage_errors()
    modes.complete(iterate.coefficients, allowed[0])
    own = [
        _factored(remainder[patch.field], error)
        for patch, remainder, error in zip(model.patches, local.remainders, allowed[1:], strict=True)
    ]
    amplitudes = _joined(iterate, [expansion for expansion, _ in own])
    covariance = Covariance(amplitudes.matrix, common=len(modes))
    outside = modes.outside.blocks(amplitudes, len(modes), allowed[0])
    fields: list[Field | None] = [Field.of(amplitudes, outside, iterate.mean, covariance)]
    start = len(modes)
    for problem, remainder, (_, shapes) in zip(local.problems, local.remainders, own, strict=True):
        patch, tangent = problem.patch, problem.tangent
        if not patch.has_field:
            fields.append(None)
            continue
        block = Block(
            np.arange(patch.space.size),
            np.r_[: len(modes), start : start + len(shapes)],
            linalg.block_diag(modes.on_interface(problem.number) @ tangent.directions, np.eye(len(shapes))),
            np.vstack([tangent.apply(tangent.directions.T)[:, patch.field], shapes]),
        )
        mean = (remainder.mean + tangent.apply(iterate.mean[None, patch.dofs])[0])[patch.field]
        block = block.compressed(amplitudes, allowed[problem.number + 1])
        fields.append(Field.of(amplitudes, [block], mean, covariance))
        start += len(shapes)
    return Solution(regions(model, fields), _quantities(local, iterate))


def _factored(field: Factored, allowed: float) -> tuple[Expansion, np.ndarray]:
    """Write the random part of a field as amplitudes @ shapes, with as few as will do."""
    basis, triangle = np.linalg.qr(field.shapes.T)
    random = field.amplitudes.coefficients[1:] @ triangle.T
    amplitudes, shapes = low_rank(random, allowed * np.sqrt(len(basis)))
    varies = field.shapes[field.amplitudes.coefficients[1:].any(axis=0)].any(axis=0)
    return Expansion(field.terms[1:], amplitudes), shapes @ basis.T * varies


def _joined(iterate: Iterate, others: list[Expansion]) -> Amplitudes:
    """Append further amplitudes to those of the modes."""
    rows = [iterate.modes.rows_of(other.terms) for other in others]
    count = len(iterate.modes.terms)
    first = iterate.coefficients.tocsc()
    first.resize(count, first.shape[1])
    parts = [first]
    for numbers, other in zip(rows, others, strict=True):
        entries = sparse.coo_array(other.coefficients)
        parts.append(
            sparse.csc_array((entries.data, (numbers[entries.row], entries.col)), (count, entries.shape[1]))
        )
    return Amplitudes(list(iterate.modes.terms), sparse.hstack(parts, format="csc"))


def _quantities(local: LocalStep, iterate: Iterate) -> list[Expansion]:
    """Add up each quantity's part outside the patches, what the traces cause, and the fitted shares."""
    model, modes = local.model, local.modes
    weights, constants = model.functionals
    means, by_mode = iterate.mean @ weights + constants, modes.functionals.copy()
    shares: list[list[Expansion]] = [[] for _ in model.quantities]
    for problem, fitted in zip(local.problems, local.shares(), strict=True):
        patch = problem.patch
        if not fitted:
            continue
        slopes = problem.tangent.apply(np.eye(len(patch.dofs)))[:, patch.shares]
        means[patch.quantities] += iterate.mean[patch.dofs] @ slopes
        by_mode[:, patch.quantities] += modes.on_interface(problem.number) @ slopes
        for number, share in zip(patch.quantities, fitted, strict=True):
            shares[number].append(share)
    for parts, share in zip(shares, local.domain.shares(iterate) if local.domain else (), strict=False):
        parts.append(share)
    quantities = []
    for mean, column, parts in zip(means, by_mode.T, shares, strict=True):
        rows = [modes.rows_of(part.terms) for part in parts]
        total = np.zeros(len(modes.terms))
        total[: iterate.coefficients.shape[0]] = iterate.coefficients @ column
        total[0] = mean
        for numbers, part in zip(rows, parts, strict=True):
            total[numbers] += part.coefficients[:, 0]
        kept = largest(total**2, (tuning.STORED_FIELD * local.accuracy()) ** 2 * np.sum(total[1:] ** 2))
        kept[0] = True
        quantities.append(Expansion(modes.terms, total[:, None]).rows(kept))
    return quantities
