#!/bin/bash
# Runs hsc-batch.sbatch on a private two-node Slurm that listens only on loopback, then stops it.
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
mkdir state spool-one spool-two "in coming"
PATH=$PATH:/usr/sbin

export SLURM_CONF=$work/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=hsc
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool-%n
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=one NodeHostname=localhost NodeAddr=127.0.0.1 Port=16818 CPUs=1 RealMemory=2000
NodeName=two NodeHostname=localhost NodeAddr=127.0.0.1 Port=16819 CPUs=1 RealMemory=2000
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
for node in one two; do
    on_loopback slurmd -D -N "$node" >"slurmd-$node.log" 2>&1 &
    daemons+=($!)
done
for _ in {1..60}; do [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]] || sleep 0.5; done

# In /proc/net/tcp, 0100007F is 127.0.0.1, 41B1 to 41B3 are the three ports, and 0A is a listener.
listeners=$(awk '$4 == "0A" && $2 ~ /:41B[123]$/ { print $2 }' /proc/net/tcp | sort | xargs)
[[ $listeners == "0100007F:41B1 0100007F:41B2 0100007F:41B3" ]] || { echo "Slurm listens on '$listeners', not on loopback" >&2; exit 1; }

# The tasks run hsc through a script that notes their node.
printf '#!/bin/bash\nprintenv SLURMD_NODENAME >>%q\nexec %q "$@"\n' "$work/nodes" "$HSC" >noting
chmod +x noting
for number in {1..9}; do
    "$HSC" synthetic "in coming/scene$number.img" --size "$((90 + number))x80x40" --quiet
done
for number in {1..30}; do
    echo "line $number" >"in coming/note$number.txt"
done
night() {
    HSC=$work/noting timeout 180 sbatch --wait --quiet --cpus-per-task=1 --mem-per-cpu=640M --array="$1" \
        "$script" "in coming" archive --preserve --pack 64KiB
}
expect() { [[ $2 -eq $3 ]] || { echo "there should be $3 $1, not $2" >&2; exit 1; }; }
expect_records() {
    expect "lines in the manifest" "$(wc -l <archive/manifest.jsonl)" "$1"
    expect "snapshots" "$("$HSC" snapshots archive | wc -l)" "$2"
}

night 0-2
expect_records 9 1
"$HSC" verify archive --against "in coming" --exact --snapshot latest --quiet
[[ $(sort -u nodes | xargs) == "one two" ]] || { echo "both nodes should have had a task" >&2; exit 1; }
cp -R "in coming" first
night 1-4
expect_records 9 1
truncate --size 100000 "in coming/scene5.img"
if night 0-1; then
    echo "a broken scene should fail its task" >&2
    exit 1
fi
expect_records 11 2
"$HSC" decompress archive --snapshot 1 -o back --quiet
diff --recursive first back
echo "Slurm: three shards on two nodes made one snapshot, an idle night made none, a broken scene failed its task, and the first night came back."
