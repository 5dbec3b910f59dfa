"""An orthotropic solid, whose axes may be turned.

Stresses and strains are in Voigt's order here, with engineering shear strains.
"""

from dataclasses import dataclass
from math import pi
from typing import Any

from glpatch.case.equation import Requirement
from glpatch.case.expressions import Node, apply, number, shared, total
from glpatch.case.physics.contract import require
from glpatch.case.physics.given import Given
from glpatch.case.physics.tensors import Matrix
from glpatch.common.errors import InputError, concerning

KEYS = ("shear", "angle", "axes")
"""Those that only an orthotropic material has."""
_PAIRS = ((0, 1), (0, 2), (1, 2))
_VOIGT = ((0, 0), (1, 1), (2, 2), *_PAIRS)


def is_listed(source: Any) -> bool:
    """Say whether a key has a value for each axis, in at least one group."""
    return any(
        isinstance(entry, list) for entry in (source.values() if isinstance(source, dict) else [source])
    )


@dataclass(frozen=True)
class Orthotropic:
    """The elastic law.

    Attributes:
        stiffness: 6 x 6, in the material's axes. In plane stress it is the reduced stiffness.
        axes: The unit vector of each of those axes, by rows.
        expansion: The thermal strain along each.
    """

    stiffness: Matrix
    axes: Matrix
    expansion: list[Node]
    requirements: list[Requirement]

    @classmethod
    def read(cls, given: Given, plane_stress: bool) -> "Orthotropic":
        if "yield_stress" in given:
            raise InputError("yield_stress: an orthotropic material cannot yield. Give young as one value")
        moduli, pairs = (2, 1) if plane_stress else (3, 3)
        young = list(map(shared, given.listed("young", moduli)))
        poisson = list(map(shared, given.listed("poisson", pairs)))
        shear = _shear_moduli(given, young[0], poisson[0], pairs)
        normal, determinant = _normal_stiffness(young, poisson)
        stiffness = [[number(0)] * 6 for _ in range(6)]
        for i, row in enumerate(normal):
            stiffness[i][: len(row)] = row
        for i, modulus in enumerate(shear, 3):
            stiffness[i][i] = modulus
        is_stable = apply("and", apply(">", determinant, 0), apply(">", normal[-1][-1], 0))
        requirements = [
            *(require(apply(">", modulus, 0), "young is not positive") for modulus in young),
            *(require(apply(">", modulus, 0), "shear is not positive") for modulus in shear),
            require(is_stable, "poisson is too large for these moduli: the material would be unstable"),
        ]
        expansion = list(map(shared, given.listed("thermal_strain", moduli, default=0)))
        return cls(stiffness, _axes(given), expansion + [number(0)] * (3 - moduli), requirements)

    @property
    def modulus(self) -> Node:
        """A bound of the stiffness in any direction."""
        return shared(total(self.stiffness[i][i] for i in range(6)))

    def stress(self, strain: Matrix) -> Matrix:
        """Map the total strain to the stress, both in the mesh's axes.

        The stiffness is turned, and not the strain, so that each of its entries is one term of the
        domain's affine split.
        """
        turn = self._strain_rotation()
        loaded = [[_dot(row, column) for column in zip(*turn, strict=True)] for row in self.stiffness]
        free = [_dot(row[:3], self.expansion) for row in self.stiffness]
        strains = [strain[i][j] if i == j else shared(2 * strain[i][j]) for i, j in _VOIGT]
        stress = [[number(0)] * 3 for _ in range(3)]
        for (i, j), column in zip(_VOIGT, zip(*turn, strict=True), strict=True):
            moduli = [_dot(column, other) for other in zip(*loaded, strict=True)]
            stress[i][j] = stress[j][i] = shared(_dot(moduli, strains) - _dot(column, free))
        return stress

    def in_own_axes(self, tensor: Matrix) -> Matrix:
        turned = [[_dot(axis, row) for row in tensor] for axis in self.axes]
        return [[_dot(row, axis) for axis in self.axes] for row in turned]

    def _strain_rotation(self) -> Matrix:
        """Return the 6 x 6 matrix that takes a strain into the material's axes."""
        axes = self.axes

        def entry(i: int, j: int, k: int, m: int) -> Node:
            if k == m:
                return shared((1 if i == j else 2) * axes[i][k] * axes[j][k])
            if i == j:
                return shared(axes[i][k] * axes[i][m])
            return shared(axes[i][k] * axes[j][m] + axes[i][m] * axes[j][k])

        return [[entry(*row, *column) for column in _VOIGT] for row in _VOIGT]


def _dot(first: Any, second: Any) -> Node:
    return shared(total(a * b for a, b in zip(first, second, strict=True)))


def _shear_moduli(given: Given, young: Node, poisson: Node, count: int) -> list[Node]:
    """A group whose `young` is one value is isotropic, and needs no `shear`."""
    moduli = given.listed("shear", count)
    if isinstance(by_group := given.source("young"), dict):
        marks = {group: int(not isinstance(value, list)) for group, value in by_group.items()}
        if any(marks.values()):
            is_isotropic = given.parser.parse(marks)
            isotropic = young / (2 * (1 + poisson))
            moduli = [apply("where", is_isotropic, isotropic, modulus) for modulus in moduli]
    return list(map(shared, moduli))


def _normal_stiffness(young: list[Node], poisson: list[Node]) -> tuple[Matrix, Node]:
    """Invert the compliance of the normal stresses. Also return its determinant, with a unit diagonal."""
    size = len(young)
    # Entry (i, j) is the strain along i over that along j, under a stress along j.
    ratios = [[number(1)] * size for _ in range(size)]
    for (i, j), ratio in zip(_PAIRS, poisson, strict=False):
        ratios[j][i] = shared(-ratio)
        ratios[i][j] = shared(-ratio * young[j] / young[i])
    if size == 2:
        adjugate = [[ratios[1][1], -ratios[0][1]], [-ratios[1][0], ratios[0][0]]]
    else:
        adjugate = [
            [
                ratios[j - 2][i - 2] * ratios[j - 1][i - 1] - ratios[j - 2][i - 1] * ratios[j - 1][i - 2]
                for j in range(3)
            ]
            for i in range(3)
        ]
    determinant = _dot(ratios[0], [row[0] for row in adjugate])
    if determinant.is_zero:
        raise InputError("poisson is too large for these moduli: the material would be unstable")
    rows = zip(young, adjugate, strict=True)
    return [[shared(modulus * entry / determinant) for entry in row] for modulus, row in rows], determinant


def _axes(given: Given) -> Matrix:
    """`angle` turns the material about z, or else about its own axis 3 once `axes` has placed that."""
    angle = shared(given.scalar("angle", default=0) * (pi / 180))
    cosine = shared(apply("cos", angle))
    sine = shared(apply("sin", angle))
    if "axes" in given:
        if len(given.parser.u) == 2:
            raise InputError("axes: in a 2D mesh, give the angle from x to axis 1")
        rows = given.rows("axes", 2, 3, default=[[1, 0, 0], [0, 1, 0]])
        with concerning("axes"):
            first = _unit(rows[0])
            third = _unit(_cross(first, rows[1]))
        second = _cross(third, first)
    else:
        first, second, third = ([number(i == j) for j in range(3)] for i in range(3))
    plane = list(zip(first, second, strict=True))
    return [
        [_dot(pair, (cosine, sine)) for pair in plane],
        [_dot(pair, (-sine, cosine)) for pair in plane],
        third,
    ]


def _cross(first: list[Node], second: list[Node]) -> list[Node]:
    return [shared(first[i - 2] * second[i - 1] - first[i - 1] * second[i - 2]) for i in range(3)]


def _unit(vector: list[Node]) -> list[Node]:
    length = shared(apply("sqrt", _dot(vector, vector)))
    if length.is_zero:
        raise InputError("its two directions must be neither zero nor parallel")
    return [shared(entry / length) for entry in vector]
