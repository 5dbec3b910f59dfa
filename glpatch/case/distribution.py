"""Distributing a total force, moment or power over quadrature points.

Each function returns pairs of a factor, which is an expression of the variables, and a density
(points, components), which is free of them. The load is the sum of their products.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import pi

import numpy as np

from glpatch.case.expressions import AXES, Node, apply, number, shared, total
from glpatch.common.errors import InputError

type Pattern = tuple[Node, np.ndarray]

_ALONG_AXIS, _ACROSS_AXIS = 0.05, 0.1
"""The mean square of a bore's normals is under the first along its axis, and over the second across it."""
_FACING = 0.05
"""A bore faces a force if its mean squared cosine is above this. That of a whole bore is 1/4."""
_LOPSIDED = 0.05
"""A sideways resultant below this share of a bearing load comes from an uneven mesh, and is removed."""
_HARMONICS = 24
"""The Fourier series of a bearing pressure ends here. It errs by at most 1 / (25 pi) of the peak."""


@dataclass(frozen=True)
class LoadedPoints:
    """The quadrature points over which a total is spread.

    Attributes:
        coordinates: (points, dimension).
        weights: The area, length or volume that each stands for.
        normals: Outward, like `coordinates`. None unless the points are on facets.
    """

    coordinates: np.ndarray
    weights: np.ndarray
    normals: np.ndarray | None

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.weights @ values / self.weights.sum()

    def adjusted(self, density: np.ndarray, resultant: np.ndarray) -> np.ndarray:
        """Add the even density that brings the integral of `density` to `resultant`."""
        return density + (resultant - self.weights @ density) / self.weights.sum()


def even(points: LoadedPoints, amounts: Sequence[Node]) -> list[Pattern]:
    """Spread each component evenly."""
    nothing = np.zeros((len(points.weights), len(amounts)))
    units = np.eye(len(amounts))
    return [(amount, points.adjusted(nothing, unit)) for amount, unit in zip(amounts, units, strict=True)]


def moment(points: LoadedPoints, amounts: Sequence[Node]) -> list[Pattern]:
    """Spread a moment about the centroid as a rigid rotation, which is a beam's linear stress."""
    dimension = points.coordinates.shape[1]
    arms = np.pad(points.coordinates - points.mean(points.coordinates), [(0, 0), (0, 3 - dimension)])
    second_moments = arms.T * points.weights @ arms
    inertia = np.trace(second_moments) * np.eye(3) - second_moments
    inverse = np.linalg.pinv(inertia, rcond=1e-10)
    patterns = []
    for axis, amount in zip(range(3 - len(amounts), 3), amounts, strict=True):
        if amount.is_zero:
            continue
        if len(arms) == 1 or not np.allclose(inertia @ inverse[axis], np.eye(3)[axis], atol=1e-6):
            raise InputError(f"the group has no lever arm for a moment about {AXES[axis]}")
        patterns.append((amount, np.cross(inverse[axis], arms)[:, :dimension]))
    return patterns


def bearing(
    points: LoadedPoints, amounts: Sequence[Node], scale: Node, medians: dict[str, float]
) -> tuple[list[Pattern], float]:
    """Spread `scale` times a force as a pin's pressure, which falls as the cosine from the force's direction.

    A component along the bore's axis is spread evenly.

    Returns:
        The patterns, and the sideways resultant as a share of the force. Only a part of a bore has one.
    """
    if points.normals is None:
        raise InputError("a bearing load needs the facets of a bore, not edges or points")
    plane = _cross_section(points, points.normals)
    inward = -points.normals @ plane.T @ plane
    factored = [_factored(amount) for amount in amounts]
    rests = {_structure(rest): rest for coefficient, rest in factored if coefficient}
    if len(rests) > 1:
        return _turning(points, inward, plane, [shared(scale * amount) for amount in amounts]), 0.0
    if not rests:
        return [], 0.0
    size = shared(scale * rests.popitem()[1])
    force = np.array([coefficient for coefficient, _ in factored])
    radial = force @ plane.T @ plane
    if np.linalg.norm(radial) < _LOPSIDED * np.linalg.norm(force):
        raise InputError("the force is along the bore's axis, where a pin cannot press. Leave out spread")
    sign = -1 if size.evaluate(medians) < 0 else 1
    usual = _pressed(points, inward, sign * radial, sign * force)
    if usual is None:
        raise InputError("no part of the bore faces the force")
    opposite = _pressed(points, inward, -sign * radial, -sign * force)
    sideways = float(np.linalg.norm(points.weights @ usual - sign * force) / np.linalg.norm(force))
    if opposite is None:  # half a bore cannot bear a reversed load, so the law stays linear
        return [(sign * size, usual)], sideways
    return [(apply("max", sign * size, 0), usual), (apply("max", -sign * size, 0), opposite)], sideways


def _cross_section(points: LoadedPoints, normals: np.ndarray) -> np.ndarray:
    """Return two orthonormal directions (2, dimension) across a bore's axis."""
    squares, directions = np.linalg.eigh(normals.T * points.weights @ normals / points.weights.sum())
    if squares[-2] < _ACROSS_AXIS or (squares[:-2] > _ALONG_AXIS).any():
        raise InputError("a bearing load needs a cylindrical bore, or at least a quarter of one")
    return directions.T[-2:]


def _pressed(
    points: LoadedPoints, inward: np.ndarray, radial: np.ndarray, force: np.ndarray
) -> np.ndarray | None:
    """Return the traction of a `force`, whose part across the axis is `radial`. None if nothing faces it."""
    size = np.linalg.norm(radial)
    cosines = np.maximum(inward @ radial / size, 0)
    if points.mean(cosines**2) < _FACING:
        return None
    traction = size * cosines[:, None] * inward / (points.weights @ cosines**2)
    sideways = points.weights @ traction - radial
    is_partial = np.linalg.norm(sideways) > _LOPSIDED * size
    return points.adjusted(traction, force + sideways if is_partial else force)


def _turning(
    points: LoadedPoints, inward: np.ndarray, plane: np.ndarray, amounts: Sequence[Node]
) -> list[Pattern]:
    """Expand the pressure of a force whose direction is random as a Fourier series in that direction.

    max(cos a, 0) = 1 / pi + cos(a) / 2 - (2 / pi) sum over even m of (-1)^(m/2) cos(m a) / (m^2 - 1).
    """
    angles = np.arctan2(inward @ plane[1], inward @ plane[0])
    if max(abs(points.mean(np.exp(1j * order * angles))) for order in (1, 2)) > _LOPSIDED:
        raise InputError("a bearing load whose direction is random needs a whole bore")
    first, second = (shared(total(a * float(b) for a, b in zip(amounts, row, strict=True))) for row in plane)
    size = shared(apply("sqrt", first * first + second * second))
    direction = shared(apply("atan2", second, first))
    peak = 4 * inward / points.weights.sum()

    def traction(pressure: np.ndarray, resultant: np.ndarray | float = 0.0) -> np.ndarray:
        return points.adjusted(pressure[:, None] * peak, np.asarray(resultant))

    units = np.eye(len(amounts))
    patterns = [(a, traction(inward @ unit / 2, unit)) for a, unit in zip(amounts, units, strict=True)]
    patterns.append((size, traction(np.full(len(angles), 1 / pi))))
    for order in range(2, _HARMONICS + 1, 2):
        coefficient = -2 / pi * (-1) ** (order // 2) / (order**2 - 1)
        for name, wave in (("cos", np.cos), ("sin", np.sin)):
            factor = size * apply(name, order * direction)
            patterns.append((factor, traction(coefficient * wave(order * angles))))
    return patterns


def _factored(node: Node) -> tuple[float, Node]:
    """Write an expression as a number times the rest."""
    if node.op == "number":
        return node.value, number(1)
    if node.op in ("neg", "shared"):
        coefficient, rest = _factored(node.args[0])
        return -coefficient if node.op == "neg" else coefficient, rest
    if node.op not in ("*", "/"):
        return 1.0, node
    (first, left), (second, right) = map(_factored, node.args)
    if node.op == "/" and not second:
        return 1.0, node
    coefficient = first * second if node.op == "*" else first / second
    if right.op == "number":
        return coefficient, left
    return coefficient, right if node.op == "*" and left.op == "number" else apply(node.op, left, right)


def _structure(node: Node) -> Hashable:
    return node.op, node.value, *map(_structure, node.args)
