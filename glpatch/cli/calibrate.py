"""`glpatch calibrate`: update a result with noisy readings."""

from pathlib import Path

import glpatch.fem.from_case.forms  # noqa: F401 - workers need it, and the DOLFINx wheel must load before MPI starts
from glpatch.common.authorship import not_ours, require_ours
from glpatch.common.errors import InputError
from glpatch.common.files import require_writable
from glpatch.common.lock import locked
from glpatch.parallel.mpi import collectively
from glpatch.parallel.pool import Pool

# Only rank 0 runs the job below. Its imports are local, which spares the workers chaospy.


def calibrate(path: Path, readings: Path, output: Path | None, seed: int, force: bool) -> int:
    target = output or path.with_name(f"{path.stem}.calibrated.h5")

    def job(pool: Pool) -> int:
        from glpatch.case.observations import read_observations
        from glpatch.cli.stored_case import employed_model
        from glpatch.methods import calibration
        from glpatch.methods.verify import true_quantities
        from glpatch.report.calibration import calibration_summary
        from glpatch.results import storage
        from glpatch.results.posterior import calibrated
        from glpatch.results.storage.posterior import write_calibrated

        if seed < 0:
            raise InputError("--seed cannot be negative")
        study = storage.read_study(path)
        prior = study.prior or study
        prior.inputs.require_surrogate()
        if not prior.variables:
            raise InputError(f"'{path}' has no random variables to calibrate")
        observations = [*study.observations, *read_observations(readings, prior.answers)]
        require_writable(target)
        if target.exists() and target.samefile(path):
            raise InputError(f"cannot write '{target}': it is the result that is being calibrated")
        if not force:
            require_ours(target, "result")
            if target.exists() and storage.is_foreign(target):
                raise not_ours(target)
        with locked(target):
            truth = None
            if storage.holds_case(path):
                truth = true_quantities(pool, employed_model(pool, path, prior)[0], prior)
            posterior, is_accurate = calibration.calibrate(prior, observations, truth, seed)
            write_calibrated(path, target, posterior)
        print(calibration_summary(calibrated(prior, posterior)))
        print(f"Result: {target}")
        return 0 if is_accurate else 3

    return collectively(job)
