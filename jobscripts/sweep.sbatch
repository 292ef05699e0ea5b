#!/bin/bash
# A parameter sweep. Task N adds the options on line N of the file LIST, and writes to sweep/N.
# A line is split at spaces, such as: -dynbc_constants_cooling 50 -dynbc_time_step 0.01
#
#   sbatch --array=1-$(wc -l <LIST) jobscripts/sweep.sbatch LIST CASE [OPTION...]
#
#SBATCH --job-name=dynbc-sweep
#SBATCH --nodes=1
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

source "${DYNBC_JOBSCRIPTS:?source jobscripts/site.sh before sbatch}/launch.sh"

list=${1:?give a file with one line of options for each task}
task=${SLURM_ARRAY_TASK_ID:?submit this script with --array}
shift
if ! read -ra options < <(awk -v task="$task" 'NR == task' "$list") || ((${#options[@]} == 0)); then
    echo "$list has no options on line $task" >&2
    exit 2
fi

dynbc_run "$SLURM_NTASKS" "$@" "${options[@]}" -dynbc_output_directory "sweep/$task" --restart
requeue_if_stopped $?
