"""Factorisations and Newton's method, on matrices and equations whose answers are known."""

import numpy as np
import pytest
from scipy import sparse

from glpatch.common.errors import InputError, NoSolution, SolveError
from glpatch.linalg import schur
from glpatch.linalg.factor import Factor
from glpatch.linalg.newton import Newton
from glpatch.linalg.patterns import symmetric_pattern, values_on
from support import process


def laplacian(*sides):
    """The operator of multilinear elements, up to a factor."""
    stiffness, mass = sparse.csr_array([[0.0]]), sparse.csr_array([[1.0]])
    for side in sides:
        line, weights = (
            sparse.diags_array(d, offsets=[-1, 0, 1], shape=(side, side))
            for d in ([-1.0, 2, -1], [1.0, 4, 1])
        )
        stiffness, mass = (
            sparse.kron(stiffness, weights) + sparse.kron(mass, line),
            sparse.kron(mass, weights),
        )
    return stiffness.tocsr()


class Scalar:
    """function(x - root) = 0, where the root moves from 0 to `wanted`."""

    def __init__(self, function, slope, wanted, start):
        self.function, self.slope, self.wanted, self.start, self.root = function, slope, wanted, start, wanted

    def prepare(self, fraction):
        self.root = fraction * self.wanted

    def residual(self, x):
        self.x = x.copy()
        return self.function(x - self.root)

    def jacobian(self):
        return self.slope(self.x - self.root)

    def cold_start(self):
        return np.array([self.start])


class Loaded(Scalar):
    """function(x) = load, which moves from 0 to `wanted`. It counts its Jacobians."""

    jacobians = 0

    def residual(self, x):
        self.x = x.copy()
        return self.function(x) - self.root

    def jacobian(self):
        self.jacobians += 1
        return self.slope(self.x)


class Bar:
    """Springs in series, held at one end and pulled by a unit force at the other."""

    def __init__(self, springs):
        self.springs, self.jacobians, size = springs, 0, len(springs)
        self.strain = sparse.eye_array(size, format="csr") - sparse.eye_array(size, k=-1)
        self.matrix = (self.strain.T @ sparse.diags_array(springs) @ self.strain).tocsr()
        self.pattern, self.exact = symmetric_pattern(self.matrix), np.cumsum(1 / springs)

    def prepare(self, fraction):
        pass

    def residual(self, x):
        return self.strain.T @ (self.springs * (self.strain @ x) - 1)

    def jacobian(self):
        self.jacobians += 1
        return values_on(self.pattern, self.matrix)

    def cold_start(self):
        return np.zeros(len(self.springs))


@pytest.mark.parametrize("guess", [None, np.array([30.0])])
def test_a_line_search_saves_newton(guess):
    """Plain steps on arctan diverge from far away."""
    equations = Scalar(np.arctan, lambda x: 1 / (1 + x**2), 1.0, 8.0)
    assert Newton(sparse.csr_array([[1.0]])).solve(equations, guess, 1.0) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("may_have_none", [False, True])
def test_continuation_saves_newton(may_have_none):
    """Far from its root this residual is flat, so only small moves of the root can be followed."""
    equations = Scalar(np.tanh, lambda x: 1 - np.tanh(x) ** 2, 400.0, 0.0)
    found = Newton(sparse.csr_array([[1.0]])).solve(equations, None, 1.0, may_have_none=may_have_none)
    assert found == pytest.approx(400)


@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (lambda x: x / np.hypot(1, x), lambda x: np.hypot(1, x) ** -3),
        (lambda x: x * np.exp(1 - x), lambda x: (1 - x) * np.exp(1 - x)),
    ],
    ids=["collapse", "runaway"],
)
def test_a_limit_load_of_1_is_found_with_less_work_where_it_is_expected(function, slope):
    jacobians = {False: 0, True: 0}
    for may_have_none in jacobians:
        newton = Newton(sparse.csr_array([[1.0]]))
        for load in (0.5, 0.99, 0.999):
            found = newton.solve(Loaded(function, slope, load, 0.0), None, 1.0, may_have_none=may_have_none)
            assert function(found) == pytest.approx(load)
        for load in (1.01, 1.3, 2, 10):
            equations = Loaded(function, slope, load, 0.0)
            with pytest.raises(NoSolution):
                newton.solve(equations, None, 1.0, may_have_none=may_have_none)
            jacobians[may_have_none] += equations.jacobians
    assert jacobians[True] < 0.7 * jacobians[False]


@pytest.mark.parametrize("hardening", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("load", [1.001, 1.5, 20])
def test_slight_hardening_is_not_taken_for_a_limit(hardening, load):
    def force(x):
        return np.tanh(x) + hardening * x

    equations = Loaded(force, lambda x: 1 - np.tanh(x) ** 2 + hardening, load, 0.0)
    found = Newton(sparse.csr_array([[1.0]])).solve(equations, np.zeros(1), 1.0, may_have_none=True)
    assert force(found) == pytest.approx(load)


def test_a_solver_outlives_its_failure():
    newton = Newton(sparse.csr_array([[1.0]]))
    with pytest.raises(SolveError, match="no solution"):
        newton.solve(Scalar(lambda x: x**2 + 1, lambda x: 2 * x, 0.0, 0.0), None, 1.0)
    assert newton.solve(Scalar(np.sinh, np.cosh, 2.0, 0.0), None, 1.0) == pytest.approx(2)


@pytest.mark.parametrize("contrast", [1e-5, 1e-2, 0.5, 3, 1e4])
@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_the_nominal_factors_never_hide_an_error(contrast, unit):
    """In a soft part they take short steps, which must not pass for convergence."""
    rng, precision = np.random.default_rng(1), 1e-6
    springs = np.full(4000, float(unit))
    nominal = Factor.of(Bar(springs).matrix)
    nominal.factorise()
    bar = Bar(springs * np.where(np.abs(np.arange(4000) - 2000) < 100, contrast, 1))
    guess = bar.exact.copy()
    guess[1950:2050] += 300 * precision * bar.exact.std() * rng.random()
    found = Newton(bar.pattern).solve(bar, guess, 0.0, precision, nominal)
    assert np.abs(found - bar.exact).max() <= precision * bar.exact.std()
    assert bar.jacobians == 0 or contrast not in (0.5, 3)


@pytest.mark.parametrize("side", [20, 60])
@pytest.mark.parametrize("skew", [0, 0.02])
def test_a_zero_diagonal_is_pivoted_around(side, skew):
    rng, matrix = np.random.default_rng(2), laplacian(side, side)
    matrix = matrix + skew * sparse.triu(matrix, 1) - sparse.diags_array(matrix.diagonal() * (1 - 3e-16))
    exact, factor = rng.standard_normal((3, side**2)), Factor.of(matrix)
    np.testing.assert_allclose(factor.solve(exact @ matrix.T), exact, atol=1e-8)
    np.testing.assert_allclose(factor.solve(exact @ matrix, transposed=True), exact, atol=1e-8)


@pytest.mark.parametrize("side", [20, 60])
def test_an_answer_does_not_depend_on_earlier_matrices(side):
    matrix, right = laplacian(side, side), np.ones((1, side**2))
    factor = Factor.of(matrix)
    data, first = factor.matrix.data.copy(), factor.solve(right)
    factor = Factor(symmetric_pattern(matrix))
    rng = np.random.default_rng(3)
    for other in (data * rng.random(len(data)), 0 * data, np.nan * data, np.ones(len(data)), 1e9 * data):
        factor.update(other)
        factor.solve(right)
        factor.update(data)
        np.testing.assert_array_equal(factor.solve(right), first)


@pytest.mark.parametrize("skew", [0, 0.3])
def test_the_partial_factorisation_gives_the_schur_complement(skew):
    matrix = laplacian(7, 7, 7)
    matrix = (matrix + skew * sparse.triu(matrix, 1)).tocsr()
    expected = np.linalg.inv(np.linalg.inv(matrix.toarray())[:49, :49])
    projection = sparse.random_array((49, 20), density=0.2, rng=0)
    partition = schur.Partition.of(matrix, np.arange(49), np.arange(49, 343), Factor.of(matrix[49:, 49:]))
    found = schur.schur_complement(partition, projection.tocsr())
    np.testing.assert_allclose(found, projection.T @ expected @ projection, atol=1e-10)
    if not schur.has_package("mumps"):
        pytest.skip("this PETSc has no MUMPS")
    np.testing.assert_allclose(schur._partial_factorisation(matrix, 49), expected, atol=1e-10)


def test_a_factorisation_that_lacks_memory_says_so():
    script = """
import resource, numpy as np
from scipy import sparse
from glpatch.common.errors import OutOfMemory
from glpatch.linalg.factor import Factor
line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(44, 44))
factor = Factor.of(sparse.kronsum(sparse.kronsum(line, line), line))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 100_000_000,) * 2)
try:
    factor.solve(np.ones((1, factor.size)))
except OutOfMemory as error:
    print(error)
"""
    assert "out of memory in the factorisation of 85,184 unknowns" in process("-c", script).stdout


@pytest.mark.parametrize(("unit", "contrast"), [(1, 1), (1e-60, 1), (1, 1e9)])
def test_factors_that_are_reused_give_all_digits_when_asked(unit, contrast):
    """Single precision serves the first matrix. It cannot hold the second, nor resolve the third."""
    matrix = laplacian(9, 30, 30)
    links = -sparse.triu(matrix, 1).tocsr()[4000:4900][:, 4000:4900]
    links = abs(links + links.T)
    stiff = sparse.block_diag([0 * sparse.eye_array(4000), sparse.diags_array(links.sum(axis=1)) - links])
    stiff.resize(matrix.shape)
    matrix = (unit * (matrix + (contrast - 1) * stiff)).tocsr()
    pattern = symmetric_pattern(matrix)
    factor = Factor(pattern, reused=True)
    factor.update(values_on(pattern, matrix))
    known = np.random.default_rng(3).random((2, matrix.shape[0])) * [[1], [1e-50]]
    right = known @ matrix
    for solve, error in [(factor.approximate, 1e-3), (factor.solve, 1e-12 * contrast)]:
        assert (np.abs(solve(right) - known).max(axis=1) <= error * known.max(axis=1)).all()


class TwoRoots:
    """x**2 = 4, whose negative root is not physical."""

    def prepare(self, fraction):
        pass

    def residual(self, unknowns):
        self.x = unknowns.copy()
        return unknowns**2 - 4

    def jacobian(self):
        return 2 * self.x

    def cold_start(self):
        return np.ones(1)

    def require_above(self, least):
        if self.x[0] < least:
            raise InputError("the conductivity is not positive")


def test_a_root_that_is_not_physical_does_not_hide_one_that_is():
    equations = TwoRoots()
    newton = Newton(sparse.eye_array(1, format="csr"))
    assert newton.solve(equations, -np.ones(1), 1.0) == pytest.approx(-2)
    assert newton.solve(
        equations, -np.ones(1), 1.0, validate=lambda: equations.require_above(0)
    ) == pytest.approx(2)
    with pytest.raises(InputError, match="not positive"):
        newton.solve(equations, -np.ones(1), 1.0, validate=lambda: equations.require_above(3))
