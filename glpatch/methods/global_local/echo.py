"""How much of a patch's own flux comes back to it through the global model.

A patch that is much softer than its stand-in has an echo near 1. Its errors are then amplified by
1 / (1 - echo), although each step of the iteration is small and its fit looks good.
"""

from collections.abc import Sequence

import numpy as np

from glpatch.methods.global_local import tuning
from glpatch.methods.global_local.local import LocalProblem
from glpatch.methods.global_local.local_step import LocalStep, Solved
from glpatch.parallel.scheduler import Job


def echoes(local: LocalStep, samples: Sequence[Solved]) -> list[float]:
    """Measure each patch's echo at the sample whose flux departs most from its current remainder's mean."""
    global_model, jobs = local.global_model, []
    for batch in global_model.batches(len(samples)):
        problems = local.problems[batch]
        loads, chosen = np.zeros((len(problems), local.model.space.size)), []
        for load, problem, solved in zip(loads, problems, samples[batch], strict=True):
            patch = problem.patch
            fluxes = (solved.remainders - local.remainders[problem.number].mean)[:, patch.flux]
            effects = np.linalg.norm(local.measure.of_fluxes(problem.number, fluxes), axis=1)
            row = int(np.argmax(effects * (solved.weights > tuning.TAIL_WEIGHT)))
            load[patch.dofs] = fluxes[row] * ~local.model.fixed[patch.dofs]
            chosen.append((solved, row, effects[row]))
        with local.scheduler.timing("global solves"):
            fields = global_model.solve(loads, loaded=0.0)
        for field, problem, choice in zip(fields, problems, chosen, strict=True):
            jobs.append(_echo(local, problem, *choice, field[problem.patch.dofs]))
    return local.scheduler.run(jobs)


def _echo(
    local: LocalStep, problem: LocalProblem, solved: Solved, row: int, effect: float, move: np.ndarray
) -> Job[float]:
    """Move a sample's trace a little as its own flux would, and compare the new flux with that one."""
    relative = np.abs(move).max(initial=0) / local.measure.sizes[problem.number + 1]
    if relative <= tuning.SILENT or not effect:
        return 0.0
    scale, rows = tuning.ECHO_MOVE / relative, slice(row, row + 1)
    before = solved.remainders[rows]
    after = yield from problem.solve(solved.germs[rows], solved.incoming[rows] + scale * move, before)
    change = local.measure.of_fluxes(problem.number, (after - before)[:, problem.patch.flux])
    return float(np.linalg.norm(change) / (scale * effect))
