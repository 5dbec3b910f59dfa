"""The fields of several load cases, end to end in one `Field`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from glpatch.chaos.terms import numbered
from glpatch.results.field import Amplitudes, Field
from glpatch.results.region import Region


def stacked(cases: dict[str, Sequence[Region]]) -> list[Region]:
    """Join each region's fields. Regions that share their amplitudes in every load case still do."""
    joined: dict[tuple[Amplitudes, ...], Amplitudes] = {}
    regions = []
    for alike in zip(*cases.values(), strict=True):
        fields = [region.field for region in alike if region.field]
        field = None
        if fields:
            parts = tuple(each.amplitudes for each in fields)
            if parts not in joined:
                joined[parts] = _joined(parts)
            field = _end_to_end(fields, joined[parts])
        regions.append(replace(alike[0], field=field, cases=tuple(cases)))
    return regions


def _joined(parts: Sequence[Amplitudes]) -> Amplitudes:
    """Put amplitudes side by side, on the union of their terms, or else on their common samples."""
    if parts[0].terms is None:
        return Amplitudes(None, sparse.hstack([part.matrix for part in parts]))
    rows = numbered(*(part.terms or [] for part in parts))
    identity = sparse.eye_array(len(rows), format="csc")
    matrices = [identity[:, [rows[term] for term in part.terms or []]] @ part.matrix for part in parts]
    return Amplitudes(list(rows), sparse.hstack(matrices))


def _end_to_end(fields: Sequence[Field], amplitudes: Amplitudes) -> Field:
    blocks = []
    first_source = 0
    for number, field in enumerate(fields):
        first = number * len(field.mean)
        blocks += [
            replace(b, unknowns=b.unknowns + first, sources=b.sources + first_source) for b in field.blocks
        ]
        first_source += field.amplitudes.matrix.shape[1]
    mean = np.concatenate([field.mean for field in fields])
    return Field(amplitudes, blocks, mean, np.concatenate([field.variance for field in fields]))
