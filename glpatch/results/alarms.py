"""Warnings of events that void a model's assumptions, such as yielding on an interface."""

from collections.abc import Mapping

import numpy as np

from glpatch.chaos.expansion import Expansion
from glpatch.chaos.replicates import as_rows
from glpatch.model.postprocessor import Extreme
from glpatch.results.answer import ExtremeAnswer
from glpatch.results.cracks import crack_warnings
from glpatch.results.extremes import Contest
from glpatch.results.record import QuantityRecord
from glpatch.results.study import Study
from glpatch.results.tails import Side

_MATTERS = 1e-4
"""An event is mentioned if it is likelier than this, or than a tenth of a checked limit's probability."""
_FAR_RARER = 0.2
"""One that a quick estimate puts under this share of that probability is not sampled further."""


def alarm_warnings(study: Study, alarms: Mapping[str, Extreme]) -> list[str]:
    """Return a sentence for each alarm that goes off too often. Each is positive when it does."""
    inputs = study.inputs
    germs = study.supplement.germs
    found = []
    rarest = [c.tail.probability / 10 for made in study.supplement.checks.values() for c in made]
    matters = min([_MATTERS, *filter(None, rarest)])
    for event, extreme in alarms.items():
        contest = Contest(extreme, study.stacked, inputs.basis, inputs.sampled)
        expansion = Expansion.constant(np.zeros(1))
        if inputs.sampled:
            if germs is None:
                continue
            expansion = Expansion([], as_rows(contest(germs)[:, None]))
        answer = ExtremeAnswer(inputs, expansion, QuantityRecord(event, [], None), [], contest, germs)
        probability = float(np.mean(answer.sample > 0))
        if probability * len(answer.sample) < 20 and not inputs.sampled and len(answer.response.variables):
            side = Side(answer, 1)
            if side.is_rarer(0, _FAR_RARER * matters):
                continue
            probability = side.sample(0, rough=True).probability(0)[0]
        if probability > matters:
            places = answer.places()
            patch = places[0]["region"] if places else study.regions[extreme.postprocessors[0].region].name
            found.append(f"{event} with a probability of {probability:.2g}. Make patch '{patch}' larger")
    return found + crack_warnings(study)
