"""The variables and their polynomials in a file."""

from dataclasses import asdict, fields

import h5py
import numpy as np

from glpatch.chaos.basis import SCORES, Basis
from glpatch.chaos.pieces import Pieces, Steps
from glpatch.results.storage.hdf5 import get_json, put

_ARRAYS = [entry.name for entry in fields(Basis) if entry.type is np.ndarray]


def put_basis(group: h5py.Group, basis: Basis) -> None:
    entries = {entry.name: getattr(basis, entry.name) for entry in fields(Basis)}
    entries["steps"] = {number: asdict(steps) for number, steps in basis.steps.items()}
    for number, pieces in entries.pop("pieces").items():
        put(group.create_group(f"pieces/{number}"), **asdict(pieces))
    put(group, **entries)


def get_basis(group: h5py.Group) -> Basis:
    names = tuple(get_json(group, "names"))
    absent_in_format_1 = {
        "power": np.ones(len(names)),
        "edges": np.tile([-np.inf, np.inf], (len(names), 1)),
        "correlated": np.empty(0, dtype=int),
        "cholesky": np.empty((0, 0)),
    }
    arrays = {name: group[name][()] if name in group else absent_in_format_1[name] for name in _ARRAYS}
    arrays["quantiles"] = _extended(arrays["quantiles"])
    descriptions = get_json(group, "descriptions") if "descriptions" in group else [""] * len(names)
    fixed = get_json(group, "fixed") if "fixed" in group else {}
    measurements = get_json(group, "measurements") if "measurements" in group else {}
    steps = get_json(group, "steps") if "steps" in group else {}
    breaks = get_json(group, "breaks") if "breaks" in group else {}
    return Basis(
        names=names,
        descriptions=tuple(descriptions),
        fixed=fixed,
        measurements=measurements,
        steps={int(number): Steps(**plain) for number, plain in steps.items()},
        breaks={int(number): scores for number, scores in breaks.items()},
        pieces={
            int(number): Pieces(**{key: array[()] for key, array in stored.items()})
            for number, stored in group.get("pieces", {}).items()
        },
        **arrays,
    )


def _extended(tables: np.ndarray) -> np.ndarray:
    """Continue the tables (variables, scores) of format 1, which stop at a score of 6, along their ends."""
    steps = np.arange(1, (len(SCORES) - tables.shape[1]) // 2 + 1)
    below = tables[:, :1] - steps[::-1] * (tables[:, 1:2] - tables[:, :1])
    above = tables[:, -1:] + steps * (tables[:, -1:] - tables[:, -2:-1])
    return np.hstack([below, tables, above])
