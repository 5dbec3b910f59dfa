"""An isotropic solid that may yield.

Plasticity is von Mises' with linear hardening, in one step from the unloaded state. The stress is then a
function of the strain: the trial stress returns to the yield surface.
"""

from typing import NamedTuple

from glpatch.case.expressions import (
    MEAN_STRESS,
    Node,
    apply,
    number,
    shared,
    total,
)
from glpatch.case.physics.tensors import (
    Matrix,
    deviator_of,
    mises_squared,
    plus_identity,
    root,
    scaled,
    trace,
)

_RETURN_STEPS = 4
"""Newton steps of the return in plane stress. They reach rounding for any Poisson's ratio over -0.5."""


class Isotropic(NamedTuple):
    """`strength` is the first yield stress, or None if it never yields."""

    young: Node
    poisson: Node
    strength: Node | None
    hardening: Node

    @property
    def shear(self) -> Node:
        return shared(self.young / (2 * (1 + self.poisson)))


class StressState(NamedTuple):
    """`trial` is the von Mises stress that the strain would cause without yield."""

    stress: Matrix
    plastic_strain: Node
    trial: Node


def strain_energy(material: Isotropic, state: StressState, strain: Matrix) -> Node:
    """Return the work done on a unit volume, elastic and plastic, by a `strain` less the thermal one."""
    work = total(state.stress[i][j] * strain[i][j] for i in range(3) for j in range(3))
    return shared((work + (material.strength or number(0)) * state.plastic_strain) / 2)


def solid_state(material: Isotropic, strain: Matrix) -> StressState:
    """Return the state for a strain whose every component is known. The return is along the deviator."""
    young, poisson, strength, hardening = material
    shear = material.shear
    deviator = scaled(deviator_of(strain), 2 * shear)
    square = mises_squared(deviator)
    plastic = number(0)
    if strength:
        # Taking the larger before the root keeps every slope finite in an unstrained cell.
        beyond = root(apply("max", square, strength * strength))
        plastic = shared((beyond - strength) / (3 * shear + hardening))
        deviator = scaled(deviator, (strength + hardening * plastic) / beyond)
    bulk = shared(young / (3 * (1 - 2 * poisson)))
    mean = Node("shared", (bulk * trace(strain),), MEAN_STRESS)
    return StressState(plus_identity(deviator, mean), plastic, root(square))


def plane_stress_state(material: Isotropic, strain: Matrix) -> StressState:
    """Return the state for the strain in the plane, with no stress across it.

    The mean stress in the plane and the shear about it return at different rates. With flow = plastic
    strain / strength, each is its trial value times (1 + hardening flow) / (1 + (rate + hardening) flow).
    """
    young, poisson, strength, hardening = material
    shear = material.shear
    areal = shared(young / (2 * (1 - poisson)))
    mean = shared(areal * (strain[0][0] + strain[1][1]))
    half_difference = shared(shear * (strain[0][0] - strain[1][1]))
    across = shared(2 * shear * strain[0][1])
    squares = shared(mean * mean), shared(3 * (half_difference * half_difference + across * across))
    square = shared(total(squares))
    plastic = number(0)
    if strength:
        rates = shared(areal + hardening), shared(3 * shear + hardening)
        flow = _flow([shared(part / (strength * strength)) for part in squares], rates)
        plastic = shared(strength * flow)
        on_mean, on_shear = (shared((1 + hardening * flow) / (1 + rate * flow)) for rate in rates)
        mean = shared(on_mean * mean)
        half_difference = shared(on_shear * half_difference)
        across = shared(on_shear * across)
    zero = number(0)
    stress = [
        [shared(mean + half_difference), across, zero],
        [across, shared(mean - half_difference), zero],
        [zero, zero, zero],
    ]
    return StressState(stress, plastic, root(square))


def _flow(squares: list[Node], rates: tuple[Node, Node]) -> Node:
    """Solve sum(squares / (1 + rates flow)**2) = 1, or return 0 where the sum starts under 1.

    The inverse root of that sum is concave and nearly straight, so Newton's method climbs to the answer.
    """
    yields = apply(">", total(squares), 1)
    squares = [squares[0], shared(apply("max", squares[1], 1 - squares[0]))]
    flow = shared((root(total(squares)) - 1) / rates[1])
    for _ in range(_RETURN_STEPS):
        factors = [shared(1 / (1 + rate * flow)) for rate in rates]
        parts = [shared(square * factor * factor) for square, factor in zip(squares, factors, strict=True)]
        whole = shared(total(parts))
        slope = total(part * factor * rate for part, factor, rate in zip(parts, factors, rates, strict=True))
        flow = shared(flow + whole * (root(whole) - 1) / slope)
    return shared(apply("where", yields, flow, 0))
