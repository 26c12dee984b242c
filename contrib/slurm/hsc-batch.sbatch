#!/bin/bash
# One shard of a nightly job for each task of a Slurm job array:
#
#     sbatch --array=0-15 hsc-batch.sbatch /data/incoming /data/archive --preserve
#
# The array's numbers must be consecutive. To rerun some tasks of an earlier array, name its size:
#
#     HSC_SHARDS=16 sbatch --array=3,7 hsc-batch.sbatch /data/incoming /data/archive --preserve
#
# Set HSC if hsc is not on the nodes' PATH, and add --gres=gpu:1 --mem-per-cpu=640M for an NVIDIA GPU.
#
#SBATCH --job-name=hsc-batch
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=400M
#SBATCH --time=08:00:00
#SBATCH --output=hsc-%A_%a.log
# A minute before the time limit, hsc is asked to stop cleanly; the next run carries on.
#SBATCH --signal=B:TERM@60
set -euo pipefail

if [[ $# -lt 2 || -z ${SLURM_ARRAY_TASK_ID:-} ]]; then
    echo "usage: sbatch --array=0-N hsc-batch.sbatch SOURCE_DIR ARCHIVE_DIR [OPTION...]" >&2
    exit 2
fi

if [[ -n ${HSC_SHARDS:-} ]]; then
    shard="$SLURM_ARRAY_TASK_ID/$HSC_SHARDS"
elif ((${SLURM_ARRAY_TASK_MAX:?} - ${SLURM_ARRAY_TASK_MIN:?} + 1 == ${SLURM_ARRAY_TASK_COUNT:?})); then
    shard="$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN))/$SLURM_ARRAY_TASK_COUNT"
else
    echo "the array's numbers have gaps; set HSC_SHARDS to the number of shards" >&2
    exit 2
fi

# Vulkan ignores CUDA_VISIBLE_DEVICES and numbers adapters in its own way, so left alone hsc could take
# another job's GPU. The PCI address is the one name that both sides know.
device=cpu
given=${CUDA_VISIBLE_DEVICES:-}
if [[ -n ${SLURM_JOB_GPUS:-} && -n $given ]]; then
    if address=$(nvidia-smi --id="${given%%,*}" --query-gpu=pci.bus_id --format=csv,noheader 2>/dev/null); then
        device=auto:$address
    else
        echo "warning: the job's GPU has no known PCI address, so hsc uses the CPU" >&2
    fi
fi
[[ " $* " == *" --device"* ]] || set -- "$@" --device "$device"

exec "${HSC:-hsc}" batch "$@" --shard "$shard" --threads "${SLURM_CPUS_PER_TASK:-1}"
