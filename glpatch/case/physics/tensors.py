"""Symmetric 3 x 3 tensors of expressions, and their invariants."""

import numpy as np

from glpatch.case.expressions import (
    Node,
    apply,
    shared,
    total,
)

type Matrix = list[list[Node]]


def trace(tensor: Matrix) -> Node:
    return shared(total(tensor[i][i] for i in range(3)))


def plus_identity(tensor: Matrix, amount: Node) -> Matrix:
    amount = shared(amount)
    return [[shared(t + amount) if i == j else t for j, t in enumerate(row)] for i, row in enumerate(tensor)]


def scaled(tensor: Matrix, factor: Node) -> Matrix:
    """Scale a symmetric tensor, whose two halves stay the same expressions."""
    factor = shared(factor)
    lower = {(i, j): shared(factor * tensor[i][j]) for i in range(3) for j in range(i + 1)}
    return [[lower[max(i, j), min(i, j)] for j in range(3)] for i in range(3)]


def deviator_of(tensor: Matrix) -> Matrix:
    return plus_identity(tensor, -trace(tensor) / 3)


def mises_squared(deviator: Matrix) -> Node:
    normal = total(deviator[i][i] * deviator[i][i] for i in range(3))
    shear = total(deviator[i][j] * deviator[i][j] for i in range(3) for j in range(i))
    return shared(1.5 * normal + 3 * shear)


def root(square: Node) -> Node:
    return shared(apply("sqrt", square))


def principal_range(stress: Matrix) -> tuple[Node, Node]:
    """Return the largest principal stress, and the least."""
    if stress[0][2].is_zero and stress[1][2].is_zero:  # by Mohr's circle
        half = shared((stress[0][0] - stress[1][1]) / 2)
        centre = shared((stress[0][0] + stress[1][1]) / 2)
        radius = root(half * half + stress[0][1] * stress[0][1])
        largest = apply("max", centre + radius, stress[2][2])
        return shared(largest), shared(apply("min", centre - radius, stress[2][2]))
    deviator = deviator_of(stress)
    mises = root(mises_squared(deviator))
    unit = scaled(deviator, apply("where", apply(">", mises, 0), 1 / mises, 0))
    determinant = total(
        unit[0][j] * (unit[1][j - 2] * unit[2][j - 1] - unit[1][j - 1] * unit[2][j - 2]) for j in range(3)
    )
    lode = shared(apply("acos", apply("max", -1, apply("min", 1, 13.5 * determinant))) / 3)

    def principal(angle: Node) -> Node:
        return shared(trace(stress) / 3 + 2 / 3 * mises * apply("cos", angle))

    return principal(lode), principal(lode + 2 * np.pi / 3)
