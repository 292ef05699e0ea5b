#!/bin/bash
# One run on one node. Near the time limit it stops at a checkpoint, with status 75; submit it again to go on.
#
#   sbatch jobscripts/single-node.sbatch CASE [OPTION...]
#
#SBATCH --job-name=dynbc
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120

source "${DYNBC_JOBSCRIPTS:?source jobscripts/site.sh before sbatch}/launch.sh"

dynbc_run "$SLURM_NTASKS" "$@" --restart
