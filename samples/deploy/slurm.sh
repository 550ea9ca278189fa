#!/bin/sh
# Untried on a real SLURM cluster. Build first, then submit from the checkout: sbatch samples/deploy/slurm.sh
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
set -eu

FLOTILLA_SECRET=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')
export FLOTILLA_SECRET
srun ./flotilla train --out "runs/$SLURM_JOB_ID"
