"""The journal in a file."""

import h5py

from glpatch.parallel.journal import Journal
from glpatch.results.storage.hdf5 import put

_SOLVES = ("values", "traces", "outputs")


def put_journal(file: h5py.File, journal: Journal) -> None:
    for target, solves in journal:
        put(file.create_group(f"journal/{target}"), **dict(zip(_SOLVES, solves, strict=True)))


def get_journal(file: h5py.File) -> Journal:
    groups = file.get("journal", {})
    return Journal({int(t): (g["values"][()], g["traces"][()], g["outputs"][()]) for t, g in groups.items()})
