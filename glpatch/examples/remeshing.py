"""A hole of random radius, meshed anew by Gmsh for every sample. It needs glpatch's extra `remesh`.

    -div(grad u) = 1 in a square, with u = 0 on its edge and on the rim of the hole.

The meshes share only their points on the interface, so the patch returns no field. Their differences
are noise, which no polynomial fits: ask for much less than 1e-3, and the run ends with status 3.
"""

import sys
from typing import Any

from mpi4py import MPI

import chaospy
import gmsh
import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy import sparse
from scipy.sparse.linalg import spsolve

import glpatch

SIDE = np.linspace(-0.5, 0.5, 13)[:-1]
OUTLINE = np.vstack(
    [np.c_[SIDE, 0 * SIDE - 0.5] @ np.linalg.matrix_power([[0, 1], [-1, 0]], i) for i in range(4)]
)


def patch_mesh(radius: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the points, the triangles and the numbers of the points on the rim. OUTLINE comes first."""
    if not gmsh.isInitialized():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
    gmsh.clear()
    geometry, angles = gmsh.model.geo, np.linspace(0, 2 * np.pi, 41)[:-1]
    loops = []
    for polygon in (OUTLINE, radius * np.c_[np.cos(angles), np.sin(angles)]):
        corners = [geometry.addPoint(x, y, 0, 1) for x, y in polygon]
        lines = [geometry.addLine(a, b) for a, b in zip(corners, np.roll(corners, -1), strict=True)]
        loops.append(geometry.addCurveLoop(lines))
        for line in lines:
            geometry.mesh.setTransfiniteCurve(line, 2)
    geometry.addPlaneSurface(loops)
    geometry.synchronize()
    gmsh.model.mesh.generate(2)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    triangles = gmsh.model.mesh.getElementsByType(2)[1].astype(int).reshape(-1, 3) - 1
    return coordinates.reshape(-1, 3)[np.argsort(tags), :2], triangles, len(OUTLINE) + np.arange(len(angles))


def solve_patch(parameters: dict[str, float], interface: np.ndarray, trace: np.ndarray) -> dict[str, Any]:
    points, triangles, rim = patch_mesh(parameters["radius"])
    edges = points[np.roll(triangles, 1, axis=1)] - points[np.roll(triangles, 2, axis=1)]
    areas = np.abs(np.linalg.det(edges[:, :2])) / 2
    entries = edges @ edges.transpose(0, 2, 1) / (4 * areas[:, None, None])
    matrix = sparse.csr_array((entries.ravel(), (np.repeat(triangles, 3), np.tile(triangles, 3).ravel())))
    load = np.bincount(triangles.ravel(), np.repeat(areas / 3, 3))
    u, inner = np.zeros(len(points)), np.delete(np.arange(len(points)), np.r_[interface, rim])
    u[interface] = trace
    u[inner] = spsolve(matrix[inner][:, inner], (load - matrix @ u)[inner])
    residual = matrix @ u - load
    return {"flux": residual[interface], "quantities": {"through the rim": residual[rim].sum()}}


def make_problem() -> glpatch.Problem:
    square = mesh.create_rectangle(MPI.COMM_SELF, [-np.ones(2), np.ones(2)], [16, 16])
    space = fem.functionspace(square, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    edge = fem.locate_dofs_geometrical(space, lambda x: np.isclose(np.abs(x[:2]).max(axis=0), 1))
    problem = glpatch.Problem(
        ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, edge, space)],
        variables={"radius": chaospy.Uniform(0.15, 0.25)},
        title="A remeshed hole",
    )
    points, triangles, _ = patch_mesh(0.2)
    problem.add_solver(
        "hole",
        solve_patch,
        points,
        triangles,
        variables=["radius"],
        quantities=["through the rim"],
        field=False,
    )
    return problem


if __name__ == "__main__":
    tolerance = float(sys.argv[1]) if len(sys.argv) > 1 else 3e-3
    sys.exit(0 if glpatch.solve(make_problem(), "remeshing.h5", tolerance=tolerance).converged else 3)
