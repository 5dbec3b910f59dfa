"""The paper's computations. Each runs in a process of its own, and returns plain data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import glpatch
from glpatch.case.reading import read_case
from glpatch.chaos.laws import Variables
from glpatch.chaos.published import PublishedFit
from glpatch.chaos.terms import Term, degrees
from glpatch.cli import main
from glpatch.common.options import Options
from glpatch.fem.from_case.model import build_model
from glpatch.methods.loop import ValidationLoop
from glpatch.methods.paper.iteration import PublishedIteration
from glpatch.methods.references import solve_whole
from glpatch.methods.table import make_solver
from glpatch.model.model import Model
from glpatch.model.whole import WholeLayout
from glpatch.parallel.journal import Journal
from glpatch.parallel.pool import SerialPool
from glpatch.parallel.scheduler import Job, Scheduler
from glpatch.parallel.worker import Request, Worker

_EXAMPLES = Path(glpatch.__file__).parent / "examples"


def solve(name: str, output: Path, *flags: str) -> None:
    if main(["run", str(_EXAMPLES / f"paper_{name}.toml"), "-o", str(output), *flags]):
        raise SystemExit(f"the {name} case failed")


def _prepared(name: str, options: Options) -> tuple[Model, Variables, Scheduler]:
    model, variables = build_model(read_case(_EXAMPLES / f"paper_{name}.toml"), fictitious=True)
    (pool := SerialPool()).employ(Worker(model), send=False)
    return model, variables, Scheduler(pool, len(model.patches), Journal(), options, lambda: None)


def _table(outside: list[Term], patches: Sequence[Sequence[list[Term]]]) -> dict[str, Any]:
    bases = {"U": outside}
    for number, (field, flux) in enumerate(patches, 1):
        bases |= {f"w{number}": field, f"lambda{number}": flux}
    return {
        name: {"degrees": degrees(terms, 16).toarray().max(axis=0).tolist(), "terms": len(terms)}
        for name, terms in bases.items()
    }


def iterate(name: str, reference: Path, threshold: float, relaxation: str, iterations: int) -> dict[str, Any]:
    """Run the published method, with the paper's error after every global step."""
    options = Options.checked({"method": "paper", "relaxation": relaxation, "iterations": iterations})
    model, variables, scheduler = _prepared(name, options)
    region, nodes = glpatch.load(reference)._study.regions[0], np.flatnonzero(model.space.weights)
    exact, errors = region.observed(sparse.eye_array(model.space.size, format="csr")[nodes]), []

    class Watched(PublishedIteration):
        def local_step(self) -> None:
            field = self.unchecked().regions[0].field
            assert field is not None
            misfit = exact - field.observed(sparse.eye_array(model.space.size, format="csr")[nodes])
            errors.append(float(np.sqrt(misfit.inner(misfit) / exact.inner(exact))))
            super().local_step()

    setting = make_solver(model, variables, scheduler, options, lambda _: None).setting
    local = Watched(setting)
    outcome = ValidationLoop(local, setting).solve(threshold)
    return {
        "error": errors,
        "rho": [step.relaxation for step in outcome.history],
        "samples_patch4": [step.samples[3] for step in outcome.history],
        "terms_w4": [step.terms[3] for step in outcome.history],
        "terms_lambda4": [step.flux_terms[3] for step in outcome.history],
        "basis": _table(local.iterate.terms, local.bases),
    }


def fit_whole(name: str, reference: Path, threshold: float) -> dict[str, Any]:
    """Fit solutions of the whole problem by Algorithm 2, which is how the paper made its reference."""
    model, variables, scheduler = _prepared(name, options := Options())
    regions, layout = glpatch.load(reference)._study.regions, WholeLayout(model)

    def sample(germs: np.ndarray) -> Job[np.ndarray]:
        whole = yield from solve_whole(
            model, germs, np.hstack([r.realise(model.basis, germs) for r in regions])
        )
        values, parts = model.basis.values(germs), [whole[:, model.free]]
        for i, (patch, field) in enumerate(zip(model.patches, layout.regions[1:], strict=True)):
            outputs = yield Request(i, values[:, patch.variables], whole[:, patch.dofs], whole[:, field])
            parts += [outputs[:, patch.field], outputs[:, patch.multiplier]]
        return np.hstack(parts)

    ends = np.cumsum([0, len(model.free), *(n for p in model.patches for n in (p.space.size, p.multipliers))])
    fit = PublishedFit(variables, np.random.default_rng(0), options, threshold)
    outside, *local = scheduler.run([fit.run(sample, list(map(slice, ends[:-1], ends[1:])))])[0]
    return {
        "basis": _table(outside, list(zip(local[::2], local[1::2], strict=True))),
        "samples": len(fit.germs),
    }
