#!/bin/bash
# Runs hsc-batch.sbatch on a private one-node Slurm that listens only on loopback, then stops it.
set -euo pipefail

export HSC=${1:?usage: test.sh /path/to/hsc}
script=$(realpath "$(dirname "$0")/hsc-batch.sbatch")
work=$(mktemp -d)
daemons=()
finish() {
    status=$?
    ((status == 0)) || tail -n 15 "$work"/*.log >&2
    ((${#daemons[@]} == 0)) || kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$work"
    exit "$status"
}
trap finish EXIT
cd "$work"
chmod 755 .
mkdir state spool "in coming"
PATH=$PATH:/usr/sbin

export SLURM_CONF=$work/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=hsc
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=2000
PartitionName=night Nodes=ALL Default=YES State=UP
CONF

# The daemons bind to the address of the host's name. In a namespace of their own, that is localhost.
on_loopback() { exec unshare --uts sh -c 'hostname localhost && exec "$@"' sh "$@"; }
((EUID == 0)) || { echo "slurmd needs root; run: sudo make test-slurm" >&2; exit 1; }

(umask 077 && head -c 1024 /dev/urandom >munge.key)
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" >munge.log 2>&1 &
daemons+=($!)
for _ in {1..50}; do [[ -S munge.socket ]] || sleep 0.1; done
on_loopback slurmctld -D >slurmctld.log 2>&1 &
daemons+=($!)
on_loopback slurmd -D -N localhost >slurmd.log 2>&1 &
daemons+=($!)
for _ in {1..60}; do [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]] || sleep 0.5; done

# In /proc/net/tcp, 0100007F is 127.0.0.1, 41B1 and 41B2 are the two ports, and 0A is a listener.
listeners=$(awk '$4 == "0A" && $2 ~ /:41B[12]$/ { print $2 }' /proc/net/tcp | sort | xargs)
[[ $listeners == "0100007F:41B1 0100007F:41B2" ]] || { echo "Slurm listens on '$listeners', not on loopback" >&2; exit 1; }

for number in {1..9}; do
    "$HSC" synthetic "in coming/scene$number.img" --size "$((90 + number))x80x40" --quiet
done
night() { timeout 180 sbatch --wait --quiet --cpus-per-task=1 --array="$1" "$script" "in coming" archive --max-error 2; }
expect_lines() { [[ $(wc -l <archive/manifest.jsonl) -eq $1 ]] || { echo "the manifest should have $1 lines" >&2; exit 1; }; }

night 0-2
expect_lines 9
"$HSC" verify archive --against "in coming" --quiet
night 1-4
expect_lines 9
truncate --size 100 "in coming/scene5.img"
if night 0-1; then
    echo "a broken scene should fail its task" >&2
    exit 1
fi
expect_lines 10
echo "Slurm: three shards archived nine scenes once each, an idle night changed nothing, and a broken scene failed its task."
