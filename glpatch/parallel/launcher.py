"""What the launcher says about this process, read without starting MPI."""

import os
import time

from glpatch.common.errors import GlpatchError

_VARIABLES = [
    ("PMI_RANK", "PMI_SIZE"),
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
]


def launched_as() -> tuple[int, int]:
    """Return the rank and the number of tasks that the launcher gave this process."""
    for rank, size in _VARIABLES:
        if os.environ.get(size, "").isdigit():
            return int(os.environ.get(rank, 0)), int(os.environ[size])
    return 0, 1


def require_matching_launcher(size: int, library: str) -> None:
    """Refuse to run as many separate jobs that would all write the same file."""
    rank, tasks = launched_as()
    if size == 1 and tasks > 1:
        time.sleep(5 if rank else 0)  # the first task to end may end them all, and only task 0 says why
        raise GlpatchError(
            f"the launcher started {tasks} tasks, but each is rank 0 of 1: it does not match the MPI library "
            f"({' '.join(library.split()[:3])}). Use the mpiexec installed beside glpatch, or srun --mpi=pmi2"
        )
