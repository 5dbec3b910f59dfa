"""From the expansions of the global field and of the patches' corrections to a solution's parts."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from glpatch.chaos.expansion import Expansion, Factored
from glpatch.chaos.subspace import low_rank
from glpatch.methods.global_local.iterate import Iterate, joined
from glpatch.methods.outcome import STORED_SHARE, regions
from glpatch.results.covariance import Covariance
from glpatch.results.field import Amplitudes, Field, FieldBlock
from glpatch.results.region import Region


def assembled_regions(iterate: Iterate, corrections: Sequence[Factored], accuracy: float) -> list[Region]:
    """Give each patch the field that its tangent predicts, plus its correction. All share their amplitudes.

    Args:
        iterate: The global field.
        corrections: Of each patch's field.
        accuracy: The relative error of u that compression must stay well under.
    """
    modes = iterate.modes
    global_model = modes.global_model
    model = global_model.model
    allowed = STORED_SHARE * accuracy * global_model.measure.sizes
    own = [_compressed(field, error) for field, error in zip(corrections, allowed[1:], strict=True)]
    terms, own_coefficients = joined([expansion for expansion, _ in own], iterate.terms)
    coefficients = iterate.coefficients.copy()
    coefficients.resize(len(terms), len(modes))
    mean = modes.field(coefficients[[0]].toarray()[0], iterate.loaded)
    random = sparse.vstack([sparse.csr_array((1, len(modes))), coefficients[1:]], format="csc")
    amplitudes = Amplitudes(terms, sparse.hstack([random, own_coefficients], format="csc"))
    covariance = Covariance(amplitudes.matrix, common=len(modes))
    fields: list[Field | None] = [
        Field.of(amplitudes, modes.outside(amplitudes, allowed[0]), mean, covariance)
    ]
    start = len(modes)
    for number, (patch, tangent) in enumerate(zip(model.patches, global_model.tangents, strict=True)):
        if not patch.has_field:
            fields.append(None)
            continue
        shapes = own[number][1]
        block = FieldBlock(
            np.arange(patch.space.size),
            np.r_[: len(modes), start : start + len(shapes)],
            linalg.block_diag(modes.on_interface(number) @ tangent.directions, np.eye(len(shapes))),
            np.vstack([tangent.responses[:, : patch.space.size], shapes]),
        )
        own_mean = corrections[number].mean + tangent.apply(mean[None, patch.dofs])[0, patch.field]
        fields.append(
            Field.of(amplitudes, [block.compressed(amplitudes, allowed[number + 1])], own_mean, covariance)
        )
        start += len(shapes)
    return regions(model, fields)


def summed_quantities(
    iterate: Iterate, shares: Sequence[Sequence[Expansion]], of_domain: Sequence[Expansion], accuracy: float
) -> list[Expansion]:
    """Add up each quantity's parts.

    Args:
        iterate: Gives the parts that are linear in the global field.
        shares: For each patch, the correction of its share in each of its quantities.
        of_domain: What a random domain adds to each quantity; empty if there is none.
        accuracy: The relative error that dropped terms must stay well under.
    """
    model = iterate.modes.global_model.model
    of_base, of_modes = iterate.modes.linear_quantities()
    linear = Expansion(iterate.terms, iterate.coefficients @ of_modes[: iterate.coefficients.shape[1]])
    linear.coefficients[0] += iterate.loaded * of_base + model.functionals[1]
    parts = [[column] for column in linear.columns()]
    for patch, fitted in zip(model.patches, shares, strict=True):
        for number, share in zip(patch.quantities, fitted, strict=True):
            parts[number].append(share)
    for number, share in enumerate(of_domain):
        parts[number].append(share)
    totals = [Expansion(terms, matrix.sum(axis=1)[:, None]) for terms, matrix in map(joined, parts)]
    return [total.truncated(STORED_SHARE * accuracy * np.sqrt(total.variance[0])) for total in totals]


def _compressed(field: Factored, allowed: float) -> tuple[Expansion, np.ndarray]:
    """Write the random part of a field as amplitudes @ shapes, with as few as will do."""
    basis, triangle = np.linalg.qr(field.shapes.T)
    random = field.amplitudes.coefficients[1:] @ triangle.T
    amplitudes, shapes = low_rank(random, allowed * np.sqrt(len(basis)))
    varies = field.shapes[field.amplitudes.coefficients[1:].any(axis=0)].any(axis=0)
    return Expansion(field.terms[1:], amplitudes), shapes @ basis.T * varies
