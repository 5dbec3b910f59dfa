#!/usr/bin/env bash
# A run that outlives the time limit: it saves its solves, goes back in the queue, and resumes.
# Usage, with glpatch on the path: sbatch requeue.sbatch CASE -o OUT.h5 [FLAGS]
#SBATCH --job-name=glpatch
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# The seconds in which rank 0 must finish one solve and write the checkpoint, or a quarter of a short job.
# The script keeps the time itself, since --signal would stop a job that is shorter than this at once.
notice=600
most_restarts=20

seconds_left() {
    local job=$SLURM_JOB_ID days hours minutes seconds
    [[ -z ${SLURM_ARRAY_JOB_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    [[ $(squeue --noheader --jobs="$job" --format=%L) =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]] || return 1
    days=${BASH_REMATCH[2]:-0} hours=${BASH_REMATCH[4]:-0} minutes=${BASH_REMATCH[5]} seconds=${BASH_REMATCH[6]}
    echo $((((10#$days * 24 + 10#$hours) * 60 + 10#$minutes) * 60 + 10#$seconds))
}

# pmi2 suits MPICH, and so the wheel. For a site's Open MPI, set GLPATCH_MPI=pmix.
# --wait ends a job that has lost a rank. --kill-on-bad-exit would also turn statuses 2 and 3 into a kill's.
srun --mpi="${GLPATCH_MPI:-pmi2}" --kill-on-bad-exit=0 --wait=60 glpatch run "$@" --resume &
step=$! signalled=0 status=0
trap 'signalled=1; kill -USR1 "$step" || true' USR1
trap : TERM # the ranks get their own, and the job must last until they have saved

if left=$(seconds_left); then
    ((notice <= left / 4)) || notice=$((left / 4))
    # tail ends with srun, and timeout fails if that takes too long.
    (timeout $((left - notice)) tail --pid="$step" -f /dev/null || kill -USR1 $$) &>/dev/null &
else
    echo "note: squeue gives this job no time limit, so it will not requeue itself" >&2
fi

while kill -0 "$step" 2>/dev/null; do
    wait "$step" || true # a signal cuts this short
done
wait "$step" || status=$?
if ((signalled && status != 0 && status != 2 && status != 3 && ${SLURM_RESTART_COUNT:-0} < most_restarts)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
