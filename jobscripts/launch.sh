# shellcheck shell=bash
# What the job scripts share.

# shellcheck source=jobscripts/site.sh
source "$DYNBC_JOBSCRIPTS/site.sh"

# dynbc_run RANKS ARGUMENT...: `dynbc run`, with the SIGUSR1 that SLURM sends to this shell passed on to the ranks.
# The signal goes by way of the shell and the launcher because mpirun's ranks need not be a job step.
dynbc_run() {
    local ranks=$1 launcher job status interrupted
    shift
    read -ra launcher <<<"$DYNBC_LAUNCHER"
    "${launcher[@]}" -n "$ranks" "$DYNBC" run "$@" &
    job=$!
    trap 'interrupted=1; kill -USR1 "$job"' USR1
    # A trapped signal ends `wait`, but not the run.
    while interrupted=; wait "$job"; status=$?; [[ $interrupted ]] && ((status > 128)); do :; done
    trap : USR1
    return "$status"
}

# requeue_if_stopped STATUS: ends the job, and puts it back in the queue if the run stopped at a checkpoint.
requeue_if_stopped() {
    if (($1 == 75)); then
        if ((${SLURM_RESTART_COUNT:-0} < DYNBC_MOST_REQUEUES)); then
            echo "Back into the queue."
            scontrol requeue "$SLURM_JOB_ID"
        else
            echo "Requeued $DYNBC_MOST_REQUEUES times already; submit the job again to go on." >&2
        fi
    fi
    exit "$1"
}
