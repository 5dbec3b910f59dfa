"""A patch that is solved by its own code, here finite volumes in NumPy, with no tangent.

    -div(k grad u) + r u^3 = 1 in the patch, and -div(grad u) = 1 around it.

Run it with `python own_solver.py`, or under `mpiexec`. It saves own_solver.h5 where it is run.
"""

from typing import Any

from mpi4py import MPI

import chaospy
import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy import sparse
from scipy.sparse.linalg import spsolve

import glpatch

N = 13
"""The patch is the square from (0.5, 0.5) to (1.5, 1.5), with N by N points."""
NUMBER = np.arange(N * N).reshape(N, N)
POINTS = 0.5 + np.indices((N, N)).reshape(2, -1).T / (N - 1)
CELLS = np.stack([NUMBER[:-1, :-1], NUMBER[1:, :-1], NUMBER[1:, 1:], NUMBER[:-1, 1:]], axis=-1).reshape(-1, 4)

WIDTHS = np.r_[0.5, np.ones(N - 2), 0.5] / (N - 1)
AREAS = np.outer(WIDTHS, WIDTHS).ravel()
DIFFERENCE = sparse.csr_array(np.diff(np.eye(N), axis=0))
ALONG, ACROSS = (N - 1) * DIFFERENCE.T @ DIFFERENCE, sparse.diags_array(WIDTHS)
LAPLACIAN = sparse.csr_array(sparse.kron(ALONG, ACROSS) + sparse.kron(ACROSS, ALONG))


def solve_patch(parameters: dict[str, float], interface: np.ndarray, trace: np.ndarray) -> dict[str, Any]:
    """Solve with u = trace at the points `interface`. The flux is the residual that is left there."""
    k, r = parameters["k"], parameters["r"]
    inner = np.delete(NUMBER, interface)
    u = np.full(N * N, trace.mean())
    u[interface] = trace
    for _ in range(50):
        residual = k * LAPLACIAN @ u + AREAS * (r * u**3 - 1)
        if np.abs(residual[inner]).max() < 1e-13:
            return {"flux": residual[interface], "field": u, "quantities": {"consumed": AREAS @ (r * u**3)}}
        jacobian = k * LAPLACIAN + sparse.diags_array(3 * r * AREAS * u**2)
        u[inner] -= spsolve(jacobian[inner][:, inner], residual[inner])
    raise RuntimeError("Newton's method did not converge")


def make_problem() -> glpatch.Problem:
    square = mesh.create_rectangle(MPI.COMM_SELF, [np.zeros(2), np.full(2, 2.0)], [16, 16])
    space = fem.functionspace(square, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    edge = fem.locate_dofs_geometrical(space, lambda x: np.isclose(np.abs(x[:2] - 1).max(axis=0), 1))
    problem = glpatch.Problem(
        ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, edge, space)],
        variables={"k": chaospy.Uniform(1, 2), "r": chaospy.Uniform(0, 10)},
        title="A patch with its own solver",
    )
    problem.add_solver("core", solve_patch, POINTS, CELLS, variables=["k", "r"], quantities=["consumed"])
    return problem


if __name__ == "__main__":
    glpatch.solve(make_problem(), "own_solver.h5", tolerance=1e-4)
