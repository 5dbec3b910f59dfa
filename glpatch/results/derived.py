"""The fields that a physics derives from the solution, such as the von Mises stress, at the nodes.

Where the cells around a node disagree, the node takes the largest of their values, as a maximum does.
"""

from weakref import WeakKeyDictionary

import numpy as np

from glpatch.model.postprocessor import Postprocessor
from glpatch.results.extremes import read_all
from glpatch.results.response import even_scores
from glpatch.results.study import Study

_WORK = 1e9
"""The operations spent on one field, over all regions, unless that gives too few samples."""
_ENTRIES = 1 << 23
_COMPONENTS = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))
_GERMS: WeakKeyDictionary[Study, dict[int, np.ndarray]] = WeakKeyDictionary()
"""By their number, so that a thousand regions share them."""


def derived_fields(
    study: Study, region: int, case: str | None = None
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the mean and standard deviation, each (nodes,), of each derived field that a region has.

    They are those of a load `case`, or else of the envelope of all. They come from 64 to 2,048 evenly
    spread samples. A node counts only in the samples in which it is not in a hole, or else is 0.
    """
    moments = {}
    for name, postprocessor in _postprocessors(study, region, case).items():
        work = sum(each.work for each in study.supplement.fields[name])
        if (germs := _sample(study, postprocessor, work)) is not None:
            moments[name] = _moments(_at_nodes(study, postprocessor, germs))
    return moments


def derived_at(
    study: Study, region: int, germs: np.ndarray, case: str | None = None
) -> dict[str, np.ndarray]:
    """Return each derived field of a region at germs (samples, variables), as (samples, nodes)."""
    study.inputs.require_surrogate()
    return {
        name: np.nan_to_num(_at_nodes(study, postprocessor, germs).T, posinf=np.nan)
        for name, postprocessor in _postprocessors(study, region, case).items()
    }


def stress_fields(study: Study, region: int, germs: np.ndarray | None) -> dict[str, np.ndarray]:
    """Return the stress tensor's "mean" and "std", and its "realisation" at germs (1, variables) if given.

    Each is (nodes, 6), in ParaView's order, and is the mean of the cells around each node. The load case
    is the study's. A result that knows no stresses gives nothing.
    """
    if "von_mises" not in study.supplement.fields or not study.supplement.vocabulary:
        return {}
    from glpatch.results.expressions import postprocessor_of  # the parser is slow to import

    work = len(_COMPONENTS) * sum(each.work for each in study.supplement.fields["von_mises"])
    columns: dict[str, list[np.ndarray]] = {}
    for i, j in _COMPONENTS:
        postprocessor = postprocessor_of(study, region, f"stress[{i}][{j}]", study.case)
        found = {}
        if (sample := _sample(study, postprocessor, work)) is not None:
            found["mean"], found["std"] = _moments(_means_at_nodes(study, postprocessor, sample))
        if germs is not None:
            found["realisation"] = np.nan_to_num(_means_at_nodes(study, postprocessor, germs)[:, 0])
        for name, column in found.items():
            columns.setdefault(name, []).append(column)
    return {name: np.column_stack(six) for name, six in columns.items()}


def _sample(study: Study, postprocessor: Postprocessor, work: int) -> np.ndarray | None:
    """Return the germs for a field that takes `work` operations for each. None if there are none to have."""
    count = 1 << int(np.log2(np.clip(min(_WORK / work, _ENTRIES / postprocessor.space.nodes), 64, 2048)))
    if not study.inputs.sampled:
        return _even_germs(study, count if study.variables else 1)
    return None if study.supplement.germs is None else study.supplement.germs[:count]


def _moments(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = np.ma.masked_invalid(samples, copy=False)
    return values.mean(axis=1).filled(0), values.std(axis=1).filled(0)


def _even_germs(study: Study, count: int) -> np.ndarray:
    basis = study.inputs.basis
    known = _GERMS.setdefault(study, {})
    if count not in known:
        known[count] = basis.from_scores(np.vstack(list(even_scores(len(basis), count))))
    return known[count]


def _postprocessors(study: Study, region: int, case: str | None) -> dict[str, Postprocessor]:
    fields = study.supplement.fields
    postprocessors = {
        name: postprocessor
        for name in fields
        for postprocessor in fields[name]
        if postprocessor.region == region
    }
    if case is None:
        return postprocessors
    from glpatch.results.expressions import postprocessor_of  # the parser is slow to import

    return {name: postprocessor_of(study, region, name, case) for name in postprocessors}


def _at_nodes(study: Study, postprocessor: Postprocessor, germs: np.ndarray) -> np.ndarray:
    """Return (nodes, samples), with NaN where there is no material."""
    nodes = postprocessor.space.dofmap[postprocessor.places]
    largest = np.full((postprocessor.space.nodes, len(germs)), np.nan)
    region = study.stacked[postprocessor.region]
    inputs = study.inputs
    for probe, samples, values in read_all(postprocessor, region, inputs.basis, germs, inputs.sampled):
        starts = np.flatnonzero(np.diff(nodes[probe.places], prepend=-1))
        block = np.ix_(nodes[probe.places[starts]], samples)
        largest[block] = np.fmax(largest[block], np.fmax.reduceat(values, starts))
    return largest


def _means_at_nodes(study: Study, postprocessor: Postprocessor, germs: np.ndarray) -> np.ndarray:
    """Like `_at_nodes`, with the mean of the cells in the place of the largest."""
    nodes = postprocessor.space.dofmap[postprocessor.places]
    sums = np.zeros((postprocessor.space.nodes, len(germs)))
    region = study.stacked[postprocessor.region]
    inputs = study.inputs
    for probe, samples, values in read_all(postprocessor, region, inputs.basis, germs, inputs.sampled):
        starts = np.flatnonzero(np.diff(nodes[probe.places], prepend=-1))
        sums[np.ix_(nodes[probe.places[starts]], samples)] += np.add.reduceat(values, starts)
    return sums / np.maximum(np.bincount(nodes, minlength=len(sums)), 1)[:, None]
