# shellcheck shell=bash
# What the job scripts share.

# shellcheck source=jobscripts/site.sh
source "$DYNBC_JOBSCRIPTS/site.sh"

# dynbc_run RANKS ARGUMENT...: `dynbc run`, with the SIGUSR1 that SLURM sends to this shell passed on to the ranks.
# The signal goes by way of the shell and the launcher because mpirun's ranks need not be a job step.
dynbc_run() {
    local ranks=$1 launcher job status interrupted status_file own_status
    shift
    read -ra launcher <<<"$DYNBC_LAUNCHER"
    status_file=$(mktemp "$PWD/.dynbc-status.XXXXXX") || return # in the one folder that the ranks surely see
    "${launcher[@]}" -n "$ranks" "$DYNBC" run "$@" --status-file "$status_file" &
    job=$!
    trap 'interrupted=1; kill -USR1 "$job"' USR1
    # A trapped signal ends `wait`, but not the run.
    while interrupted=; wait "$job"; status=$?; [[ $interrupted ]] && ((status > 128)); do :; done
    trap : USR1
    # After a signal some launchers return 0 whatever the ranks returned, as MPICH's does before 4.1.
    own_status=$(<"$status_file")
    rm -f "$status_file"
    if [[ -z $own_status ]] && ((status == 0)); then
        echo "The launcher returned 0, but the run did not reach its end." >&2
        return 1
    fi
    return $((${own_status:-0} ? own_status : status))
}

# requeue_if_stopped STATUS: ends the job, and puts it back in the queue if the run stopped at a checkpoint.
requeue_if_stopped() {
    if (($1 == 75)); then
        if ((${SLURM_RESTART_COUNT:-0} < DYNBC_MOST_REQUEUES)); then
            echo "Back into the queue."
            if [[ ${SLURM_ARRAY_TASK_ID:-} ]]; then # The job number of an array's last task is the whole array's.
                scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
            else
                scontrol requeue "$SLURM_JOB_ID"
            fi
        else
            echo "Requeued $DYNBC_MOST_REQUEUES times already; submit the job again to go on." >&2
        fi
    fi
    exit "$1"
}
