"""What the Python API shares with the case file, against closed forms."""

from mpi4py import MPI

import chaospy
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy import stats

import glpatch
from glpatch.fem.meshes import space_of
from glpatch.fem.translation import Translator
from glpatch.mesh.elements import lagrange
from glpatch.model.postprocessor import Postprocessor


def strip(left, right, cells):
    corners = np.array([[left, 0], [right, 1]], float)
    return fem.functionspace(mesh.create_rectangle(MPI.COMM_SELF, corners, [cells, 1]), ("P", 1))


class Wall:
    """Heat crosses a wall from x = 0, held at `inner`, to a film at x = 3. A layer may replace a part."""

    def __init__(self, variables, quantities=None):
        self.space = space = strip(0, 3, 3)
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        self.constants = {name: fem.Constant(space.mesh, 0.0) for name in ("k", "film", "ambient", "inner")}
        k, film, ambient, inner = self.constants.values()
        end = mesh.locate_entities_boundary(space.mesh, 1, lambda x: x[0] > 2.99)
        ds = ufl.ds(subdomain_data=mesh.meshtags(space.mesh, 1, end, 1))(1)
        self.problem = glpatch.Problem(
            k * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx + film * u * v * ds,
            film * ambient * v * ds,
            bcs=[fem.dirichletbc(inner, fem.locate_dofs_geometrical(space, lambda x: x[0] < 0.01), space)],
            variables=variables,
            parameters=self.constants,
            quantities=quantities(u, k) | {"loss": film * v * ds} if quantities else None,
        )

    def add_layer(self, quantities=lambda u, k: {}, motion=False, setter=lambda constant: constant):
        fine = strip(1, 2, 4)
        u, x = fem.Function(fine), ufl.SpatialCoordinate(fine.mesh)[0]
        layer, shift = fem.Constant(fine.mesh, 0.0), fem.Constant(fine.mesh, 0.0)
        left = fem.Function(fem.functionspace(fine.mesh, ("DG", 0)))
        left.interpolate(lambda x: x[0] < 1.5)
        k = layer * left + self.constants["k"] * (1 - left)  # its right half is of the wall's own material
        self.problem.add_patch(
            "layer",
            u,
            k * ufl.dot(ufl.grad(u), ufl.grad(ufl.TestFunction(fine))) * ufl.dx(fine.mesh),
            parameters={"layer": setter(layer)} | ({"shift": shift} if motion else {}),
            quantities=quantities(u, k),
            displacement=ufl.as_vector([shift * (1 - 2 * abs(x - 1.5)), 0]) if motion else None,
        )
        return self.problem


def heat_flow(k, film, ambient, inner, layer=None, shift=0):
    thickness = 0 if layer is None else 0.5 + shift
    return (inner - ambient) / ((3 - thickness) / k + thickness / (layer or 1) + 1 / film)


def drawn(result, fixed, count=50):
    xi = result.sample(count, seed=1)
    return xi, [fixed | dict(zip(result.variables, row, strict=True)) for row in xi]


STEADY = {"k": 2, "film": 5, "ambient": 0, "inner": 10}


@pytest.mark.parametrize("method", ["global-local", "monolithic"])
def test_an_uncertain_domain(method):
    laws = {"k": chaospy.Uniform(1, 3), "ambient": chaospy.Normal(2, 1), "layer": chaospy.Uniform(1, 2)}
    wall = Wall(
        STEADY | laws,
        lambda u, k: {
            "outer": {"point": (3, 0.5), "unit": "K"},
            "joint": {"point": np.array([1.5, 0.2])},
            "flow": {"point": [0.5, 0.4], "of": -k * u.dx(0)},
        },
    )
    result = glpatch.solve(wall.add_layer(), tolerance=1e-4, method=method, quiet=True)
    xi, samples = drawn(result, STEADY)
    flow = np.array([heat_flow(**sample) for sample in samples])
    k, ambient, layer = xi.T
    outer = ambient + flow / 5
    for name, exact in {
        "outer": outer,
        "joint": outer + 1.5 * flow / k,
        "flow": flow,
        "loss": 5 * outer,
    }.items():
        np.testing.assert_allclose(result.quantities[name].evaluate(xi), exact, rtol=1e-3, err_msg=name)


def test_verification_tells_a_result_from_that_of_another_problem():
    def problem(**changes):
        return Wall(STEADY | {"layer": chaospy.Uniform(1, 2)} | changes).add_layer()

    result = glpatch.solve(problem(), quiet=True)
    assert glpatch.verify(problem(), result, samples=8, quiet=True).holds
    other = glpatch.verify(problem(inner=10.1), result, samples=8, quiet=True)
    assert not other.holds and other.errors["layer"] == pytest.approx(0.1 / 10.1, rel=0.02)
    with pytest.raises(glpatch.InputError, match="their variables differ"):
        glpatch.verify(problem(k=chaospy.Uniform(1, 2)), result)


def test_a_correlated_pair_and_no_patch(bench):
    pair = chaospy.MvNormal([20, 5], [[4, 1.2], [1.2, 1]])
    wall = Wall({"k": 2, "film": 5, ("inner", "ambient"): pair}, lambda u, k: {"outer": {"point": [3, 0.5]}})
    result = glpatch.solve(wall.problem, bench.output, tolerance=1e-6, quiet=True)
    share = 0.2 / 1.7
    weights = np.array([share, 1 - share])
    assert result.quantities["outer"].std ** 2 == pytest.approx(
        weights @ [[4, 1.2], [1.2, 1]] @ weights, rel=1e-5
    )
    for command in ("report", "export"):
        bench.command(command, bench.output)
    assert "inner and ambient" in bench.output.with_suffix(".html").read_text("utf-8")


def test_a_patch_that_covers_everything(bench):
    coarse, fine = strip(0, 1, 1), strip(0, 1, 4)
    u, v = ufl.TrialFunction(coarse), ufl.TestFunction(coarse)
    problem = glpatch.Problem(u * v * ufl.dx, variables={"f": chaospy.Uniform(1, 3)})
    u, f = fem.Function(fine), fem.Constant(fine.mesh, 0.0)
    problem.add_patch("all", u, (u - f) * ufl.TestFunction(fine) * ufl.dx, parameters={"f": f})
    result = glpatch.solve(problem, bench.output, quiet=True)
    assert result.variance([[0.3, 0.3]]) == pytest.approx(1 / 3)
    for command in ("report", "export"):
        bench.command(command, bench.output)


def test_extremes_and_limits_on_a_moving_mesh():
    wall = Wall(
        STEADY | {"layer": 0.5, "shift": chaospy.Uniform(-0.2, 0.2)},
        lambda u, k: {"least slope": {"minimum": abs(u.dx(0))}},
    )
    limit = heat_flow(**STEADY, layer=0.5, shift=-0.1) / 0.5

    def quantities(u, k):
        slope = ufl.sqrt(ufl.dot(ufl.grad(u), ufl.grad(u)))
        return {
            "slope": {"maximum": slope, "limit": limit, "tolerance": 1e-4},
            "least slope": {"minimum": slope},
            "flow": {"point": [1.3, 0.4], "of": k * slope},
            "joint": {"point": [1.5, 0.5], "of": ufl.SpatialCoordinate(u.function_space.mesh)[0]},
        }

    problem = wall.add_layer(quantities, motion=True)
    assert problem._kept[0].let_go()  # a copy holds the expressions too
    result = glpatch.solve(problem, tolerance=1e-2, quiet=True)
    xi, samples = drawn(result, STEADY | {"layer": 0.5})
    flow = np.array([heat_flow(**sample) for sample in samples])
    for name, exact in {
        "slope": 2 * flow,
        "least slope": flow / 2,
        "flow": flow,
        "joint": 1.5 + xi[:, 0],
    }.items():
        np.testing.assert_allclose(result.quantities[name].evaluate(xi), exact, atol=3e-4, err_msg=name)
    assert result.quantities["slope"].exceedance(limit) == pytest.approx(0.25, abs=0.005)


def test_a_normal_conductivity_is_cut_where_it_turns_negative():
    result = glpatch.solve(Wall(STEADY | {"layer": chaospy.Normal(3, 0.5)}).add_layer(), quiet=True)
    exact = stats.norm(3, 0.5).expect(lambda layer: heat_flow(**STEADY, layer=layer) / 5, lb=0.1, ub=7)
    assert result.converged and result.mean([[3, 0.5]]) == pytest.approx(exact, rel=1e-4)


def test_a_coefficient_that_a_function_changes_is_not_read_stale():
    wall = Wall(STEADY | {"layer": chaospy.Uniform(1, 2)})
    problem = wall.add_layer(lambda u, k: {"k": {"maximum": k}}, setter=lambda constant: constant.value.fill)
    with pytest.raises(glpatch.InputError, match="a function in parameters changes"):
        glpatch.solve(problem, quiet=True)


def test_a_jump_that_follows_tetrahedra_does_not_leak():
    def box(left, right, cells):
        corners = np.array([[left, 0, 0], [right, 1, 1]], float)
        return fem.functionspace(mesh.create_box(MPI.COMM_SELF, corners, [cells, 1, 1]), ("P", 1))

    coarse, fine = box(0, 2, 2), box(1, 2, 4)
    u, v = ufl.TrialFunction(coarse), ufl.TestFunction(coarse)
    left = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(coarse, lambda x: x[0] < 0.01), coarse)
    problem = glpatch.Problem(ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx, bcs=[left])
    u, x = fem.Function(fine), ufl.SpatialCoordinate(fine.mesh)[0]
    k = ufl.conditional(ufl.lt(abs(x - 1.5), 0.25), 0.01, 1)
    right = fem.dirichletbc(1.0, fem.locate_dofs_geometrical(fine, lambda x: x[0] > 1.99), fine)
    residual = k * ufl.dot(ufl.grad(u), ufl.grad(ufl.TestFunction(fine))) * ufl.dx(degree=4)
    problem.add_patch("p", u, residual, bcs=[right], quantities={"k": k * ufl.dx(fine.mesh, degree=4)})
    result = glpatch.solve(problem, quiet=True)
    assert result.mean([[1, 0.5, 0.5]]) == pytest.approx(1 / 51.5)
    assert result.quantities["k"].mean == pytest.approx(0.505)


def test_a_translated_expression_has_the_values_that_dolfinx_gives():
    cube = mesh.create_unit_cube(MPI.COMM_SELF, 1, 2, 1)
    functions = [
        fem.Function(fem.functionspace(cube, e)) for e in [("P", 2, (3,)), ("P", 1, (3,)), ("DG", 0)]
    ]
    for seed, function in enumerate(functions):
        function.x.array[:] = np.random.default_rng(seed).uniform(0.1, 0.2, len(function.x.array))
    (u, w, c), x, modulus = functions, ufl.SpatialCoordinate(cube), fem.Constant(cube, 3.0)
    stretch = ufl.variable(ufl.Identity(3) + ufl.grad(u))
    stress = ufl.diff(modulus * ufl.tr(stretch.T * stretch) ** 2, stretch) + ufl.outer(w, x)
    expression = (
        ufl.sqrt(ufl.inner(ufl.dev(stress), ufl.dev(stress))) / c
        + ufl.conditional(ufl.And(x[0] > 0.3, ufl.Not(u[1] < 0.15)), ufl.ln(c), ufl.atan2(u[0], w[2]))
        + ufl.max_value(ufl.det(stretch), ufl.exp(ufl.div(u))) * ufl.dot(fem.Constant(cube, [1.0, 2, 3]), u)
    )
    translator, space = (
        Translator(u, {modulus._cpp_object: "E"}),
        space_of(u.function_space),
    )
    cells, point = np.arange(12, dtype=np.int32), lagrange("tetrahedron", 1).points.T @ [0.1, 0.2, 0.3, 0.4]
    node = translator.quantity(expression)
    postprocessor = Postprocessor(
        1, space, node, cells, np.tile(point, (12, 1)), translator.groups, translator.fields
    )
    ((_, _, values),) = postprocessor.read(u.x.array[None], {"E": np.array([3.0])})
    np.testing.assert_allclose(values, fem.Expression(expression, point[None]).eval(cube, cells), rtol=1e-10)


def test_every_argument_of_a_wrong_type_is_named():
    problem, fine = Wall(STEADY, lambda u, k: {}).problem, strip(1, 2, 1)
    u, v, trial = fem.Function(fine), ufl.TestFunction(fine), ufl.TrialFunction(fine)
    mesh_arguments = {"points": [[1, 0], [2, 0], [2, 1], [1, 1]], "cells": [[0, 1, 2, 3]]}
    result, law = glpatch.solve(problem, quiet=True), {"a": chaospy.Uniform(0, 1)}
    calls = [
        (glpatch.Problem, {"a": trial * v * ufl.dx}, "L bcs variables parameters quantities title"),
        (
            problem.add_patch,
            {"name": "p", "u": u, "residual": u * v * ufl.dx},
            "parameters bcs quantities displacement",
        ),
        (problem.add_solver, {"name": "p", "solver": print, **mesh_arguments}, "variables quantities field"),
        (glpatch.solve, {"problem": problem}, "output resume quiet tolerance method"),
        (glpatch.verify, {"problem": problem, "result": result}, "samples seed quiet"),
        (glpatch.regress, {"function": sum, "variables": law}, "tolerance seed max_samples"),
        (glpatch.Executable, {"command": ["true"]}, "timeout"),
        (glpatch.load, {"path": "none.h5"}, ""),
    ]
    for call, sound, optional in calls:
        for key in [*sound, *optional.split()]:
            for wrong in (object(), [object()], {"k": object(), 3: 1}, [[1], [1, 2]], np.zeros((2, 2)), v):
                if not (key in ("solver", "function") and callable(wrong)):
                    with pytest.raises(glpatch.InputError):
                        call(**sound | {key: wrong})
    loss = result.quantities["loss"]
    for call in (
        result.mean,
        loss.evaluate,
        loss.quantile,
        loss.below,
        lambda wrong: loss.sobol(groups=wrong),
    ):
        for wrong in (object(), "text", [[1], [1, 2]]):
            with pytest.raises(glpatch.InputError):
                call(wrong)


@pytest.mark.parametrize(
    ("words", "domain", "patch"),
    [
        ("Did you mean 'maximum'", lambda u: {}, lambda u: {"maximun": u}),
        ("scalar UFL expression", lambda u: {}, lambda u: {"maximum": u * ufl.dx}),
        ("first one of u", lambda u: {}, lambda u: {"maximum": u.dx(0).dx(0)}),
        ("not in patch 'layer'", lambda u: {}, lambda u: {"point": [0.5, 0.5]}),
        ("give it to that patch", lambda u: {"point": [1.5, 0.5], "of": u.dx(0)}, lambda u: {}),
        ("all maxima", lambda u: {"minimum": u}, lambda u: {"maximum": u}),
        ("another limit", lambda u: {"limit": 1}, lambda u: {"maximum": u, "limit": 2}),
        ("no integral", lambda u: {"limit": 1}, lambda u: {}),
    ],
)
def test_a_mistaken_quantity_is_named(words, domain, patch):
    with pytest.raises(glpatch.InputError, match=words):
        wall = Wall(STEADY | {"layer": 1}, lambda u, k: {"q": domain(u)})
        glpatch.solve(wall.add_layer(lambda u, k: {"q": patch(u)}), quiet=True)
