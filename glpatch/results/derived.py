"""The fields that a physics derives from the solution, such as the von Mises stress, at the nodes.

Where the cells around a node disagree, the node takes the largest of their values, as a maximum does.
"""

from weakref import WeakKeyDictionary

import numpy as np

from glpatch.model.reading import Reading
from glpatch.results.extremes import read_all
from glpatch.results.response import even_scores
from glpatch.results.study import Study

_WORK = 1e9
"""The operations spent on one field, over all regions, unless that gives too few samples."""
_ENTRIES = 1 << 23
_GERMS: WeakKeyDictionary[Study, dict[int, np.ndarray]] = WeakKeyDictionary()
"""By their number, so that a thousand regions share them."""


def derived_fields(study: Study, region: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the mean and standard deviation, each (nodes,), of each derived field that a region has.

    They come from 64 to 2,048 evenly spread samples. A node counts only in the samples in which it
    is not in a hole, and is 0 if there are none.
    """
    moments = {}
    for name, reading in _readings(study, region).items():
        work = sum(each.work for each in study.supplement.fields[name])
        count = 1 << int(np.log2(np.clip(min(_WORK / work, _ENTRIES / reading.space.nodes), 64, 2048)))
        if not study.inputs.sampled:
            germs = _even_germs(study, count)
        elif study.supplement.germs is not None:
            germs = study.supplement.germs[:count]
        else:
            continue
        values = np.ma.masked_invalid(_at_nodes(study, reading, germs), copy=False)
        moments[name] = values.mean(axis=1).filled(0), values.std(axis=1).filled(0)
    return moments


def derived_at(study: Study, region: int, germs: np.ndarray) -> dict[str, np.ndarray]:
    """Return each derived field of a region at germs (samples, variables), as (samples, nodes)."""
    study.inputs.require_surrogate()
    return {
        name: np.nan_to_num(_at_nodes(study, reading, germs).T, posinf=np.nan)
        for name, reading in _readings(study, region).items()
    }


def _even_germs(study: Study, count: int) -> np.ndarray:
    basis, known = study.inputs.basis, _GERMS.setdefault(study, {})
    if count not in known:
        known[count] = basis.from_scores(np.vstack(list(even_scores(len(basis), count))))
    return known[count]


def _readings(study: Study, region: int) -> dict[str, Reading]:
    fields = study.supplement.fields
    return {name: reading for name in fields for reading in fields[name] if reading.region == region}


def _at_nodes(study: Study, reading: Reading, germs: np.ndarray) -> np.ndarray:
    """Return (nodes, samples), with NaN where there is no material."""
    nodes = reading.space.dofmap[reading.places]
    largest = np.full((reading.space.nodes, len(germs)), np.nan)
    region, inputs = study.regions[reading.region], study.inputs
    for probe, samples, values in read_all(reading, region, inputs.basis, germs, inputs.sampled):
        starts = np.flatnonzero(np.diff(nodes[probe.places], prepend=-1))
        block = np.ix_(nodes[probe.places[starts]], samples)
        largest[block] = np.fmax(largest[block], np.fmax.reduceat(values, starts))
    return largest
