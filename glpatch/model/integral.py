"""An integral that is read from the field at each sample, since a kink in it would defeat a fit."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from glpatch.model.postprocessor import Postprocessor
from glpatch.model.probe import Named, Probe


@dataclass(frozen=True, eq=False, kw_only=True)
class SummedPostprocessor(Postprocessor):
    """A postprocessor with one value, which a single probe sums from many points."""

    def __len__(self) -> int:
        return 1

    @property
    def work(self) -> int:
        return self._only_probe.work

    def probe(self, places: np.ndarray) -> Probe:
        return self._only_probe

    def plain(self) -> Postprocessor:
        """Return the postprocessor of the same expression at the separate points."""
        return Postprocessor(**{each.name: getattr(self, each.name) for each in fields(Postprocessor)})

    @cached_property
    def _only_probe(self) -> Probe:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class IntegralPostprocessor(SummedPostprocessor):
    """The integral of the first argument of `node`, divided by that of the second if there is one.

    Attributes:
        measures: The volume or area that each of its points stands for before any motion, as (points,).
    """

    measures: np.ndarray

    @cached_property
    def _only_probe(self) -> Probe:
        return _IntegralProbe(self)


class _IntegralProbe(Probe):
    def __init__(self, postprocessor: IntegralPostprocessor) -> None:
        plain = postprocessor.plain()
        vars(plain)["expression"] = plain.node  # its points lie inside the cells, clear of any jump
        self._points = Probe(plain, np.arange(len(plain)))
        self._measures = postprocessor.measures[:, None]
        self.pointwise = postprocessor
        self.places = np.zeros(1, dtype=int)
        self.unknowns = self._points.unknowns
        self.coordinates = np.average(self._points.coordinates, axis=0, weights=postprocessor.measures)[None]

    @property
    def work(self) -> int:
        return self._points.work

    @property
    def _samples_at_once(self) -> int:
        return self._points._samples_at_once

    def _values(self, unknowns: np.ndarray, named: Named) -> np.ndarray:
        return np.nan_to_num(self._integral(unknowns, named), nan=np.inf, posinf=np.inf, neginf=-np.inf)[None]

    def _integral(self, unknowns: np.ndarray, named: Named) -> np.ndarray:
        evaluate, inverse = self._points.evaluator(unknowns, named)
        measures = np.broadcast_to(self._measures, (len(self._measures), len(unknowns)))
        if inverse is not None:
            measures = measures / np.linalg.det(np.moveaxis(np.array(inverse), (0, 1), (2, 3)))
        integral, *divisor = (np.sum(evaluate(node) * measures, axis=0) for node in self.pointwise.node.args)
        return integral / divisor[0] if divisor else integral
