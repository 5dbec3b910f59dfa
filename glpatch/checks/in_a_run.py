"""The checks at the start of a run, which use its own nominal solve."""

import time
from dataclasses import replace

from glpatch.checks.load_cases import governing_cases
from glpatch.checks.review import review_cases, review_model, solve_and_review
from glpatch.common.errors import InputError, SolveError
from glpatch.methods.case_solvers import CaseSolvers
from glpatch.methods.setting import Setting
from glpatch.results.review import Review


def review_run(setting: Setting) -> Review:
    """Check the model of a run that is set up. All the time that this takes is recorded as "checks"."""
    seconds = setting.scheduler.seconds
    before = dict(seconds)
    started = time.perf_counter()
    review = _review(setting)
    seconds.clear()
    seconds.update(before, checks=time.perf_counter() - started)
    return review


def _review(setting: Setting) -> Review:
    coupled = setting.coupled
    if isinstance(coupled, CaseSolvers):
        return review_cases(coupled, governing_cases(coupled))
    if coupled.nominal is not None:
        return review_model(coupled.global_model, setting.scheduler, coupled.nominal, coupled.states)
    try:  # the published method has neither a nominal solve nor the patches' tangents
        patches = [replace(patch, multipliers=0) for patch in setting.model.patches]
        model = replace(setting.model, operator=setting.model.matrix, patches=patches, notes=[])
        return solve_and_review(model, setting.options.model_copy(update={"global_ranks": None}))
    except (InputError, SolveError) as error:
        return Review(notes=[f"the model was not checked at its medians: {error}"])
