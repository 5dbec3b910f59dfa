"""A calibration in a file: one more group in a copy of the result that it updates."""

import shutil
from dataclasses import asdict
from pathlib import Path

import h5py

from glpatch.case.observations import Observation
from glpatch.common.files import replacing
from glpatch.results.posterior import Posterior
from glpatch.results.storage.hdf5 import FORMAT_VERSION, get_json, put
from glpatch.results.supplement import LimitCheck, Tail

_ARRAYS = ("scores", "solved", "misfits")


def write_calibrated(source: Path, output: Path, posterior: Posterior) -> None:
    """Copy a result, with `posterior` in the place of any that it has."""
    about = asdict(posterior)
    arrays = {key: about.pop(key) for key in _ARRAYS}
    with replacing(output) as copy:
        shutil.copyfile(source, copy)
        with h5py.File(copy, "r+", locking=False, libver=("v110", "v110")) as file:
            file.attrs["format_version"] = FORMAT_VERSION
            file.pop("posterior", None)
            put(file.create_group("posterior"), about=about, **arrays)


def get_posterior(group: h5py.Group) -> Posterior:
    about = get_json(group, "about")
    return Posterior(
        observations=[Observation(**row) for row in about["observations"]],
        errors=about["errors"],
        checks={
            name: [LimitCheck(row["side"], Tail.from_plain(row["tail"]), row["error"], None) for row in made]
            for name, made in about["checks"].items()
        },
        warnings=about["warnings"],
        **{key: group[key][()] for key in _ARRAYS},
    )
