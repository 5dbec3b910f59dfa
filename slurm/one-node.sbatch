#!/usr/bin/env bash
# Usage, with glpatch on the path: sbatch one-node.sbatch CASE -o OUT.h5 [FLAGS]
#SBATCH --job-name=glpatch
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
set -euo pipefail

# Hydra, the wheel's mpiexec, then starts the ranks itself and needs nothing of the site's MPI.
export HYDRA_LAUNCHER=fork
# SLURM's SIGTERM reaches only the batch script's own process, so mpiexec takes that over and passes it on.
exec mpiexec -n "$SLURM_NTASKS" glpatch run "$@"
