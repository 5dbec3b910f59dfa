"""Running a method, and what takes its place where no expansion can exist."""

from collections.abc import Callable, Sequence

from glpatch.chaos.strata import MOST_STRATA
from glpatch.common.errors import InputError, NoSolution, SolveError
from glpatch.methods.outcome import Outcome
from glpatch.methods.small_sample import FOR_MOMENTS, SmallSample, is_often_unsolvable
from glpatch.methods.table import Solver


def solve_or_sample(solver: Solver, tolerances: Sequence[float], say: Callable[[str], None]) -> Outcome:
    """Solve to each tolerance in turn. Where no expansion can exist, fall back on a small sample."""
    setting = solver.setting

    def sampled(reason: str) -> Outcome:
        setting.model.notes.append(
            f"{reason}. So the moments come from samples, and the limits from true solves"
        )
        say(f"note: {setting.model.notes[-1]}")
        return SmallSample(setting, FOR_MOMENTS).solve(tolerances[-1])

    basis = setting.variables.basis
    if basis.steps and not basis.pieces and setting.options.method in ("global-local", "monolithic"):
        return sampled(f"the discrete variables and switches make more than {MOST_STRATA} cases")
    may_fall_back = (
        setting.options.unsolvable == "failure" and len(basis) and not isinstance(solver, SmallSample)
    )
    if may_fall_back and is_often_unsolvable(setting):
        return sampled("some samples have no solution, and no expansion holds across them")
    try:
        for tolerance in tolerances:
            if (outcome := solver.solve(tolerance)).shortfall:
                break
    except (SolveError, InputError) as error:
        if may_fall_back:
            return sampled("a sample could not be solved, and no expansion holds across such ones")
        if isinstance(error, NoSolution):
            raise NoSolution(
                f'{error}. To count that as a failure, set unsolvable = "failure" in [solver]'
            ) from None
        raise
    return outcome
