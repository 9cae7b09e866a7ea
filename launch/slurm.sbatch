#!/bin/bash
# Run a fit under SLURM. Near the time limit it checkpoints, goes back into the queue, and resumes.
#
#   sbatch --ntasks=256 --time=12:00:00 launch/slurm.sbatch RUN.toml OUT.h5 [more flags of fit]
#   sbatch --nodes=2 --ntasks-per-node=64 --array=1-8 launch/slurm.sbatch RUN.toml fit-%a.h5 --set seed=%a
#
# Give sbatch the size of the job: a size set here would override some ways of giving yours.
# In an array, %a stands for the task's index.
# The job inherits your environment, so load your MPI module and activate Python first, or do so below.
#   PMSOSSM_LAUNCHER   srun (the default) or mpirun, with any flags: "srun --mpi=pmix"
#   PMSOSSM_REQUEUES   how often the job may requeue itself (20)
#
#SBATCH --job-name=pmsossm
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

if (($# < 2)); then
    echo "usage: sbatch slurm.sbatch RUN.toml OUT.h5 [more flags of fit]" >&2
    exit 2
fi
job=$SLURM_JOB_ID
if [[ $SLURM_ARRAY_TASK_ID ]]; then
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID # one task's plain id is also that of the whole array
    set -- "${@//%a/$SLURM_ARRAY_TASK_ID}"
fi
run=$1 output=$2
shift 2
for flag; do
    if [[ $flag == --force ]]; then
        echo "--force could discard the work of an earlier round; delete $output to start afresh" >&2
        exit 2
    fi
done

# SLURM_NTASKS is set only for some ways of asking. This list always is: "4(x2),3" means 11.
count_tasks() {
    local part total=0
    for part in ${SLURM_TASKS_PER_NODE//,/ }; do
        [[ $part =~ ^([0-9]+)(\(x([0-9]+)\))?$ ]] && ((total += BASH_REMATCH[1] * ${BASH_REMATCH[3]:-1}))
    done
    echo "$total"
}

read -ra launcher <<<"${PMSOSSM_LAUNCHER:-srun}"
is_srun=''
if [[ ${launcher[0]##*/} == srun ]]; then
    is_srun=yes
    launcher+=(--kill-on-bad-exit=1) # or the other ranks would wait for a dead one until the time limit
elif [[ ! " ${launcher[*]}" =~ \ --?(n|np|N|ppn|perhost|npernode)[\ =] ]]; then
    launcher+=(-n "${SLURM_NTASKS:-$(count_tasks)}")
fi

# The fit is stopped through a file. Only srun also gets the signal: Intel's mpirun would die of it.
export PMSOSSM_STOP_FILE=$output.stop-$job
rm -f -- "$PMSOSSM_STOP_FILE"
warned='' cancelled=''
trap 'warned=yes signalled=yes; : >"$PMSOSSM_STOP_FILE"; [[ $is_srun && $! ]] && kill -USR1 $!' USR1
trap 'cancelled=yes signalled=yes' TERM # SLURM signals the ranks itself; stay while they checkpoint
# Bash runs a trap only between commands, so the fit runs in the background.
"${launcher[@]}" pmsossm fit "$run" -o "$output" --resume "$@" &
fit=$!
signalled=yes
while [[ $signalled ]]; do
    signalled=''
    wait "$fit"
    status=$?
done
rm -f -- "$PMSOSSM_STOP_FILE"

# A launcher may report the signal that ended its last ranks in place of their status, 75.
if [[ ! $cancelled ]] && { ((status == 75)) || { [[ $warned ]] && ((status != 0)); }; }; then
    if ((${SLURM_RESTART_COUNT:-0} < ${PMSOSSM_REQUEUES:-20})); then
        echo "requeueing job $job" >&2
        scontrol requeue "$job" && exit 75
    fi
    echo "the job was not requeued; submit it again to continue" >&2
    exit 75
fi
# Bash can lose the status of a process that ends just as a signal arrives.
[[ $cancelled ]] && ((status != 0)) && exit 75
exit "$status"
