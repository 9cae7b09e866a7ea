#!/bin/bash
# Run a fit under PBS. Near the wall-time limit it checkpoints, and submits itself again to resume.
#
#   qsub -v RUN=run.toml,OUTPUT=fit.h5 launch/pbs.sh
#
# Flags given to qsub override the resources below; Torque writes them as nodes=2:ppn=32. Later rounds ask
# for the nodes, time, queue and account that this one got. In an array, %a in RUN and OUTPUT is the index.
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
index=${PBS_ARRAY_INDEX:-$PBS_ARRAYID}
if [[ $index ]]; then
    RUN=${RUN//%a/$index} OUTPUT=${OUTPUT//%a/$index}
fi
script=$(realpath "$0")
cd "$PBS_O_WORKDIR" || exit 1

facts=$(qstat -f "$PBS_JOBID")
facts=${facts//$'\n\t'/} # qstat folds long lines
fact() { sed -n "s/^ *$1 = //p" <<<"$facts"; }

# Only this job goes on: the script is sent without any line that would make it an array again.
submit_again() {
    local flags=() name value nodes=(select place)
    [[ $(fact Resource_List.select) ]] || nodes=(nodes)
    for name in "${nodes[@]}" walltime; do
        value=$(fact "Resource_List.$name")
        [[ $value ]] && flags+=(-l "$name=$value")
    done
    value=$(fact Account_Name)
    [[ $value ]] && flags+=(-A "$value")
    value=$(fact project)
    [[ $value && $value != _pbs_project_default ]] && flags+=(-P "$value")
    [[ $PBS_O_QUEUE ]] && flags+=(-q "$PBS_O_QUEUE")
    export RUN OUTPUT MARGIN=$margin ROUNDS=$((rounds - 1))
    sed -E '/^#PBS/{s/[[:space:]]-[Jt][[:space:]]*[0-9][^[:space:]]*//;/^#PBS[[:space:]]*$/d;}' "$script" |
        qsub -v RUN,OUTPUT,MARGIN,ROUNDS "${flags[@]}"
}

# PBS sends no warning before the limit, so the fit is told how long it has. Torque gives the seconds.
seconds=${PBS_WALLTIME:-$(fact Resource_List.walltime | awk -F: 'NF == 3 { print 3600 * $1 + 60 * $2 + $3 }')}
if [[ ! $seconds =~ ^[0-9]+$ ]]; then
    echo "qstat does not give this job's wall time; set PBS_WALLTIME to it, in seconds" >&2
    exit 2
fi
limit=$((seconds > 2 * margin ? seconds - margin : seconds / 2))

mpiexec -n "$(grep -c . "$PBS_NODEFILE")" pmsossm fit "$RUN" -o "$OUTPUT" --resume --time-limit "$limit"
status=$?

if ((status == 75 && SECONDS >= limit / 2)); then # an earlier stop was somebody's signal
    ((rounds > 1)) && submit_again && exit 0
    echo "the job was not submitted again; submit it to continue" >&2
fi
exit "$status"
