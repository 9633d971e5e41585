#!/bin/bash
# sbatch cluster/slurm.sbatch STUDY.toml OUT_DIR, with islandopt installed on a shared file system.
# A job that is requeued, or submitted again, continues from the checkpoint in OUT_DIR.
#SBATCH --job-name=islandopt
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@60
#SBATCH --requeue
set -euo pipefail
study=$1 out=$2

# Other users share the network, so the cluster gets a token of its own.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN RAY_USAGE_STATS_ENABLED=0

head=$(hostname)
port=$((20000 + SLURM_JOB_ID % 10000))
cpus=$SLURM_CPUS_PER_TASK # some versions of srun do not inherit it, and would pin a node's workers to one CPU
srun --nodes=1 --ntasks=1 --cpus-per-task="$cpus" --nodelist="$head" \
  ray start --head --port="$port" --num-cpus="$cpus" --block &
for _ in $(seq 60); do
  ray health-check --address="$head:$port" 2>/dev/null && break
  sleep 2
done
others=$((SLURM_JOB_NUM_NODES - 1))
if ((others)); then
  srun --nodes="$others" --ntasks="$others" --cpus-per-task="$cpus" --exclude="$head" \
    ray start --address="$head:$port" --num-cpus="$cpus" --block &
fi

# exec, so that Slurm's SIGTERM reaches islandopt, which then writes a checkpoint.
exec islandopt run "$study" --out "$out" --address "$head:$port" \
  --workers $((SLURM_JOB_NUM_NODES * cpus)) --cluster-wait 300
