#!/usr/bin/env bash
# Runs one factord daemon on all nodes of a Slurm job, and a client of it on the first. Without a
# client it serves until the job's time is nearly up. docs/cluster.md explains the settings.
#
#   sbatch --nodes 8 --cpus-per-task 64 factord.sbatch factorctl solve A.mtx --out X.mtx
#
# FACTORD            the daemon (default: factord, from PATH)
# FACTORD_JOB_STORE  a folder for named factors (default: none)
# FACTORD_JOB_FLAGS  more flags for the daemon, such as --scratch /local/tmp
#
#SBATCH --job-name=factord
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --signal=B:USR1@120
set -euo pipefail

# The batch script and rank 0 both run on the job's first node.
folder=$(mktemp -d)
threads=${SLURM_CPUS_PER_TASK:-}
read -r -a flags <<<"${FACTORD_JOB_FLAGS:-}"
[[ -z ${FACTORD_JOB_STORE:-} ]] || flags+=(--store "$FACTORD_JOB_STORE")
[[ -z $threads ]] || flags+=(--threads "$threads")

# Rank 0 leaves its process id, since a signal to srun would kill the ranks at once.
# shellcheck disable=SC2016
rank='[ "$SLURM_PROCID" != 0 ] || echo $$ >"$0/pid"; exec "$@"'
mkfifo "$folder/output"
srun --mpi=pmix --kill-on-bad-exit ${threads:+--cpus-per-task "$threads"} sh -c "$rank" "$folder" \
  "${FACTORD:-factord}" --listen "unix:$folder/socket" "${flags[@]}" >"$folder/output" &
step=$!

stop() {
  if [[ -s $folder/pid ]]; then kill "$(<"$folder/pid")" 2>/dev/null || true; fi
  wait "$step" || true
  rm -rf "$folder"
}
trap stop EXIT
trap 'exit 1' USR1 TERM

exec 3<"$folder/output"
if ! read -r -u 3 _ _ address; then
  echo "factord did not start" >&2
  exit 1
fi
echo "factord listens on $address at $(hostname)"

if (($# > 0)); then
  # In the background, so that a signal is seen at once.
  FACTORD_ADDRESS=$address "$@" &
  wait "$!"
else
  wait "$step"
fi
