"""Several load cases of one model.

The model is built once, with a hidden input for each load case that multiplies its loads. That is the
`switched` model, which the workers solve. Each load case is an ordinary model that is made from it, by
setting one of those inputs to 1 and the others to 0.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from glpatch.chaos.basis import Basis
from glpatch.model.domain import Assembled, DomainAssembler, RandomDomain, Reassembled
from glpatch.model.model import Model
from glpatch.model.postprocessor import Derived, Extreme
from glpatch.model.probe import Named
from glpatch.model.quantity import QuantityPart

if TYPE_CHECKING:
    from glpatch.case.region import CaseRegion


class Completion(NamedTuple):
    """Turns values of a load case's variables into those of the switched model, in one region or in all.

    Attributes:
        template: Has the hidden inputs, and the medians of the variables that do not act in this case.
        positions: Where the given values go.
    """

    template: np.ndarray
    positions: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Complete values (..., given)."""
        completed = np.tile(self.template, (*values.shape[:-1], 1))
        completed[..., self.positions] = values
        return completed


@dataclass(frozen=True, eq=False)
class LoadCases:
    """The load cases `names`.

    Attributes:
        switched: Its variables are those of `basis` and then the hidden inputs, whose medians are 0.
            At a sample, it has the quantities that the load case which is switched on has.
        quantities: As the user states them.
        acting: For each load case and each region, the numbers of the variables that act there.
    """

    names: tuple[str, ...]
    switched: Model
    basis: Basis
    quantities: Sequence[QuantityPart]
    acting: Sequence[Sequence[Collection[int]]]

    def inputs(self, case: int) -> np.ndarray:
        """Return the switched model's values in a load case, with the variables at their medians."""
        return np.r_[self.basis.median, np.eye(len(self.names))[case]]

    def completion(self, case: int, patch: int | None = None) -> Completion:
        """Return what completes the values of a patch's variables, or else of all."""
        if patch is None:
            return Completion(self.inputs(case), np.arange(len(self.basis)))
        return self._completion(case, self.switched.patches[patch].variables, patch + 1)

    def model(self, case: int) -> Model:
        """Return one load case. It has every quantity's column, but reads only those that are its own."""
        switched = self.switched
        nominal = Assembled(switched.operator, switched.load, switched.fixed_values, *switched.functionals)  # type: ignore[arg-type]
        domain = None
        if switched.domain:
            completion = self._completion(case, switched.domain.variables, 0)
            nominal = self._assembler(completion.template)
            if len(completion.positions):
                variables = switched.domain.variables[completion.positions]
                build = partial(_completed, self._assembler, completion)
                domain = RandomDomain(variables, build, switched.domain.random_matrix)
        patches = [
            replace(patch, variables=patch.variables[self.completion(case, number).positions])
            for number, patch in enumerate(switched.patches)
        ]
        quantities = [
            replace(_in_case(part, case), weights=weights, constant=float(constant))
            for part, weights, constant in zip(
                self.quantities, nominal.weights.T, nominal.constants, strict=True
            )
        ]
        outline = switched.outline
        if outline:
            hidden = dict(zip(switched.basis.names, self.inputs(case).tolist(), strict=True))
            others = set(switched.basis.names[len(self.basis) :]) - {
                switched.basis.names[len(self.basis) + case]
            }
            outline = replace(
                outline,
                regions=[
                    partial(_stated, region, self.names[case], hidden, others) for region in outline.regions
                ],
            )
        return replace(
            switched,
            basis=self.basis,
            load=nominal.load,
            domain=domain,
            patches=patches,
            quantities=quantities,
            outline=outline,
        )

    def _completion(self, case: int, variables: np.ndarray, region: int) -> Completion:
        is_acting = np.isin(variables, list(self.acting[case][region]))
        return Completion(self.inputs(case)[variables], np.flatnonzero(is_acting))

    @cached_property
    def _assembler(self) -> DomainAssembler:
        assert self.switched.domain is not None
        return self.switched.domain.build()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_assembler"}


@dataclass(frozen=True, eq=False, kw_only=True)
class _SwitchedExtreme(Extreme):
    """At each sample, the extreme of the load case whose hidden input is on, or 0 if that has none."""

    by_input: Mapping[str, Extreme]

    def of(self, fields: Sequence[np.ndarray], named: Named) -> np.ndarray:
        values = np.zeros(len(fields[0]))
        for name, extreme in self.by_input.items():
            if (rows := named[name] == 1).any():
                own = {variable: column[rows] for variable, column in named.items()}
                values[rows] = extreme.of([field[rows] for field in fields], own)
        return values


def with_load_cases(
    built: Model, names: Sequence[str], basis: Basis, acting: Sequence[Sequence[Collection[int]]]
) -> Model:
    """Turn a model that was `built` with the hidden inputs into the one that the user has stated.

    That one's whole solutions hold every load case. Its own loads and patches are not for solving.
    """
    inputs = built.basis.names[len(basis) :]
    plain = []
    for part in built.quantities:
        extremes = {name: _in_case(part, case).extreme for case, name in enumerate(inputs)}
        own = {name: extreme for name, extreme in extremes.items() if extreme}
        plain.append(replace(part, extreme=_SwitchedExtreme((), by_input=own) if own else None, formula=None))
    switched = replace(built, quantities=plain, derived=Derived())
    cases = LoadCases(tuple(names), switched, basis, built.quantities, acting)
    patches = [
        replace(patch, variables=patch.variables[patch.variables < len(basis)]) for patch in built.patches
    ]
    domain = built.domain and replace(
        built.domain, variables=built.domain.variables[built.domain.variables < len(basis)]
    )
    return replace(built, basis=basis, patches=patches, domain=domain, load_cases=cases)


def is_joint(part: QuantityPart) -> bool:
    """Say whether no load case can work a quantity out, or its own part of an envelope, by itself."""
    return bool(part.formula or (part.extreme and any(len(r.cases) > 1 for r in part.extreme.postprocessors)))


def _in_case(part: QuantityPart, case: int) -> QuantityPart:
    """Keep what one load case can check of a quantity."""
    if part.is_fitted and part.case == case:
        return part
    postprocessors = [] if is_joint(part) or not part.extreme else part.extreme.postprocessors
    if own := tuple(
        replace(postprocessor, cases=()) for postprocessor in postprocessors if postprocessor.cases == (case,)
    ):
        assert part.extreme is not None
        return replace(part, extreme=Extreme(own, part.extreme.sign))
    return replace(
        part, extreme=None, formula=None, tolerance=None, limits=(), lower_limits=(), allowed=None, case=-1
    )


def _completed(assembler: DomainAssembler, completion: Completion) -> DomainAssembler:
    """Return the switched model's `assembler` as one of a load case's variables."""

    def completing(function: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], Any]:
        return lambda values: function(completion(values))

    split = assembler.affine
    if split is None:
        return Reassembled(completing(assembler))
    functions = {name: completing(getattr(split, name)) for name in ("factors", "dirichlet_values", "admit")}
    return replace(split, **functions)  # type: ignore[arg-type]


def _stated(
    region: Callable[[], "CaseRegion | None"], case: str, inputs: dict[str, float], others: set[str]
) -> "CaseRegion | None":
    """Return a region's equation in a load `case`: with `inputs` as medians, and no loads of `others`."""
    stated = region()
    if stated is None:
        return None
    return replace(
        stated,
        conditions=[placed for placed in stated.conditions if placed.condition.case in (None, case)],
        loads=[load for load in stated.loads if load.factor.names.isdisjoint(others)],
        nominal={name: inputs[name] for name in stated.nominal},
        idle={name: inputs[name] for name in stated.idle},
    )
