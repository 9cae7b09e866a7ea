#!/bin/bash
# Run a fit under SLURM. Near the time limit it checkpoints, goes back into the queue, and resumes.
#
#   sbatch --ntasks=256 --time=12:00:00 launch/slurm.sbatch RUN.toml OUT.h5 [more flags of fit]
#
# The job inherits your environment, so load your MPI module and activate Python first, or do so below.
#   PMSOSSM_LAUNCHER   srun (the default) or mpirun, with any flags: "srun --mpi=pmix"
#   PMSOSSM_REQUEUES   how often the job may requeue itself (20)
#
#SBATCH --job-name=pmsossm
#SBATCH --ntasks=32
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

if (($# < 2)); then
    echo "usage: sbatch slurm.sbatch RUN.toml OUT.h5 [more flags of fit]" >&2
    exit 2
fi
run=$1 output=$2
shift 2
for flag; do
    if [[ $flag == --force ]]; then
        echo "--force could discard the work of an earlier round; delete $output to start afresh" >&2
        exit 2
    fi
done

read -ra launcher <<<"${PMSOSSM_LAUNCHER:-srun}"
if [[ ${launcher[0]##*/} == srun ]]; then
    launcher+=(--kill-on-bad-exit=1) # or the other ranks would wait for a dead one until the time limit
else
    launcher+=(-n "$SLURM_NTASKS")
fi

warned='' cancelled=''
trap 'warned=yes signalled=yes; kill -USR1 $!' USR1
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

# A launcher may report the signal that ended its last ranks in place of their status, 75.
if [[ ! $cancelled ]] && { ((status == 75)) || { [[ $warned ]] && ((status != 0)); }; }; then
    if ((${SLURM_RESTART_COUNT:-0} < ${PMSOSSM_REQUEUES:-20})); then
        echo "requeueing job $SLURM_JOB_ID" >&2
        scontrol requeue "$SLURM_JOB_ID" && exit 75
    fi
    echo "the job was not requeued; submit it again to continue" >&2
    exit 75
fi
# Bash can lose the status of a process that ends just as a signal arrives.
[[ $cancelled ]] && ((status != 0)) && exit 75
exit "$status"
