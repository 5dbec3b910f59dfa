"""Checking a crack's J and K against a second ring, and against faces that pass through each other."""

from collections.abc import Iterator

import numpy as np

from glpatch.model.crack import CrackPostprocessor
from glpatch.results.extremes import named, realisations
from glpatch.results.response import even_scores
from glpatch.results.study import Study

_SAMPLES = 32
_AGREEMENT = 0.01
"""The most by which two rings may differ in K. J is its square, and is allowed twice that."""
_OVERLAP = 0.05
"""Faces overlap if they close by over this share of their largest separation in any sample."""


def crack_warnings(study: Study) -> list[str]:
    """Return a sentence for each doubt about a quantity at a crack's tip."""
    return [
        f"quantity '{name}': {doubt}"
        for name, extreme in study.supplement.extremes.items()
        if isinstance(postprocessor := extreme.postprocessors[0], CrackPostprocessor)
        for doubt in _doubts(study, postprocessor)
    ]


def _doubts(study: Study, postprocessor: CrackPostprocessor) -> Iterator[str]:
    basis = study.inputs.basis
    germs = study.supplement.germs
    if germs is None:
        germs = basis.from_scores(np.vstack(list(even_scores(len(basis), _SAMPLES))))
    germs = germs[:_SAMPLES]
    region = study.stacked[postprocessor.region].in_cases(postprocessor.cases)
    fields = realisations(region, basis, germs, np.arange(len(germs)), study.inputs.sampled)
    values = named(basis, germs, [postprocessor])

    def read(postprocessor: CrackPostprocessor) -> np.ndarray:
        return np.concatenate([block[0] for _, _, block in postprocessor.read(fields, values)])

    crack = postprocessor.crack
    outer = read(postprocessor)
    scale = np.linalg.norm(outer)
    if crack.mode and len(crack.faces) == 2:  # one mode may be 0
        scale = np.hypot(scale, np.linalg.norm(read(postprocessor.changed(mode=3 - crack.mode))))
    gap = np.linalg.norm(outer - read(postprocessor.changed(rings=crack.rings[::-1])))
    if gap > _AGREEMENT * (1 if crack.mode else 2) * scale:
        yield (
            f"a second ring around the tip differs by {gap / scale:.1%}. Use smaller cells there, and keep "
            "the crack straight and the material smooth for six cells around it"
        )
    probe = postprocessor.probe(np.zeros(1, dtype=int))
    separation = probe.separation(fields[:, probe.unknowns], values)
    if (closed := separation.imag < -_OVERLAP * np.abs(separation).max()).any():
        yield (
            f"the crack's faces pass through each other in {closed.mean():.0%} of the samples, "
            "since there is no contact between them. Its value is not that of a closed crack"
        )
