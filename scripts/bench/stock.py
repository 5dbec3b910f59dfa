"""The strip's equation in stock DOLFINx, with no glpatch in it."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

if find_spec("dolfinx_solver"):
    import_module("dolfinx_solver")

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem


class Stock:
    """A `NonlinearProblem` that is built once, and starts each solve from the last solution.

    Args:
        box: The lower and upper corners.
        cells: Along each axis.
        factorisation: PETSc's options for it.

    Attributes:
        boundary: Holds the Dirichlet values.
    """

    def __init__(self, box: list[list[float]], cells: list[int], factorisation: dict[str, str]) -> None:
        rectangle = mesh.create_rectangle(MPI.COMM_SELF, np.array(box, dtype=float), cells)
        space, constants = (fem.functionspace(rectangle, element) for element in [("P", 1), ("DG", 0)])
        self.u, self.boundary, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
        self.points = space.tabulate_dof_coordinates()[:, :2]
        self._k, self._r = fem.Function(constants), fem.Function(constants)
        centres = constants.tabulate_dof_coordinates()[:, :2]
        self._inside, self._patch = (
            (np.abs(centres % 2 - 1) < 0.25).all(axis=1),
            centres[:, 1].astype(int) // 2,
        )
        edge = np.flatnonzero(np.isclose(self.points[:, None], box).any(axis=(1, 2))).astype(np.int32)
        form = (1 + self._k) * ufl.dot(ufl.grad(self.u), ufl.grad(v)) + (self._r * self.u**3 - 1) * v
        self._problem: Any = NonlinearProblem(
            form * ufl.dx,
            self.u,
            bcs=[fem.dirichletbc(self.boundary, edge)],
            petsc_options_prefix=f"stock{id(self)}_",
            petsc_options={"ksp_type": "preonly", "snes_error_if_not_converged": True} | factorisation,
        )

    def solve(self, xi: np.ndarray) -> np.ndarray:
        """Solve for the values k1, r1, k2, r2 and so on."""
        self._k.x.array[:], self._r.x.array[:] = xi.reshape(-1, 2)[self._patch].T * self._inside
        self._problem.solve()
        return self.u.x.array.copy()


FACTORISATIONS = {
    "LU": {"pc_type": "lu"},
    "LU in MUMPS": {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
}
