#!/usr/bin/env bash
# Usage, with glpatch on the path: sbatch several-nodes.sbatch CASE -o OUT.h5 [FLAGS]
# Every node must see the installation. Only rank 0 reads the case and writes the result.
#SBATCH --job-name=glpatch
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=04:00:00
set -euo pipefail
trap : TERM # the ranks get their own, and the job must last until they have saved

# With the wheel on Ethernet, export MPIR_CVAR_CH4_NETMOD=ofi FI_PROVIDER=tcp first; docs/clusters.md says why.
# pmi2 suits MPICH, and so the wheel. For a site's Open MPI, set GLPATCH_MPI=pmix.
# --wait ends a job that has lost a rank. --kill-on-bad-exit would also turn statuses 2 and 3 into a kill's.
srun --mpi="${GLPATCH_MPI:-pmi2}" --kill-on-bad-exit=0 --wait=60 glpatch run "$@"
