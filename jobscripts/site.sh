# shellcheck shell=bash
# Source this file before sbatch. The job scripts find it through DYNBC_JOBSCRIPTS, and source it again.

DYNBC_JOBSCRIPTS=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export DYNBC_JOBSCRIPTS

# ==================== SITE SETTINGS: the only lines to edit ====================

# export SBATCH_ACCOUNT=my-project
# export SBATCH_PARTITION=compute
# module load python petsc4py

# The installed program.
: "${DYNBC:=$DYNBC_JOBSCRIPTS/../.venv/bin/dynbc}"

# What starts the ranks, such as "mpirun"; the scripts add -n. `srun --mpi=list` shows srun's choices.
: "${DYNBC_LAUNCHER:=srun --mpi=pmix}"

# How often a job may put itself back in the queue.
: "${DYNBC_MOST_REQUEUES:=20}"

# ============================= end of site settings =============================
