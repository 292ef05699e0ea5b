#!/bin/bash
# One run on several nodes. Near the time limit it stops at a checkpoint and goes back into the queue, until it is done.
# SLURM also requeues it if a node fails; output.checkpoint_every bounds the work that is lost then.
#
#   sbatch jobscripts/multi-node.sbatch CASE [OPTION...]
#
# The signal must come early enough for the longest step or level, and a checkpoint.
#SBATCH --job-name=dynbc
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append

source "${DYNBC_JOBSCRIPTS:?source jobscripts/site.sh before sbatch}/launch.sh"

dynbc_run "$SLURM_NTASKS" "$@" --restart
requeue_if_stopped $?
