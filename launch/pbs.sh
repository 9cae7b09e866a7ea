#!/bin/bash
# Run a fit under PBS. Near the wall-time limit it checkpoints, and submits itself again to resume.
#
#   qsub -v RUN=run.toml,OUTPUT=fit.h5 launch/pbs.sh
#
# Copy this file and set the resources in it, since the next round does not see flags given to qsub.
# Torque writes them as nodes=2:ppn=32.
#PBS -N pmsossm
#PBS -l select=2:ncpus=32:mpiprocs=32
#PBS -l walltime=12:00:00
#PBS -j oe

# Load your MPI module and activate Python here.

margin=${MARGIN:-300} # seconds kept for start-up and the last checkpoint
rounds=${ROUNDS:-20}  # jobs left, this one included

if [[ ! $RUN || ! $OUTPUT ]]; then
    echo "usage: qsub -v RUN=run.toml,OUTPUT=fit.h5 pbs.sh" >&2
    exit 2
fi
script=$(realpath "$0")
cd "$PBS_O_WORKDIR" || exit 1

# PBS sends no warning before the limit, so the fit is told how long it has. Torque gives the seconds.
seconds=${PBS_WALLTIME:-$(qstat -f "$PBS_JOBID" |
    awk '$1 == "Resource_List.walltime" { split($3, t, ":"); print 3600 * t[1] + 60 * t[2] + t[3] }')}
if [[ ! $seconds =~ ^[0-9]+$ ]]; then
    echo "qstat does not give this job's wall time; set PBS_WALLTIME to it, in seconds" >&2
    exit 2
fi
limit=$((seconds > 2 * margin ? seconds - margin : seconds / 2))

mpiexec -n "$(grep -c . "$PBS_NODEFILE")" pmsossm fit "$RUN" -o "$OUTPUT" --resume --time-limit "$limit"
status=$?

if ((status == 75 && SECONDS >= limit / 2)); then # an earlier stop was somebody's signal
    if ((rounds > 1)); then
        export RUN OUTPUT MARGIN=$margin ROUNDS=$((rounds - 1))
        qsub -v RUN,OUTPUT,MARGIN,ROUNDS "$script" && exit 0
    fi
    echo "the job was not submitted again; submit it to continue" >&2
fi
exit "$status"
