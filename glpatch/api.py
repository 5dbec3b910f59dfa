"""Problems that are written in Python. docs/api.md is their manual."""

import hashlib
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glpatch.chaos.laws import Variables
from glpatch.common.arguments import by_name, flag, listed, names, numbers, typed, whole
from glpatch.common.errors import InputError, concerning, suggestion
from glpatch.common.options import Options
from glpatch.common.signals import noting_signals
from glpatch.common.text import printable
from glpatch.driver import run
from glpatch.fem.build import build
from glpatch.fem.from_ufl.cells import AllRanks, solving
from glpatch.fem.from_ufl.inputs import Parameters, Uses
from glpatch.fem.from_ufl.keeping import KeptPatch, make_room
from glpatch.fem.from_ufl.model import AddedPatch, specify
from glpatch.fem.from_ufl.quantities import Definition
from glpatch.fem.from_ufl.refinement import refined_model
from glpatch.fem.from_ufl.region import WrittenRegion
from glpatch.fem.from_ufl.tails import solvable
from glpatch.fem.specification import ExternalSolver
from glpatch.linalg.strategy import Strategy
from glpatch.mesh.mortar import Coupling
from glpatch.mesh.space import space_on
from glpatch.mesh.unassembled import diagonal
from glpatch.methods.mesh_error import mesh_errors, mesh_germs
from glpatch.methods.verify import Verification
from glpatch.methods.verify import verify as verified
from glpatch.model.foreign import ForeignPatch, Solver
from glpatch.model.model import Model
from glpatch.parallel.mpi import collectively, is_master
from glpatch.parallel.pool import Pool, SerialPool
from glpatch.parallel.worker import Worker
from glpatch.report.mesh_errors import mesh_remarks, mesh_table
from glpatch.report.progress import Progress
from glpatch.report.summary import aligned, verdict
from glpatch.results.checkpoints import Files
from glpatch.results.result import Result
from glpatch.results.storage import Source
from glpatch.results.study import Study


class Problem:
    """A linear global model, a(u, v) = L(v), to which patches are added.

    Create every mesh on `MPI.COMM_SELF`. The global mesh covers the patches too.

    Args:
        a: A bilinear UFL form, on scalar or vector Lagrange elements of degree 1 or 2.
        L: A linear form, or None for no load.
        bcs: DOLFINx Dirichlet conditions.
        variables: By name, chaospy distributions or fixed numbers. A tuple of names takes a joint one.
        parameters: By variable, the DOLFINx constant that takes its value, or a function to call with it.
        quantities: By name, a linear form that is applied to u outside the patches, or a dictionary.
        fields: By name, a scalar expression to map over the part, such as a stress.
        title: For the summary and the report.
    """

    def __init__(
        self,
        a: Any,
        L: Any = None,
        *,
        bcs: Sequence[Any] = (),
        variables: Any = None,
        parameters: Mapping[str, Any] | None = None,
        quantities: Mapping[str, Any] | None = None,
        fields: Mapping[str, Any] | None = None,
        title: str = "",
    ) -> None:
        self._title = typed("title", title, str, "text")
        self._laws = {} if variables is None else variables
        self._variables = Variables.from_chaospy(self._laws)
        self._known = {*self._variables.basis.names, *self._variables.basis.fixed}
        self._domain = WrittenRegion.domain(
            a,
            L,
            self._parameters(parameters),
            listed("bcs", bcs),
            by_name("quantities", quantities),
            by_name("fields", fields),
        )
        self._components = self._domain.u.function_space.dofmap.index_map_bs
        self._patches: dict[str, AddedPatch] = {}
        self._uses = Uses()
        self._uses.enter("the domain", self._domain.parameters, self._domain.constants)

    def add_patch(
        self,
        name: str,
        u: Any,
        residual: Any,
        *,
        parameters: Mapping[str, Any] | None = None,
        bcs: Sequence[Any] = (),
        quantities: Mapping[str, Any] | None = None,
        fields: Mapping[str, Any] | None = None,
        displacement: Any = None,
    ) -> None:
        """Add a patch that DOLFINx solves. It inherits no term or condition from the domain.

        Args:
            name: Its name.
            u: Its unknown, a DOLFINx function on its own mesh.
            residual: A UFL form in `u` that is zero at the solution.
            parameters: By variable, the DOLFINx constant that takes its value, or a function to call with it.
            bcs: Its own Dirichlet conditions.
            quantities: By name, a UFL integral or a dictionary. Those of one name join, across the regions.
            fields: By name, a scalar expression to map. Those of one name make one map.
            displacement: A UFL vector that moves its mesh. It is zero on the interface.
        """
        with concerning(owner := f"patch '{name}'"):
            own = self._parameters(parameters)
            written = WrittenRegion.patch(
                u,
                residual,
                own,
                listed("bcs", bcs),
                by_name("quantities", quantities),
                by_name("fields", fields),
                displacement,
            )
            written = replace(written, parameters=self._uses.inherited(own, written.constants))
            patch = AddedPatch.of(name, written)
            self._require_fit(patch)
            make_room(self._kept)
            self._uses.enter(owner, written.parameters, written.constants, u)
        self._patches[name] = patch

    def add_solver(
        self,
        name: str,
        solver: Solver,
        points: ArrayLike,
        cells: ArrayLike,
        *,
        variables: Sequence[str] = (),
        quantities: Sequence[str] = (),
        field: bool = True,
    ) -> None:
        """Add a patch that your own code solves.

        Args:
            name: Its name.
            solver: Called as solver(parameters, interface, trace); returns flux, field and quantities.
            points: Its mesh's nodes, as (points, dimension).
            cells: (cells, nodes), in VTK's order.
            variables: The names of those that it depends on.
            quantities: The names of those that it returns.
            field: Whether it returns u at `points`.
        """
        with concerning(f"patch '{name}'"):
            if not callable(solver):
                raise InputError("solver must be callable")
            variables = names("variables", variables)
            quantities = names("quantities", quantities)
            self._require_variables(variables)
            field = flag("field", field)
            fixed = {key: value for key, value in self._variables.basis.fixed.items() if key in variables}
            random = [key for key in variables if key not in fixed]
            given = _with_fixed(solver, fixed)
            space = space_on(numbers("points", points), numbers("cells", cells), self._components)

            def build_solver(coupling: Coupling) -> ForeignPatch:
                return ForeignPatch(given, coupling, space.components, random, space.size * field, quantities)

            external = ExternalSolver(build_solver, has_field=field, has_tangent=hasattr(solver, "tangent"))
            patch = AddedPatch(
                name, space, random, dict.fromkeys(quantities, Definition(integral=...)), external
            )
            self._require_fit(patch)
        self._patches[name] = patch

    @property
    def _kept(self) -> list[KeptPatch]:
        return [patch.source for patch in self._patches.values() if isinstance(patch.source, KeptPatch)]

    def _parameters(self, given: Any) -> Parameters:
        self._require_variables(given := by_name("parameters", given))
        return Parameters.checked(given, self._variables.basis.fixed)

    def _require_variables(self, wanted: Iterable[str]) -> None:
        for name in (name for name in wanted if name not in self._known):
            raise InputError(
                f"'{name}' is not a variable of the problem. {suggestion(name, sorted(self._known))}"
            )

    def _require_fit(self, patch: AddedPatch) -> None:
        if not isinstance(patch.name, str) or patch.name in ("", "outside") or patch.name in self._patches:
            raise InputError("it needs a name of its own, other than 'outside'")
        if patch.space.components != self._components:
            raise InputError(f"its unknown has {patch.space.components} components, not {self._components}")

    def _model(self, fictitious: bool = False, strategy: Strategy | None = None) -> Model:
        specification = specify(self._domain, list(self._patches.values()), self._variables.basis)
        return build(specification, fictitious, strategy)

    def _solvable(self, model: Model) -> tuple[Model, Variables]:
        """Cut off the far tails in which the problem has no solution."""
        basis = self._variables.basis
        if np.isfinite(basis.lower).all() and np.isfinite(basis.upper).all():
            return model, self._variables
        sensitive = [i for i, patch in enumerate(self._patches.values()) if patch.random_tangent]
        variables = Variables.from_chaospy(self._laws, solvable(model, sensitive))
        return replace(model, basis=variables.basis, notes=model.notes + variables.notes), variables


def _with_fixed(solver: Solver, fixed: Mapping[str, float]) -> Solver:
    """Give a solver, and its tangent if it has one, the fixed variables beside the random ones."""
    if not fixed:
        return solver

    def given(parameters: dict[str, float], *arguments: np.ndarray) -> Any:
        return solver({**fixed, **parameters}, *arguments)

    if hasattr(solver, "tangent"):
        given.tangent = _with_fixed(solver.tangent, fixed)  # type: ignore[attr-defined]
    return given  # type: ignore[return-value]


def solve(
    problem: Problem,
    output: str | PathLike[str] | None = None,
    *,
    resume: bool = False,
    quiet: bool = False,
    **options: Any,
) -> Result:
    """Solve a problem. Under `mpiexec`, call it on every rank; each gets the result.

    Args:
        problem: What to solve.
        output: Where to save the result and its checkpoints.
        resume: Reuse the solves of a checkpoint or a finished run there.
        quiet: Print nothing.
        options: The keys of a case file's [solver] table, such as `tolerance` and `method`.
    """
    started = time.perf_counter()
    settings = Options.checked(options)
    if settings.patches == "auto":
        raise InputError('patches = "auto" needs a case file, since a Problem\'s domain is a linear form')
    typed("problem", problem, Problem, "a glpatch.Problem")
    path = None if output is None else Path(typed("output", output, (str, PathLike), "a file's name"))
    resume = flag("resume", resume)
    quiet = flag("quiet", quiet)

    def job(pool: Pool) -> Study:
        model = problem._model(settings.method == "paper", Strategy.of(settings, pool))
        source = Source(
            problem._title,
            _fingerprint(model),
            quantities=repr([q.name for q in model.quantities]),
            fixed=model.basis.fixed,
        )
        model, variables = problem._solvable(model)
        pool.employ(Worker(model, settings.petsc_options), send=False)
        with Progress(settings.tolerance, quiet) as progress:
            files = Files(path, resume, source, settings, progress.say)
            return run(pool, model, variables, settings, files, progress, started)

    def worker() -> Worker:
        return Worker(problem._model(strategy=Strategy.of(settings, AllRanks())), settings.petsc_options)

    with noting_signals(), solving(problem._domain):
        study = collectively(job, worker)
    if study.record.shortfall and is_master():
        warnings.warn(verdict(study), stacklevel=2)
    return Result(study)


def _fingerprint(model: Model) -> str:
    """Digest the layout and the global model, to six digits. A resume tries the patches themselves."""
    patches = [(p.name, p.dofs.tolist(), p.field.stop) for p in model.patches]
    digest = hashlib.sha256(repr((patches, model.basis.fixed)).encode())
    for array in (diagonal(model.operator), model.load, model.fixed_values):
        digest.update((np.round(array / (np.abs(array).max() or 1), 6) + 0.0).tobytes())
        digest.update(f"{np.abs(array).max():.6e}".encode())
    return digest.hexdigest()


def verify(
    problem: Problem,
    result: Result,
    *,
    samples: int | None = None,
    seed: int = 0,
    quiet: bool = False,
    mesh: bool = False,
) -> Verification:
    """Measure a result's true error by monolithic solves. Under `mpiexec`, call it on every rank.

    Args:
        problem: What was solved.
        result: Its solution.
        samples: How many to solve. By default 32, or 4 with `mesh`.
        seed: Chooses them.
        quiet: Print nothing.
        mesh: Estimate the meshes' own error instead, by solving on finer ones.

    Returns:
        `holds`, the relative `errors` by region, and the absolute `quantity_errors` by name. With `mesh`,
        `errors` has the one entry "u", and `holds` says that u and every quantity converge.
    """
    typed("problem", problem, Problem, "a glpatch.Problem")
    study = typed("result", result, Result, "a glpatch.Result")._study
    mesh = flag("mesh", mesh)
    count = (4 if mesh else 32) if samples is None else whole("samples", samples)
    seed = whole("seed", seed)
    quiet = flag("quiet", quiet)

    def job(pool: Pool) -> Verification:
        model, variables = problem._solvable(problem._model())
        _require_result_of(model, study)
        if mesh:
            found = _mesh_verification(problem, model, study, count, seed)
        else:
            pool.employ(Worker(model), send=False)
            found = verified(pool, model, variables, study, count, seed)
        if not quiet:
            print(printable("\n".join([*aligned(found.rows), found.verdict])))
        return found

    return collectively(job, lambda: Worker(problem._model()))


def _mesh_verification(problem: Problem, model: Model, study: Study, samples: int, seed: int) -> Verification:
    """Estimate the meshes' error. The finer forms cannot be sent to other ranks, so this one solves alone."""
    refined = partial(refined_model, problem._domain, list(problem._patches.values()), model.basis)
    errors = mesh_errors(SerialPool(), model, refined, study, mesh_germs(model.basis, samples, seed))
    study.supplement.mesh_errors = errors
    rows = mesh_table(study)[0]
    faceted = any(region.space.grid.degree == 1 for region in study.regions)
    return Verification(
        holds=all(error.converges for error in errors),
        errors={"u": errors[0].error},
        quantity_errors={error.quantity: error.error for error in errors if error.quantity is not None},
        rows=rows,
        verdict="\n".join(mesh_remarks(study, faceted)),
    )


def _require_result_of(model: Model, study: Study) -> None:
    sizes = [model.space.size, *(patch.space.size for patch in model.patches)]
    for what, ours, its in [
        ("variables", model.basis.names, study.variables),
        ("quantities", [part.name for part in model.quantities], list(study.answers)),
        ("patches", [patch.name for patch in model.patches], [region.name for region in study.regions[1:]]),
        ("meshes", sizes, [region.space.size for region in study.regions]),
    ]:
        if ours != its:
            raise InputError(f"the result is not of this problem: their {what} differ")
