"""An elastic plate with two patches of softening material and uncertain stiffness, in UFL.

    -div(stress(u)) = 0, clamped on the left and pulled on the right; plane strain, in MPa and mm.

A case file states linear elasticity and plasticity more briefly: see the examples `hole` and `bracket`.
Python is for a material that it lacks, such as this one.

Run it with `python elasticity.py`, or under `mpiexec`. It saves elasticity.h5 where it is run.
"""

from typing import Any

from mpi4py import MPI

import chaospy
import numpy as np
import ufl
from dolfinx import fem, mesh

import glpatch

YOUNG, POISSON, TRACTION = 70e3, 0.3, 100.0


def space(lower: list[float], upper: list[float], cells: list[int]) -> Any:
    rectangle = mesh.create_rectangle(MPI.COMM_SELF, [np.array(lower), np.array(upper)], cells)
    return fem.functionspace(rectangle, ("Lagrange", 1, (2,)))


def stress(u: Any, young: Any) -> Any:
    strain = ufl.sym(ufl.grad(u))
    return young / (1 + POISSON) * (strain + POISSON / (1 - 2 * POISSON) * ufl.tr(strain) * ufl.Identity(2))


def make_problem() -> glpatch.Problem:
    plate = space([0, 0], [120, 40], [24, 8])
    trial, test = ufl.TrialFunction(plate), ufl.TestFunction(plate)
    pulled = ufl.conditional(ufl.gt(ufl.SpatialCoordinate(plate.mesh)[0], 119.999), TRACTION, 0)
    clamped = fem.locate_dofs_geometrical(plate, lambda x: np.isclose(x[0], 0))
    problem = glpatch.Problem(
        ufl.inner(stress(trial, YOUNG), ufl.grad(test)) * ufl.dx,
        pulled * test[0] * ufl.ds,
        bcs=[fem.dirichletbc(np.zeros(2), clamped, plate)],
        variables={"E1": chaospy.Uniform(45e3, 70e3), "E2": chaospy.LogNormal(np.log(60e3), 0.08)},
        title="Plate with two softening patches",
    )
    for name, variable, left in [("first", "E1", 25), ("second", "E2", 75)]:
        fine = space([left, 10], [left + 20, 30], [10, 10])
        u, young = fem.Function(fine), fem.Constant(fine.mesh, 0.0)
        strain = ufl.sym(ufl.grad(u))
        sigma = stress(u, young / (1 + ufl.inner(strain, strain) / 0.004**2) ** 0.25)
        dx = ufl.dx(metadata={"quadrature_degree": 1})
        problem.add_patch(
            name,
            u,
            ufl.inner(sigma, ufl.grad(ufl.TestFunction(fine))) * dx,
            parameters={variable: young},
            quantities={f"mean stress xx, {name}": sigma[0, 0] / 20**2 * dx},
        )
    return problem


if __name__ == "__main__":
    glpatch.solve(make_problem(), "elasticity.h5", tolerance=1e-4)
