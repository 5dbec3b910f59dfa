"""The residual indicator: a solution's error at a point, estimated for far less than a solve there."""

import numpy as np

from glpatch.methods.measure import ErrorMeasure
from glpatch.methods.outcome import Solution
from glpatch.methods.setting import Setting
from glpatch.parallel.scheduler import Job
from glpatch.parallel.worker import Request


class ResidualIndicator:
    """Applies the factors at the medians, once, to the residual of the predicted fields.

    In a patch that gives the correction of its interior. What is then left of the balance of fluxes is
    weighed by the global field that it would cause.

    Args:
        setting: The run.
        solution: Predicts the fields.
        sizes: Of u in each region, the one outside the patches first.
    """

    def __init__(self, setting: Setting, solution: Solution, sizes: np.ndarray) -> None:
        self._setting = setting
        self._solution = solution
        self._sizes = sizes

    def squares(self, germs: np.ndarray) -> np.ndarray:
        """Return squared relative errors (points, regions); infinite where there is no estimate."""
        setting = self._setting
        patches = setting.model.patches
        if setting.options.method == "monolithic" or not all(patch.assembled for patch in patches):
            return np.full((len(germs), len(self._sizes)), np.inf)
        values = setting.model.basis.values(germs)
        with setting.scheduler.timing("global solves"):
            measure = setting.global_model.measure
            measure.rescale(self._sizes)
            traces, imbalances = self._outside(measure, germs, values)
        spans = setting.global_model.spans
        jobs = (self._inside(number, germs, values, traces[:, span]) for number, span in enumerate(spans))
        inside = np.zeros((len(germs), len(self._sizes)))
        with np.errstate(all="ignore"):
            for number, found in enumerate(setting.scheduler.run(jobs)):
                linear = traces[:, spans[number]] @ setting.global_model.tangents[number].stiffness
                imbalances += measure.of_fluxes(number, found[:, :-1] - linear)
                inside[:, number + 1] = (found[:, -1] / self._sizes[number + 1]) ** 2
            squares = inside + np.sum(imbalances**2, axis=1, keepdims=True) / len(self._sizes)
        return np.where(np.isnan(squares), np.inf, squares)

    def _outside(
        self, measure: ErrorMeasure, germs: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the traces (points, interfaces), and the measured errors without the patches' parts."""
        global_model = self._setting.global_model
        domain = self._setting.coupled.domain
        traces = []
        imbalances = []
        for rows in global_model.batches(len(germs), domain.copies if domain else 1):
            self._setting.scheduler.attend()
            fields = self._solution.regions[0].realise(global_model.model.basis, germs[rows])
            traces.append(fields.take(global_model.interfaces, axis=1))
            imbalances.append(measure.of_fields(fields))
            if domain:
                imbalances[-1] += measure.of_domain(domain.at(values[rows]), fields)
        return np.vstack(traces), np.vstack(imbalances)

    def _inside(
        self, number: int, germs: np.ndarray, values: np.ndarray, traces: np.ndarray
    ) -> Job[np.ndarray]:
        """Return a row for each point: the patch's flux, then the root mean square of its correction."""
        model = self._setting.model
        field = self._solution.regions[number + 1].field
        assert field is not None
        (block,) = field.blocks
        amplitudes = field.amplitudes.at(model.basis, germs)[:, block.sources] @ block.mixing
        request = Request(
            number,
            values[:, model.patches[number].variables],
            traces,
            np.column_stack([np.ones(len(germs)), amplitudes]),
            shapes=np.vstack([field.mean, block.shapes]),
            kind="estimate",
            nominal=self._setting.coupled.states[number],
        )
        return (yield request)
