"""The regions and their fields in a file."""

from collections.abc import Sequence

import h5py
import numpy as np
from scipy import sparse

from glpatch.mesh.grid import Grid
from glpatch.mesh.space import Space
from glpatch.results.field import Amplitudes, Field, FieldBlock
from glpatch.results.region import Region
from glpatch.results.storage.grids import get_grid, put_grid
from glpatch.results.storage.hdf5 import get_json, get_terms, put, put_terms

_FORMAT1_BLOCK = 128
"""Unknowns in each block of a field of format 1. Few, so that a block needs few of the terms."""


def put_regions(file: h5py.File, regions: Sequence[Region]) -> None:
    numbers: dict[Amplitudes, int] = {}
    for i, region in enumerate(regions):
        group = file.create_group(f"regions/{i}")
        space = region.space
        field = region.field
        about = {
            "name": region.name,
            "degree": space.degree,
            "components": space.components,
            "nodes": space.nodes,
            "cases": region.cases,
        }
        if field:
            about["amplitudes"] = numbers.setdefault(field.amplitudes, len(numbers))
            _put_field(group, field)
        put(group, region=about, dofmap=space.dofmap, void=region.void)
        put_grid(group, Grid(space.grid.shape, space.grid.points, space.grid.cells))
    for amplitudes, number in numbers.items():
        group = file.create_group(f"amplitudes/{number}")
        matrix = amplitudes.matrix
        put(group, data=matrix.data, indices=matrix.indices, indptr=matrix.indptr, shape=matrix.shape)
        put_terms(group, amplitudes.terms)


def get_regions(file: h5py.File, count: int) -> list[Region]:
    shared = {int(number): _get_amplitudes(group) for number, group in file.get("amplitudes", {}).items()}
    regions = []
    for group in (file[f"regions/{i}"] for i in range(count)):
        about = get_json(group, "region")
        field = None
        space = Space(
            get_grid(group), about["degree"], about["components"], group["dofmap"][()], about["nodes"]
        )
        if "amplitudes" in about:
            field = _get_field(group, shared[about["amplitudes"]])
        elif "data" in group:
            field = _get_format1_field(group, space.size)
        regions.append(Region(about["name"], space, field, group["void"][()], tuple(about.get("cases", ()))))
    return regions


def _put_field(group: h5py.Group, field: Field) -> None:
    """Join the blocks' arrays end to end, since thousands of small datasets are slow to open."""
    blocks = field.blocks
    put(
        group,
        moments=np.stack([field.mean, field.variance], axis=1),
        blocks=np.array([[len(block.unknowns), *block.mixing.shape] for block in blocks]),
        unknowns=np.concatenate([block.unknowns for block in blocks]).astype(np.int32),
        sources=np.concatenate([block.sources for block in blocks]).astype(np.int32),
        mixing=np.concatenate([block.mixing.ravel() for block in blocks]),
        shapes=np.concatenate([block.shapes.ravel() for block in blocks]),
    )


def _get_field(group: h5py.Group, amplitudes: Amplitudes) -> Field:
    unknowns, sources, ranks = group["blocks"][()].T
    lengths = {
        "unknowns": unknowns,
        "sources": sources,
        "mixing": sources * ranks,
        "shapes": ranks * unknowns,
    }
    pieces = [np.split(group[name][()], np.cumsum(sizes)[:-1]) for name, sizes in lengths.items()]
    blocks = [
        FieldBlock(places, felt, mixing.reshape(len(felt), rank), shapes.reshape(rank, len(places)))
        for places, felt, mixing, shapes, rank in zip(*pieces, ranks, strict=True)
    ]
    return Field(amplitudes, blocks, *group["moments"][()].T.copy())


def _get_amplitudes(group: h5py.Group) -> Amplitudes:
    arrays = group["data"][()], group["indices"][()], group["indptr"][()]
    return Amplitudes(get_terms(group), sparse.csc_array(arrays, tuple(get_json(group, "shape"))))


def _get_format1_field(group: h5py.Group, size: int) -> Field:
    """Format 1 has a coefficient for each term and unknown. Each term becomes an amplitude, with no loss."""
    arrays = group["data"][()], group["indices"][()], group["indptr"][()]
    coefficients = sparse.csr_array(arrays, (len(arrays[2]) - 1, size))
    count = coefficients.shape[0]
    random = coefficients[1:].tocsc()
    identity = np.eye(_FORMAT1_BLOCK)
    blocks = []
    for start in range(0, size, _FORMAT1_BLOCK):
        part = random[:, start : start + _FORMAT1_BLOCK]
        sources = np.unique(part.indices)
        width = part.shape[1]
        blocks.append(
            FieldBlock(start + np.arange(width), sources, part[sources].toarray(), identity[:width, :width])
        )
    amplitudes = Amplitudes(get_terms(group), sparse.eye_array(count, count - 1, k=-1))
    return Field(amplitudes, blocks, coefficients[:1].toarray()[0], (random**2).sum(axis=0))
