"""The journal in a file."""

import h5py
import numpy as np

from glpatch.parallel.journal import Journal
from glpatch.results.storage.hdf5 import put

_SOLVES = ("values", "traces", "outputs")
_CHUNK_BYTES = 1 << 22


def put_journal(file: h5py.Group, journal: Journal) -> None:
    for target, (values, traces, outputs), precisions in journal:
        group = file.create_group(f"journal/{target}")
        put(group, values=values, traces=traces)
        if precisions.any() and outputs.size:
            put(group, precisions=precisions)
            _put_rounded(group, outputs)
        else:
            put(group, outputs=outputs)


def _put_rounded(group: h5py.Group, outputs: np.ndarray) -> None:
    """Compress. The bits beyond a solve's precision are zeros, which shuffling brings together."""
    rows = min(len(outputs), max(1, _CHUNK_BYTES // outputs[0].nbytes))
    filters = {"shuffle": True, "compression": "gzip", "compression_opts": 1, "fletcher32": True}
    group.create_dataset("outputs", data=outputs, chunks=(rows, outputs.shape[1]), **filters)


def get_journal(file: h5py.Group) -> Journal:
    groups = {int(target): group for target, group in file.get("journal", {}).items()}
    return Journal(
        {target: tuple(group[name][()] for name in _SOLVES) for target, group in groups.items()},
        {target: group["precisions"][()] for target, group in groups.items() if "precisions" in group},
    )
