#!/usr/bin/env bash
# A run that outlives the time limit: it saves its solves, goes back in the queue, and resumes.
# Usage, with glpatch on the path: sbatch requeue.sbatch CASE -o OUT.h5 [FLAGS]
# The signal must come early enough for rank 0 to finish one solve and write the checkpoint.
#SBATCH --job-name=glpatch
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# pmi2 suits MPICH, and so the wheel. For a site's Open MPI, set GLPATCH_MPI=pmix.
srun --mpi="${GLPATCH_MPI:-pmi2}" --kill-on-bad-exit glpatch run "$@" --resume &
step=$! signalled=0 status=0
trap 'signalled=1; kill -USR1 "$step"' USR1
wait "$step" || status=$?
if ((signalled)); then
    status=0
    wait "$step" || status=$? # the signal cut the first wait short
    if ((status != 0 && status != 2 && status != 3 && ${SLURM_RESTART_COUNT:-0} < 20)); then
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
