"""A case file's patch: a picklable specification that any rank can build."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from glpatch.case.boundaries import Placed
from glpatch.case.equation import Equation
from glpatch.case.expressions import AXES, UNKNOWN, Node, number
from glpatch.common.errors import InputError, place
from glpatch.fem.compiling import compiled_expression, evaluator
from glpatch.fem.meshes import make_function_space
from glpatch.fem.patch import FormPatch, Physics
from glpatch.fem.weak_form import WeakForm
from glpatch.mesh.elements import lagrange
from glpatch.mesh.grid import Grid
from glpatch.mesh.mortar import Coupling
from glpatch.mesh.space import Space


@dataclass(frozen=True)
class RandomField:
    """mean + (the variables `names`) @ modes, at the nodes."""

    names: list[str]
    mean: float
    modes: np.ndarray


@dataclass(frozen=True)
class Share:
    """A patch's share of a quantity: the sum of the parts that are set.

    Attributes:
        integrand: Integrated over the patch, then divided by the integral of `divisor` if set.
        maximum: Maximised over the nodes of every cell.
        facets: The flux and transfer conditions are integrated over these.
        on_field: Weights of the unknowns.
        on_residual: Weights of the assembled residual, which is the flux through a Dirichlet boundary.
    """

    integrand: Node | None = None
    divisor: Node | None = None
    maximum: Node | None = None
    facets: np.ndarray | None = None
    on_field: np.ndarray | None = None
    on_residual: np.ndarray | None = None

    def nodes(self) -> list[Node]:
        return [node for node in (self.integrand, self.divisor, self.maximum) if node]


@dataclass
class Specification:
    """Calling it builds the patch. `grid` is as read, and `space` as DOLFINx renumbers it."""

    grid: Grid
    space: Space
    equation: Equation
    conditions: list[Placed]
    coupling: Coupling
    fields: dict[str, RandomField]
    shares: dict[int, Share] = field(default_factory=dict)
    groups: dict[str, np.ndarray] = field(default_factory=dict)
    nominal: dict[str, float] = field(default_factory=dict)
    """The patch's variables in order, with their medians."""

    def nodes(self) -> list[Node]:
        """List every expression that the patch evaluates."""
        nodes = [node for key, node in self.equation.nodes() if key != "boundary"]
        nodes += [node for c, _ in self.conditions for node in (c.value, c.flux) if node]
        return nodes + [node for share in self.shares.values() for node in share.nodes()]

    def named(self, values: np.ndarray) -> dict[str, float | np.ndarray]:
        """Name the variables' values, and add the random fields that they give."""
        names = dict(zip(self.nominal, values, strict=True))
        return names | {
            n: f.mean + np.array([names[v] for v in f.names]) @ f.modes for n, f in self.fields.items()
        }

    def void(self) -> np.ndarray:
        """Mark the cells that lie wholly in the level set's hole at the nominal point."""
        if not self.equation.hole:
            return np.zeros(len(self.space.dofmap), dtype=bool)
        names = self.named(np.array(list(self.nominal.values()))) | dict(
            zip(AXES, self.space.coordinates.T, strict=False)
        )
        return (self.equation.hole.evaluate(names)[self.space.dofmap] < 0).all(axis=1)

    def __call__(self) -> FormPatch:
        function_space = make_function_space(self.grid, self.space.degree)
        form = WeakForm(function_space, self.space, self.equation, self.conditions, self.groups, self.fields)
        residual, negative_volume = form.residual(), evaluator(form.negative_volume())
        quantities = [self._quantity(form, share) for share in self.shares.values()]
        needs_u = any(node.names & UNKNOWN for row in self.equation.diffusion for node in row)
        move = self._mover(form) if self.equation.displacement else None

        def require_positive() -> None:
            if negative_volume() > 0:
                raise InputError(
                    "the diffusion is not positive. Choose a law or an expression that keeps it so"
                )

        def update(values: np.ndarray) -> np.ndarray:
            form.symbols.update(self.named(values))
            if move:
                move()
            if self.equation.hole and form.symbols.at_nodes(self.equation.hole, self.coupling.fine).min() < 0:
                raise InputError("the hole reaches the interface; make the patch larger")
            if not needs_u:
                require_positive()
            return form.fixed_values()

        physics = Physics(
            form.u, residual, form.fixed, update, quantities, require_positive if needs_u else lambda: None
        )
        return FormPatch(physics, self.coupling, np.array(list(self.nominal.values())))

    def _mover(self, form: WeakForm) -> Callable[[], None]:
        """Return a function that moves the mesh's points by the current displacement."""
        grid, space = self.space.grid, self.space
        reference = lagrange(grid.shape, grid.degree).points
        _, first = np.unique(grid.cells, return_index=True)
        to_points = space.shapes(first // len(reference), reference[first % len(reference)])
        unmoved = grid.determinants(reference)
        tolerance = 1e-3 * grid.volumes.mean() ** (1 / grid.dimension)

        def move() -> None:
            shift = np.stack([form.symbols.at_nodes(node) for node in self.equation.displacement], axis=1)
            slip = np.abs(shift[self.coupling.fine]).max(axis=1)
            if slip.max() > tolerance:
                where = place(space.coordinates[self.coupling.fine[slip.argmax()]])
                raise InputError(
                    f"the displacement must be zero on the interface, but is {slip.max():.3g} at {where}"
                )
            shift[self.coupling.fine] = 0
            points = grid.points + to_points @ shift
            ratio = (grid.determinants(reference, points) / unmoved).min(axis=1)
            if ratio.min() <= 1e-9:
                raise InputError(
                    f"the displacement leaves an inverted cell at {place(grid.centroids[ratio.argmin()])}"
                )
            form.symbols.mesh.geometry.x[:, : grid.dimension] = points

        return move

    def _quantity(self, form: WeakForm, share: Share) -> Callable[[np.ndarray, np.ndarray], float]:
        if share.maximum:
            points = lagrange(self.grid.shape, self.space.degree).points
            expression = compiled_expression(
                form.symbols(share.maximum) + form.symbols(number(0)) * form.u, points
            )
            cells = np.flatnonzero(~self.void()).astype(np.int32)
            return lambda *_: float(expression.eval(form.symbols.mesh, cells).max())
        functional = form.integral(share.integrand) if share.integrand else None
        if share.facets is not None:
            functional = form.inflow(within=share.facets)
        integral = evaluator(functional) if functional is not None else lambda: 0.0
        divisor = evaluator(form.integral(share.divisor)) if share.divisor else lambda: 1.0

        def quantity(u: np.ndarray, residual: np.ndarray) -> float:
            sums = [
                weights @ v
                for weights, v in [(share.on_field, u), (share.on_residual, residual)]
                if weights is not None
            ]
            return integral() / divisor() + sum(sums)

        return quantity
