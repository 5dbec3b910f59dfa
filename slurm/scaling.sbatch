#!/usr/bin/env bash
# Strong scaling: one case on 1, 2, 4, ... ranks, up to those of the job. It prints a timing line for each.
# Usage, with glpatch on the path: sbatch scaling.sbatch CASE [FLAGS]
# scripts/benchmark leaves strips of 8 to 128 patches in out/benchmark/cases.
#SBATCH --job-name=glpatch-scaling
#SBATCH --ntasks=128
#SBATCH --exclusive
#SBATCH --time=02:00:00
set -euo pipefail

glpatch check "$1" >/dev/null # compiles the forms off the clock
for ((ranks = 1; ranks <= SLURM_NTASKS; ranks *= 2)); do
    nodes=$(((ranks * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS))
    srun --mpi="${GLPATCH_MPI:-pmi2}" --kill-on-bad-exit=0 --wait=60 --nodes="$nodes" --ntasks="$ranks" \
        glpatch run "$@" -o "scaling-$SLURM_JOB_ID.h5" | grep "patch solves in"
done
