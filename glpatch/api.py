"""Problems that are written in Python. docs/api.md is their manual."""

import hashlib
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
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
from glpatch.fem.meshes import space_of
from glpatch.fem.script_copy import KeptPatch, make_room
from glpatch.fem.script_domain import WrittenDomain
from glpatch.fem.script_inputs import Parameters, Uses
from glpatch.fem.script_model import Part, script_model
from glpatch.fem.script_patch import WrittenPatch
from glpatch.fem.script_quantities import Definition
from glpatch.fem.script_tails import solvable
from glpatch.mesh.space import space_on
from glpatch.methods.verify import Verification
from glpatch.methods.verify import verify as verified
from glpatch.model.foreign import ForeignPatch, Solver
from glpatch.model.model import Model
from glpatch.parallel.mpi import collectively, is_master
from glpatch.parallel.pool import Pool
from glpatch.parallel.worker import Worker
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
        title: str = "",
    ) -> None:
        self._title = typed("title", title, str, "text")
        self._laws = {} if variables is None else variables
        self._variables = Variables.from_chaospy(self._laws)
        self._known = {*self._variables.basis.names, *self._variables.basis.fixed}
        self._domain = WrittenDomain.checked(
            a, L, self._parameters(parameters), listed("bcs", bcs), by_name("quantities", quantities)
        )
        self._parts: dict[str, Part] = {}
        self._kept: list[KeptPatch] = []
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
            displacement: A UFL vector that moves its mesh. It is zero on the interface.
        """
        with concerning(owner := f"patch '{name}'"):
            own, quantities = self._parameters(parameters), by_name("quantities", quantities)
            written = WrittenPatch.checked(u, residual, own, listed("bcs", bcs), quantities, displacement)
            written = replace(written, parameters=self._uses.inherited(own, written.constants))
            kept = KeptPatch(written)
            part = Part(
                name,
                space_of(u.function_space),
                written.parameters.variables,
                {key: each.without_ufl() for key, each in written.quantities.items()},
                build=lambda *arguments: kept.written().build(*arguments),
                readings=lambda *arguments: kept.written().readings(*arguments),
                fixed=written.dirichlet.fixed,
                random_tangent=written.in_tangent(),
            )
            self._require_fit(part)
            make_room(self._kept)
            self._uses.enter(owner, written.parameters, written.constants, u)
        self._parts[name] = part
        self._kept.append(kept)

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
            variables, quantities = names("variables", variables), names("quantities", quantities)
            self._require_variables(variables)
            field = flag("field", field)
            fixed = {key: value for key, value in self._variables.basis.fixed.items() if key in variables}
            random, given = [key for key in variables if key not in fixed], _with_fixed(solver, fixed)
            part = Part(
                name,
                space_on(numbers("points", points), numbers("cells", cells), self._domain.space.components),
                random,
                dict.fromkeys(quantities, Definition(integral=...)),
                build=lambda space, coupling, *_: ForeignPatch(
                    given, coupling, space.components, random, space.size * field, quantities
                ),
                has_field=field,
                has_tangent=hasattr(solver, "tangent"),
            )
            self._require_fit(part)
        self._parts[name] = part

    def _parameters(self, given: Any) -> Parameters:
        self._require_variables(given := by_name("parameters", given))
        return Parameters.checked(given, self._variables.basis.fixed)

    def _require_variables(self, wanted: Iterable[str]) -> None:
        for name in (name for name in wanted if name not in self._known):
            raise InputError(
                f"'{name}' is not a variable of the problem. {suggestion(name, sorted(self._known))}"
            )

    def _require_fit(self, part: Part) -> None:
        if not isinstance(part.name, str) or part.name in ("", "outside") or part.name in self._parts:
            raise InputError("it needs a name of its own, other than 'outside'")
        if part.space.components != (components := self._domain.space.components):
            raise InputError(f"its unknown has {part.space.components} components, not {components}")

    def _model(self, fictitious: bool = False) -> Model:
        return script_model(self._domain, list(self._parts.values()), self._variables.basis, fictitious)

    def _solvable(self, model: Model) -> tuple[Model, Variables]:
        """Cut off the far tails in which the problem has no solution."""
        basis = self._variables.basis
        if np.isfinite(basis.lower).all() and np.isfinite(basis.upper).all():
            return model, self._variables
        sensitive = [i for i, part in enumerate(self._parts.values()) if part.random_tangent]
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
    started, settings = time.perf_counter(), Options.checked(options)
    typed("problem", problem, Problem, "a glpatch.Problem")
    path = None if output is None else Path(typed("output", output, (str, PathLike), "a file's name"))
    resume, quiet = flag("resume", resume), flag("quiet", quiet)

    def job(pool: Pool) -> Study:
        model = problem._model(fictitious=settings.method == "paper")
        source = Source(
            problem._title, _fingerprint(model), quantities=repr([q.name for q in model.quantities])
        )
        model, variables = problem._solvable(model)
        pool.employ(Worker(model, settings.petsc_options), send=False)
        with Progress(settings.tolerance, quiet) as progress:
            files = Files(path, resume, source, settings, progress.say)
            return run(pool, model, variables, settings, files, progress, started)

    with noting_signals():
        study = collectively(job, lambda: Worker(problem._model(), settings.petsc_options))
    if study.record.shortfall and is_master():
        warnings.warn(verdict(study), stacklevel=2)
    return Result(study)


def _fingerprint(model: Model) -> str:
    """Digest the layout and the global model, to six digits. A resume tries the patches themselves."""
    patches = [(p.name, p.dofs.tolist(), p.field.stop) for p in model.patches]
    digest = hashlib.sha256(repr((patches, model.basis.fixed)).encode())
    for array in (model.matrix.diagonal(), model.load, model.fixed_values):
        digest.update((np.round(array / (np.abs(array).max() or 1), 6) + 0.0).tobytes())
        digest.update(f"{np.abs(array).max():.6e}".encode())
    return digest.hexdigest()


def verify(
    problem: Problem, result: Result, *, samples: int = 32, seed: int = 0, quiet: bool = False
) -> Verification:
    """Measure a result's true error by solving its problem whole. Under `mpiexec`, call it on every rank.

    Returns:
        `holds`, the relative `errors` by region, and the absolute `quantity_errors` by name.
    """
    typed("problem", problem, Problem, "a glpatch.Problem")
    study = typed("result", result, Result, "a glpatch.Result")._study
    samples, seed, quiet = whole("samples", samples), whole("seed", seed), flag("quiet", quiet)

    def job(pool: Pool) -> Verification:
        model, variables = problem._solvable(problem._model())
        _require_result_of(model, study)
        pool.employ(Worker(model), send=False)
        found = verified(pool, model, variables, study, samples, seed)
        if not quiet:
            print(printable("\n".join([*aligned(found.rows), found.verdict])))
        return found

    return collectively(job, lambda: Worker(problem._model()))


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
