#!/bin/sh
# Build first, then submit from the checkout: sbatch samples/deploy/slurm.sh [FLAGS OF TRAIN]
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --open-mode=append
set -eu

FLOTILLA_SECRET=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')
export FLOTILLA_SECRET
# Some versions of srun do not inherit this from sbatch.
export SRUN_CPUS_PER_TASK="$SLURM_CPUS_PER_TASK"
# SLURM requeues a job that is pre-empted or loses a node, under the same id. It then carries on.
srun --kill-on-bad-exit ./flotilla train --out "runs/$SLURM_JOB_ID" --resume "$@"
