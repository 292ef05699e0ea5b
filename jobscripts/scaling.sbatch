#!/bin/bash
# Strong and weak scaling of a stationary adaptive case, on 1, 2, 4, ... ranks up to the whole allocation.
# The strong study refines to STRONG unknowns, and the weak one to WEAK unknowns for each rank.
# Writes scaling-JOB/times.csv, and beside it each run's history and -log_view.
#
#   sbatch jobscripts/scaling.sbatch STRONG WEAK CASE [OPTION...]
#
#SBATCH --job-name=dynbc-scaling
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --exclusive
#SBATCH --time=02:00:00

source "${DYNBC_JOBSCRIPTS:?source jobscripts/site.sh before sbatch}/launch.sh"

strong=${1:?give the unknowns of the strong study} weak=${2:?give the unknowns per rank of the weak study}
shift 2
folder=scaling-$SLURM_JOB_ID
mkdir -p "$folder"
echo study,ranks,unknowns,iterations,seconds >"$folder/times.csv"

# measure STUDY RANKS UNKNOWNS CASE [OPTION...]
measure() {
    local study=$1 ranks=$2 unknowns=$3 run=$folder/$1-$2
    shift 3
    dynbc_run "$ranks" "$@" --quiet -dynbc_adapt_max_dofs "$unknowns" -dynbc_adapt_tolerance none \
        -dynbc_adapt_max_levels none -dynbc_output_every 0 -dynbc_output_directory "$run" -log_view ":$run.log" || exit
    awk -F, -v OFS=, -v run="$study,$ranks" '
        NR == 1 { split($0, names) }
        NR > 1 { for (i = 1; i <= NF; i++) last[names[i]] = $i }
        END {
            for (name in last) if (name ~ /^dofs_/) unknowns += last[name]
            print run, sprintf("%.0f", unknowns), last["iterations"], last["seconds"]
        }' "$run/history.csv" >>"$folder/times.csv"
}

for ((ranks = 1; ; ranks = 2 * ranks < SLURM_NTASKS ? 2 * ranks : SLURM_NTASKS)); do
    measure strong "$ranks" "$strong" "$@"
    measure weak "$ranks" $((weak * ranks)) "$@"
    ((ranks < SLURM_NTASKS)) || break
done
cat "$folder/times.csv"
