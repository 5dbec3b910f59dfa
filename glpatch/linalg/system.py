"""A linear system with Dirichlet values on some of its unknowns."""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse import csgraph

from glpatch.common.errors import InputError, OutOfMemory, counted
from glpatch.common.memory import require_memory
from glpatch.linalg.block import Block, UnassembledBlock
from glpatch.linalg.complements import Complements
from glpatch.linalg.factor import Factor
from glpatch.linalg.rigid import Layout, unheld_motion
from glpatch.linalg.spread import Spread
from glpatch.linalg.strategy import Size, Strategy
from glpatch.mesh.unassembled import Matrix, Unassembled

__all__ = ["FixedSystem", "Strategy", "Unanchored", "rough_solution"]

_ROUNDING, _SCHUR_ROUNDING = 1e-14, 1e-10
"""The resistance to a motion, relative to a row, that assembly and that a Schur complement can leave."""
_SUSPECT, _SINGULAR = 2e13, 5e14
"""The condition numbers from which a Schur complement's rounding may be all that holds u, and assembly's."""
_PROBE_SLACK = 1e3
"""How far the true error of a known solution may pass multigrid's precision."""
_STALE = 1.5
"""Multigrid is set up again when a changed matrix takes this many times the iterations of the first."""
_WORKING_SHARE = 0.3
"""Of their size, the memory that it takes to make factors that go to disk."""
_GUESS = 1e-6
"""The precision of a first guess."""
_BY_SIZE = Strategy()


class Unanchored(InputError):
    """The global operator is singular."""


class FixedSystem:
    """A matrix, ready for many solves on the `free` unknowns, with Dirichlet `values` on the rest.

    A large one begins with multigrid. It is factored when the solves repay that, or if multigrid fails.

    Args:
        matrix: If it is `Unassembled`, the ranks assemble their own rows, and keep them for either solver.
        points: The nodes, as (nodes, dimension). They give multigrid its rotations and messages a place.
        components: Unknown number node * components + c is component c at a node.
        expected: About how many solves will follow, so that a factorisation that they repay comes first.
        complements: They are added to the matrix.

    Attributes:
        solves: The right-hand sides so far.
        rounding: The relative error that the matrix's own rounding may cause, if it has been factored.
    """

    def __init__(
        self,
        matrix: Matrix,
        load: np.ndarray,
        free: np.ndarray,
        values: np.ndarray,
        strategy: Strategy = _BY_SIZE,
        points: np.ndarray | None = None,
        components: int = 1,
        expected: int = 0,
        complements: Complements | None = None,
    ) -> None:
        self._free, self._values, self._given_load = free, values, load
        self._strategy, self._layout = strategy, Layout(free, points, components)
        self._solver: Factor | Spread | None = None
        self._assembled: Spread | None = None
        self._direct = True
        self._may_factor = True
        self._on_disk = False
        self.solves, self._expected, self.rounding = 0, expected, 0.0
        self._announced = self.description
        self.update(matrix, complements)

    @property
    def description(self) -> str:
        sharers = self._solver.sharers if isinstance(self._solver, Spread) else 1
        where = ", with its factors on disk" if self._direct and self._on_disk else ""
        return f"{'direct' if self._direct else 'multigrid'} on {counted(sharers, 'rank')}{where}"

    @property
    def is_factored(self) -> bool:
        return self._direct

    def update(self, matrix: Matrix, complements: Complements | None = None) -> None:
        """Change the matrix. Multigrid keeps its set-up if that still serves."""
        complements = complements or Complements(len(self._values))
        self._load = (self._given_load - matrix @ self._values - complements @ self._values)[self._free]
        if not len(self._free):
            return
        block, self._parts, self._size = _survey(
            matrix, complements, self._layout, self._strategy, self._assembled
        )
        if isinstance(block, Spread):
            self._assembled = block
        self._require_held(block, _ROUNDING)
        if self._strategy.prefers_factors(self._size, self._expected) and self._factor_if_it_fits(block):
            return
        if not (self._keep_multigrid(block) or self._start_multigrid(block)):
            self._factor(block)

    def solve(self, fluxes: np.ndarray, loaded: np.ndarray | float) -> np.ndarray:
        """Return the fields (systems, unknowns) for rows of fluxes, with a share of the load and data."""
        shares = np.broadcast_to(loaded, len(fluxes))
        fields, shape = np.empty(fluxes.shape), (len(fluxes), len(self._free))
        # Fresh memory costs a fifth of a back-substitution, so the loads borrow that of the fields.
        right = fields.reshape(-1)[: shape[0] * shape[1]].reshape(shape)
        for load, flux, share in zip(right, fluxes, shares, strict=True):
            np.negative(flux[self._free], out=load)
            if share:
                load += share * self._load
        solutions = self._solved(right, False, alike=bool(shares.all())) if right.size else right
        for field, solution, share in zip(fields, solutions, shares, strict=True):
            np.multiply(share, self._values, out=field)
            field[self._free] = solution  # by rows, which is several times faster than by columns
        return fields

    def adjoint(self, rows: np.ndarray) -> np.ndarray:
        """Return rows @ inverse: how each functional of the field responds to a load."""
        responses = np.zeros(rows.shape)
        if len(self._free) and len(rows):
            responses[:, self._free] = self._solved(rows.take(self._free, axis=1), True)
        return responses

    def _solved(self, right: np.ndarray, transposed: bool, alike: bool = False) -> np.ndarray:
        self.solves += len(right)
        self._expected = max(self._expected, self.solves)
        repaid = self._may_factor and self._strategy.prefers_factors(self._size, self._expected)
        if repaid and isinstance(self._solver, Spread) and not self._direct:
            self._factor_if_it_fits(self._assembled or self._solver.gathered())
        solutions = self._applied(right, transposed, alike)
        if isinstance(self._solver, Spread) and np.isnan(solutions).any() and np.isfinite(right).all():
            # `Factor` has further remedies.
            self._factor(self._assembled or self._solver.gathered(), alone=self._direct)
            solutions = self._applied(right, transposed)
        if self._announced != self.description:
            self._announced = self.description
            self._strategy.say(f"global solver: {self.description}")
        return solutions

    def _applied(self, right: np.ndarray, transposed: bool, alike: bool = False) -> np.ndarray:
        assert self._solver is not None
        if isinstance(self._solver, Spread):
            return self._solver.solve(right, transposed, self._strategy.precision, alike)
        return self._solver.solve(right, transposed)

    def _sharers(self, direct: bool) -> int:
        return self._assembled.sharers if self._assembled else self._strategy.sharers(self._size, direct)

    def _start_multigrid(self, block: Block | Spread) -> bool:
        """Set multigrid up, and say whether it works on this matrix."""
        self._solver, sharers = None, self._sharers(direct=False)
        try:
            levels = _spread(block, self._layout, self._strategy, sharers)
            levels.coarsen()
        except PETSc.Error:
            if sharers > 1:
                raise  # the other ranks may be anywhere in the set-up
            return False
        self._solver, self._direct = levels, False
        works = self._recovers_known_solution(block)
        self._first_iterations = self._solver.iterations
        return works

    def _keep_multigrid(self, block: Block | Spread) -> bool:
        if self._direct or not isinstance(self._solver, Spread):
            return False
        if isinstance(block, Block):
            self._solver.update(block)
        return (
            self._recovers_known_solution(block)
            and self._solver.iterations <= _STALE * self._first_iterations
        )

    def _recovers_known_solution(self, block: Block | Spread) -> bool:
        """Measure the true error, which a small residual hides if the matrix is singular or nearly so."""
        known, precision = np.random.default_rng(0).random(len(self._free)), self._strategy.precision
        found = self._applied((block @ known)[None], False)
        return bool(np.abs(found - known).max() <= _PROBE_SLACK * precision)

    def _factor_if_it_fits(self, block: Block | Spread) -> bool:
        if self._strategy.solver == "direct":
            self._factor(block)
        elif self._may_factor:
            try:
                self._factor(block)
            except OutOfMemory:
                self._may_factor = False
                if self._solver is None and not self._start_multigrid(block):
                    raise
        return self._may_factor

    def _factor(self, block: Block | Spread, alone: bool = False) -> None:
        shared = not alone and PETSc.Sys.hasExternalPackage("mumps")
        sharers = self._sharers(direct=True) if shared else 1
        self._on_disk = sharers == 1 and self._size.belongs_on_disk
        self._require_room(sharers)
        self._solver, self._direct = None, True
        if sharers > 1:
            factors = _spread(block, self._layout, self._strategy, sharers)
            factors.factor()
            self._solver = factors
        else:
            self._solver = Factor.of(
                block.gathered().matrix, self._free // self._layout.components, self._on_disk
            )
        condition = self._condition(block)
        if sharers > 1 and np.isnan(condition):  # only `Factor` can tell bad pivots from a singular matrix
            self._factor(block, alone=True)
            return
        self.rounding = condition * np.finfo(float).eps
        if not condition < _SUSPECT:
            self._require_held(block, _SCHUR_ROUNDING)
        if not condition < _SINGULAR:
            raise Unanchored(
                "nothing fixes u to within rounding, so the problem has no unique solution. A part may hang "
                "on a single node or edge, or on coefficients that are 1e14 times smaller than its own. A "
                "solid that is some thousands of times longer than it is thick bends too freely as well"
            )

    def _require_room(self, sharers: int) -> None:
        """Refuse a factorisation of which even half the estimate does not fit."""
        work, advice = "factoring the global model", 'Use more nodes, or global_solver = "multigrid"'
        if self._solver is not None and not self._direct:
            work, advice = f"multigrid does not converge, and {work}", "Use more nodes or a coarser mesh"
        share = _WORKING_SHARE if self._on_disk else 1 / sharers
        require_memory(share * self._size.memory / 2, work, advice)

    def _condition(self, block: Block | Spread) -> float:
        """Estimate the condition number by inverse iteration, which finds the mode of least energy."""
        diagonal = np.abs(block.facts.diagonal)
        mode = np.random.default_rng(0).random((1, len(diagonal)))
        for _ in range(2):
            mode = self._applied(diagonal * mode / np.abs(mode).max(), False)
            if not np.abs(mode).max() < _SINGULAR:
                break
        return float(np.abs(mode).max())

    def _require_held(self, block: Block | Spread, noise: float) -> None:
        if motion := _unheld(block, self._layout, self._parts, noise):
            remedy = (
                "Give every connected part a boundary with a value or a transfer condition, or a reaction"
            )
            if self._layout.turns:
                remedy = "Add a support that holds this rigid motion"
            raise Unanchored(f"nothing fixes u, so the problem has no unique solution: {motion}. {remedy}")


def _survey(
    matrix: Matrix,
    complements: Complements,
    layout: Layout,
    strategy: Strategy,
    earlier: Spread | None = None,
) -> tuple[Block | Spread, np.ndarray, Size]:
    """Return the block of the free unknowns, the label of each one's connected part, and its size.

    The ranks assemble a matrix that is not yet, in the place of any `earlier` one.
    """
    free = layout.unknowns
    block: Block | Spread
    if isinstance(matrix, Unassembled):
        matrix += complements.part(np.arange(complements.size), np.arange(complements.size))
        block = earlier or Spread(UnassembledBlock(matrix, free), layout, strategy.ranks, matrix.sharers)
        if earlier:
            earlier.update(UnassembledBlock(matrix, free))
        graph = matrix.graph(free)
    else:
        block = Block.of(matrix, free, complements)
        graph = block.matrix
    parts = _parts(graph, len(free))
    return block, parts, Size.of(graph, block.facts.lengths, parts, layout)


def _parts(graph: sparse.csr_array, unknowns: int) -> np.ndarray:
    """Label the connected parts. The strong test, which needs no transpose, settles the usual case."""
    labels = csgraph.connected_components(graph, connection="strong")[1][:unknowns]
    if (labels != labels[0]).any():
        labels = csgraph.connected_components(graph, connection="weak")[1][:unknowns]
    return np.unique(labels, return_inverse=True)[1]


def _unheld(block: Block | Spread, layout: Layout, parts: np.ndarray, noise: float) -> str | None:
    return unheld_motion(lambda motions: (block @ motions) / block.facts.sizes[:, None], layout, parts, noise)


def _spread(block: Block | Spread, layout: Layout, strategy: Strategy, sharers: int) -> Spread:
    """Deal a block out, unless the ranks have it already."""
    return block if isinstance(block, Spread) else Spread(block, layout, strategy.ranks, sharers)


def rough_solution(
    matrix: Matrix,
    load: np.ndarray,
    free: np.ndarray,
    values: np.ndarray,
    strategy: Strategy = _BY_SIZE,
    points: np.ndarray | None = None,
    components: int = 1,
) -> np.ndarray:
    """Return one solution as a first guess, factoring only if that is trivial or multigrid fails."""
    layout = Layout(free, points, components)
    if strategy.solver != "direct" and len(free):
        block, parts, size = _survey(matrix, Complements(len(values)), layout, strategy)
        if not size.trivial and not _unheld(block, layout, parts, _ROUNDING):
            solver = _spread(block, layout, strategy, strategy.sharers(size, direct=False))
            del block
            solver.coarsen()
            field = values.copy()
            field[free] = solver.solve((load - matrix @ values)[None, free], False, _GUESS)[0]
            if np.isfinite(field).all():
                return field
    quiet = replace(strategy, say=lambda _: None)
    system = FixedSystem(matrix, load, free, values, quiet, points, components)
    return system.solve(np.zeros((1, len(values))), 1.0)[0]
