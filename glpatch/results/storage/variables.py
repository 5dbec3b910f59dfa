"""The variables and their polynomials in a file."""

from dataclasses import fields

import h5py

from glpatch.chaos.basis import Basis
from glpatch.results.storage.hdf5 import get_json, put

_ARRAYS = [entry.name for entry in fields(Basis) if entry.name != "names"]


def put_basis(group: h5py.Group, basis: Basis) -> None:
    put(group, names=basis.names, **{name: getattr(basis, name) for name in _ARRAYS})


def get_basis(group: h5py.Group) -> Basis:
    return Basis(names=tuple(get_json(group, "names")), **{name: group[name][()] for name in _ARRAYS})
