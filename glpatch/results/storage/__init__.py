"""Results and checkpoints as HDF5 files. docs/file-format.md describes the layout."""

from glpatch.results.storage.files import Source, holds_case, load, load_case, load_journal, read_study, write
from glpatch.results.storage.hdf5 import is_foreign, opened

__all__ = [
    "Source",
    "holds_case",
    "is_foreign",
    "load",
    "load_case",
    "load_journal",
    "opened",
    "read_study",
    "write",
]
