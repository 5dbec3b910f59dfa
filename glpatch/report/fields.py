"""The nodal fields that the report draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from glpatch.common.errors import InputError
from glpatch.results.derived import derived_fields
from glpatch.results.study import Study

SENSITIVITIES = 16
"""Only this many variables, the most influential, are drawn."""

_NAMED_FROM = 0.05
"""An input is named on the map if it leads somewhere with this share of the map's peak."""
_TITLES = {"von_mises": "the von Mises stress", "plastic_strain": "the plastic strain"}


@dataclass(frozen=True)
class Layer:
    """A scalar field, with an array (nodes,) for each region that has a field, and `labels` at points."""

    name: str
    values: list[np.ndarray]
    labels: Sequence[tuple[str, np.ndarray]] = ()


@dataclass(frozen=True)
class Picture:
    """One figure, which shows any one of its layers.

    Attributes:
        colours: The name of a Matplotlib colour map.
        marked: Whether it shows where the extremes occur.
        from_zero: Whether its colours start at 0, so that an even field does not show its noise.
    """

    title: str
    colours: str
    layers: list[Layer]
    note: str = ""
    marked: bool = False
    from_zero: bool = False


def pictures(study: Study, moments: list[np.ndarray]) -> Iterator[Picture]:
    """Yield the figures, from each region's mean and variance, (2, nodes, components)."""
    if len(study.cases) > 1:
        yield from _case_pictures(study)
        return
    derived = [derived_moments(study, i) for i, region in enumerate(study.regions) if region.field]
    for name in derived[0]:
        means, deviations = ([Layer(name, [each[name][i] for each in derived])] for i in (0, 1))
        yield from _moments(study, _TITLES.get(name, name), means, deviations)
    means = _components(study, [mean for mean, _ in moments])
    deviations = _components(study, [np.sqrt(variance) for _, variance in moments])
    unknown = "the displacement" if derived[0] and is_displacement(study) else "u"
    yield from _moments(study, unknown, means, deviations)
    if study.variables and not study.inputs.sampled:
        yield _sensitivity(study, unknown)


def _case_pictures(study: Study) -> Iterator[Picture]:
    """Give each figure a layer for each load case, after one for the envelope of a stress."""
    numbers = [i for i, region in enumerate(study.regions) if region.field]
    derived = {case: [derived_moments(study, i, case) for i in numbers] for case in (None, *study.cases)}
    for name in study.supplement.fields:
        means, deviations = (
            [Layer(case or "envelope", [each[name][i] for each in some]) for case, some in derived.items()]
            for i in (0, 1)
        )
        yield from _moments(study, _TITLES.get(name, name), means, deviations)
    means = []
    deviations = []
    for case in study.cases:
        moments = [region.moments for region in study.in_case(case).fields]
        means.append(Layer(case, _components(study, [mean for mean, _ in moments])[0].values))
        deviations.append(Layer(case, _components(study, [np.sqrt(each) for _, each in moments])[0].values))
    unknown = "the displacement" if is_displacement(study) else "u"
    yield from _moments(
        study, f"{unknown}'s length" if is_displacement(study) else unknown, means, deviations
    )
    if study.variables and not study.inputs.sampled:
        yield _sensitivity(study, f"{unknown} in load case '{study.case}'")


def _moments(study: Study, subject: str, means: list[Layer], deviations: list[Layer]) -> Iterator[Picture]:
    yield Picture(f"Mean of {subject}", "viridis", means, marked=True)
    if study.variables:
        yield Picture(f"Standard deviation of {subject}", "magma", deviations)


def derived_moments(
    study: Study, region: int, case: str | None = None
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the mean and deviation of every derived field. One that a region cannot have is zero there."""
    zeros = np.zeros(study.regions[region].space.nodes)
    return dict.fromkeys(study.supplement.fields, (zeros, zeros)) | derived_fields(study, region, case)


def is_displacement(study: Study) -> bool:
    space = study.regions[0].space
    return space.components == space.grid.dimension


def require_displacement(study: Study, deformed: float | None) -> None:
    """Refuse a `--deformed` that cannot be followed."""
    if deformed is not None and not is_displacement(study):
        raise InputError("--deformed needs a displacement, but u does not have one component for each axis")
    if deformed is not None and not 0 < deformed < np.inf:
        raise InputError(f"--deformed takes a positive scale, not {deformed:g}")


def _components(study: Study, fields: list[np.ndarray]) -> list[Layer]:
    count = study.regions[0].space.components
    names = "xyz" if is_displacement(study) else [str(i + 1) for i in range(count)]
    layers = [Layer(f"component {names[i]}", [field[:, i] for field in fields]) for i in range(count)]
    return [Layer("length", [np.linalg.norm(field, axis=1) for field in fields])] * (count > 1) + layers


def _sensitivity(study: Study, subject: str) -> Picture:
    names = study.most_influential(SENSITIVITIES)
    chosen = [study.inputs.labels.index(name) for name in names]
    fields = []
    for region in study.fields:
        assert region.field is not None
        alone = study.influence.alone(region.field, chosen) / study.largest_variance
        fields.append(alone.reshape(len(alone), region.space.nodes, -1).max(axis=2))
    titles = ["the strongest", *names]
    layers = [Layer(f"to {title}", [field[row] for field in fields]) for row, title in enumerate(titles)]
    if len(names) == 1:
        del layers[0]
    note = "The variance that an input causes alone, over the largest variance in the part."
    if labels := _strongest(study, names, fields):
        layers[0] = replace(layers[0], labels=labels)
        note += f" The strongest is {labels[0][0]}. A name stands where that input leads and is at its peak."
    if len(study.inputs.labels) > len(names):
        note += " Only the most influential inputs are drawn one by one."
    return Picture(f"Sensitivity of {subject}", "inferno", layers, note, from_zero=True)


def _strongest(study: Study, names: list[str], fields: list[np.ndarray]) -> list[tuple[str, np.ndarray]]:
    """Name each input that is the strongest somewhere, with its peak there. The highest peak comes first.

    `fields` are each region's sensitivities (1 + names, nodes), that to the strongest input first.
    """
    used = [np.unique(region.material.dofmap) for region in study.fields]
    values = np.hstack([field[:, nodes] for field, nodes in zip(fields, used, strict=True)])
    points = np.vstack([r.space.coordinates[nodes] for r, nodes in zip(study.fields, used, strict=True)])
    leading = np.where(values[1:] >= values[0], values[1:], 0)
    peaks = leading.max(axis=1)
    named = [i for i in np.argsort(-peaks) if peaks[i] > _NAMED_FROM * values[0].max()]
    return [(names[i], points[leading[i].argmax()]) for i in named]
