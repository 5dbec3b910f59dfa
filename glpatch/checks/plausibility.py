"""Strains and temperatures that suggest a slip in the units."""

from collections.abc import Iterator

import numpy as np

from glpatch.case.expressions import Node
from glpatch.checks.state import State

_LARGE_STRAIN = 0.1
"""Beyond this the theory of small strains is void for any material."""
_TINY_STRAIN = 1e-9
"""A modulus in pascals with stresses in megapascals turns a usual 1e-3 into this."""
_NO_STRAIN = 1e-15
"""Rounding leaves up to this in a heated body that its supports keep from moving."""
_BULK = 0.01
"""The share of the volume that must pass a strain, so that a crack's tip or a soft filler does not count."""
_CELSIUS = {"°c", "c", "degc", "deg c", "℃", "celsius", "ºc"}
_ABSOLUTE_ZERO = -273.15
_HOTTEST = 4500.0
"""In kelvin or in degrees Celsius. Every solid has melted by then."""


def implausible(state: State) -> Iterator[str]:
    """Yield a warning for each thing that no real part does."""
    space = state.model.space
    if space.components == space.grid.dimension and not state.is_uniform:
        yield from _strains(state)
    elif space.components == 1:
        yield from _temperatures(state)


def _strains(state: State) -> Iterator[str]:
    sizes = []
    volumes = []
    for region, field in zip(state.regions, state.fields, strict=True):
        for points in (block.points for block in region.cells):
            gradient = points.jet(region.body.space, field)[:, 1:].mean(axis=2)
            sizes.append(np.abs(gradient + gradient.swapaxes(0, 1)).max(axis=(0, 1)) / 2)
            volumes.append(points.measure.sum(axis=0))
    strain = np.quantile(
        np.concatenate(sizes), 1 - _BULK, weights=np.concatenate(volumes), method="inverted_cdf"
    )
    advice = (
        "Check that the modulus, the loads and the mesh are in one system of units, such as MPa, N and mm"
    )
    if strain > _LARGE_STRAIN:
        yield f"strains reach {strain:.0%}, but the equations hold for small strains only. {advice}"
    elif _NO_STRAIN < strain < _TINY_STRAIN:
        yield f"strains are only {strain:.1g}, which is far less than any real part's. {advice}"


def _temperatures(state: State) -> Iterator[str]:
    lowest, highest = state.bounds[:, 0]
    # A quantity within the range of u is a temperature, and not a difference of two.
    slack = 1e-3 * (highest - lowest)
    quantities = zip(state.model.quantities, state.values, strict=True)
    units = {
        part.unit.strip().lower() for part, value in quantities if lowest - slack <= value <= highest + slack
    }
    celsius = bool(units & _CELSIUS)
    kelvin = "k" in units
    if _radiates(state) and ((celsius and not kelvin) or lowest < 0):
        yield (
            "a law holds u**4, which needs an absolute temperature, but u seems to be in degrees Celsius. "
            "Work in kelvin, or write (u + 273.15)**4, and likewise for the surroundings"
        )
    advice = (
        "Check that the sources, the conductivity and the mesh are in one system of units, such as W and m"
    )
    if (celsius or kelvin) and lowest < _ABSOLUTE_ZERO * celsius - slack:
        yield f"the temperature falls to {lowest:.4g}, which is below absolute zero. {advice}"
    elif (celsius or kelvin) and highest > _HOTTEST:
        yield f"the temperature reaches {highest:.4g}, at which every solid has melted. {advice}"


def _radiates(state: State) -> bool:
    for region in state.regions:
        stated = region.body.region
        laws = [*stated.equation.sink, *(n for p in stated.conditions for n in p.condition.inflow.values())]
        if any(_is_fourth_power_of_u(node) for law in laws if law.order_in_u() > 1 for node in law.walk()):
            return True
    return False


def _is_fourth_power_of_u(node: Node) -> bool:
    return node.op == "**" and node.args[0].value == "u" and node.args[1].value == 4
