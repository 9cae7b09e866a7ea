#!/bin/bash
# A SLURM of one node with four CPUs, all its files in the folder $1. Run it as root and as the first process
# of new network, host-name, process and mount namespaces: it then sees only loopback, and ends with them.
set -e
cd "$1"
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with no second address, getaddrinfo resolves nothing for SLURM
mkdir state spool
cat >slurm.conf <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$1/munge.socket,cred_expire=10
StateSaveLocation=$1/state
SlurmdSpoolDir=$1/spool
SlurmctldPidFile=$1/slurmctld.pid
SlurmdPidFile=$1/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MpiDefault=none
MailProg=/bin/true
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=all Nodes=ALL Default=YES State=UP
END
mungekey --create --keyfile munge.key
munged --force --key-file munge.key --socket "$1/munge.socket" --pid-file munge.pid --seed-file munge.seed --log-file munge.log
slurmctld -D &
slurmd -D &
until [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; do sleep 0.2; done
echo ready
wait
