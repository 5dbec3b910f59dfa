"""Problems that are written in Python. docs/api.md is their manual."""

import hashlib
import time
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glpatch.chaos.laws import Variables
from glpatch.common.errors import InputError, concerning, suggestion
from glpatch.common.options import Options
from glpatch.common.signals import noting_signals
from glpatch.driver import run
from glpatch.fem.meshes import space_of
from glpatch.fem.script_copy import KeptPatch, make_room
from glpatch.fem.script_model import Part, script_model
from glpatch.fem.script_patch import constants_in, require_form, written_patch
from glpatch.mesh.space import space_on
from glpatch.model.foreign import ForeignPatch, Solver
from glpatch.model.model import Model
from glpatch.parallel.mpi import collectively, is_master
from glpatch.parallel.pool import Pool
from glpatch.parallel.worker import Worker
from glpatch.report.progress import Progress
from glpatch.report.summary import verdict
from glpatch.results.checkpoints import Files
from glpatch.results.result import Result
from glpatch.results.storage import Source
from glpatch.results.study import Study


class Problem:
    """A linear, deterministic global model, a(u, v) = L(v), to which patches are added.

    Create every mesh on `MPI.COMM_SELF`. The global mesh covers the patches too.

    Args:
        a: A bilinear UFL form, on scalar or vector Lagrange elements of degree 1 or 2.
        L: A linear form, or None for no load.
        bcs: DOLFINx Dirichlet conditions.
        variables: Independent chaospy distributions, by name.
        quantities: Linear forms by name, each applied to u outside the patches.
        title: For the summary and the report.
    """

    def __init__(
        self,
        a: Any,
        L: Any = None,
        *,
        bcs: Sequence[Any] = (),
        variables: Mapping[str, Any] | None = None,
        quantities: Mapping[str, Any] | None = None,
        title: str = "",
    ) -> None:
        if not hasattr(a, "integrals") or len(a.arguments()) != 2:
            raise InputError("a must be a bilinear UFL form. Put a patch where the problem is nonlinear")
        self._a, self._load, self._bcs, self._title = a, L, list(bcs), title
        self._quantities, self._variables = dict(quantities or {}), Variables.from_chaospy(variables or {})
        space = a.arguments()[0].ufl_function_space()
        self._components = space_of(space).components
        require_form("a", a, space, 2)
        linear = {f"quantity '{name}'": form for name, form in self._quantities.items()}
        linear |= {} if L is None else {"L": L}
        for what, form in linear.items():
            require_form(what, form, space, 1)
        self._parts: list[Part] = []
        self._kept: list[KeptPatch] = []
        self._uses = {_identity(c): "the domain" for f in [a, *linear.values()] for c in f.constants()}

    def add_patch(
        self,
        name: str,
        u: Any,
        residual: Any,
        *,
        parameters: Mapping[str, Any] | None = None,
        bcs: Sequence[Any] = (),
        quantities: Mapping[str, Any] | None = None,
    ) -> None:
        """Add a patch that DOLFINx solves. It inherits nothing from the domain.

        Args:
            name: Its name.
            u: Its unknown, a DOLFINx function on its own mesh.
            residual: A UFL form in `u` that is zero at the solution.
            parameters: By variable, the DOLFINx constant that takes its value, or a function to call with it.
            bcs: Its own Dirichlet conditions.
            quantities: UFL integrals by name. Those of one name add up, across patches and the domain.
        """
        with concerning(f"patch '{name}'"):
            parameters, quantities = dict(parameters or {}), dict(quantities or {})
            written = written_patch(u, residual, parameters, list(bcs), quantities)
            constants = constants_in(parameters)
            uses: dict[Any, str] = {}
            for thing, use in [(u, f"patch '{name}'"), *((c, f"'{key}'") for key, c in parameters.items())]:
                if (
                    earlier := uses.setdefault(_identity(thing), self._uses.get(_identity(thing), use))
                ) != use:
                    raise InputError(f"{use} needs a function or constant of its own; {earlier} has this one")
            make_room(self._kept)
            kept, space = KeptPatch(written, len(constants) == len(parameters)), space_of(u.function_space)
            self._add(
                Part(name, space, list(parameters), list(quantities), kept.build, written.dirichlet.fixed)
            )
            self._kept.append(kept)
            self._uses |= uses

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
            if not callable(solver) or isinstance(variables, str) or isinstance(quantities, str):
                raise InputError(
                    "solver must be callable, and variables and quantities must be lists of names"
                )
            space, names = space_on(points, cells, self._components), (list(variables), list(quantities))
            self._add(
                Part(
                    name,
                    space,
                    *names,
                    lambda coupling, _: ForeignPatch(
                        solver, coupling, space.components, names[0], space.size * field, names[1]
                    ),
                    has_field=field,
                    has_tangent=hasattr(solver, "tangent"),
                )
            )

    def _add(self, part: Part) -> None:
        if not isinstance(part.name, str) or part.name in ["", "outside", *(p.name for p in self._parts)]:
            raise InputError("it needs a name of its own, other than 'outside'")
        if part.space.components != self._components:
            raise InputError(f"its unknown has {part.space.components} components, not {self._components}")
        known = self._variables.basis.names
        for name in (name for name in part.variables if name not in known):
            raise InputError(f"'{name}' is not a variable of the problem. {suggestion(name, known)}")
        self._parts.append(part)

    def _model(self, fictitious: bool = False) -> Model:
        basis = self._variables.basis
        return script_model(self._a, self._load, self._bcs, self._quantities, self._parts, basis, fictitious)


def _identity(thing: Any) -> Any:
    """Tell DOLFINx's functions and constants apart, without keeping their meshes alive."""
    return (type(thing), thing.count()) if hasattr(thing, "ufl_shape") else thing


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

    def job(pool: Pool) -> Study:
        model = problem._model(fictitious=settings.method == "paper")
        pool.employ(Worker(model), send=False)
        with Progress(settings.tolerance, quiet) as progress:
            path, source = (
                None if output is None else Path(output),
                Source(problem._title, _fingerprint(model)),
            )
            files = Files(path, resume, source, settings, progress.say)
            return run(pool, model, problem._variables, settings, files, progress, started)

    with noting_signals():
        study = collectively(job, lambda: Worker(problem._model()))
    if study.record.shortfall and is_master():
        warnings.warn(verdict(study), stacklevel=2)
    return Result(study)


def _fingerprint(model: Model) -> str:
    """Digest the layout, the global model and the laws, to six digits. `run` tests the patches themselves."""
    patches = [(p.name, p.variables.tolist(), p.dofs.tolist(), p.outputs) for p in model.patches]
    digest = hashlib.sha256(repr((model.basis.names, patches, [q.name for q in model.quantities])).encode())
    for array in (
        model.matrix.diagonal(),
        model.load,
        model.fixed_values,
        *model.basis.values(model.basis.quantiles.T).T,
    ):
        digest.update((np.round(array / (np.abs(array).max() or 1), 6) + 0.0).tobytes())
        digest.update(f"{np.abs(array).max():.6e}".encode())
    return digest.hexdigest()
