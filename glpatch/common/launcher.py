"""What the launcher says about this process, read without starting MPI."""

import os
import sys

from glpatch.common.errors import GlpatchError

_COUNTS = [
    ("PMI_RANK", "PMI_SIZE"),
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
]
_MPIEXEC = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE")
"""Set by the `mpiexec` of MPICH and Intel, and by Open MPI's, but not by `srun`."""
_OF_A_TASK = (
    *("PMI_", "PMIX_", "HYDRA_", "HYDI_", "MPI_LOCAL", "MPIR_CVAR_CH3_INTERFACE_HOSTNAME"),
    *("OMPI_COMM_", "OMPI_UNIVERSE_", "OMPI_MCA_ess", "OMPI_MCA_orte_", "OMPI_MCA_pmix", "PRTE_"),
    *("SLURM_", "SLURMD_", "SRUN_"),
)
"""How the variables begin by which an MPI library learns that it is one task of a job."""
_OF_THE_SITE = ("SLURM_CONF", "SLURM_CONF_SERVER")
"""A login node has these too, and `sbatch` needs them."""


def launched_as() -> tuple[int, int]:
    """Return the rank and the number of tasks that the launcher gave this process."""
    if not _meant_to_run_alone():
        for rank, size in _COUNTS:
            if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
                return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def _meant_to_run_alone() -> bool:
    """Say whether the user asks for one rank, or typed the command in a shell that `srun --pty` began."""
    if os.environ.get("GLPATCH_ALONE", "0") not in ("", "0"):
        return True
    if os.environ.get("SLURM_PROCID") != "0" or any(name in os.environ for name in _MPIEXEC):
        return False
    # A further srun, typed in that shell, hands SLURM_PTY_PORT on to its tasks, but not the terminal.
    joinable = "PMI_RANK" in os.environ or "PMIX_RANK" in os.environ
    return _has_terminal() or ("SLURM_PTY_PORT" in os.environ and not joinable)


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return os.isatty(0)
    return True


OUTPUT_IS_RELAYED = "OMPI_COMM_WORLD_SIZE" in os.environ or "SLURM_UNBUFFEREDIO" in os.environ
"""Open MPI and `srun --unbuffered` give a task a terminal even when its output ends in a file."""


def login_environment() -> dict[str, str]:
    """Return the environment in which a program starts as it would on a login node."""
    return {
        name: value
        for name, value in os.environ.items()
        if name in _OF_THE_SITE or not name.startswith(_OF_A_TASK)
    }


def leave_job() -> None:
    """Make MPI start this process as a job of its own, which waits for no other task."""
    if "mpi4py.MPI" not in sys.modules:
        for name in os.environ.keys() - login_environment().keys():
            del os.environ[name]


def leave_job_if_alone() -> None:
    if _meant_to_run_alone():
        leave_job()


def require_matching_launcher(size: int, library: str) -> None:
    """Refuse to run as many separate jobs that would all write the same file."""
    tasks = launched_as()[1]
    if size == 1 and tasks > 1:
        raise GlpatchError(
            f"the launcher started {tasks} tasks, but each is rank 0 of 1: it does not match the MPI library "
            f"({' '.join(library.split()[:3])}). Use the mpiexec installed beside glpatch, or "
            "srun --mpi=pmi2. If each task is meant to run a case of its own, set GLPATCH_ALONE=1"
        )
