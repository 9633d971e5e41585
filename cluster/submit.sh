#!/usr/bin/env bash
# Send the folder cluster/job to a cluster, and run its study there: submit.sh DASHBOARD_URL [FLAG...]
# Ray may delete the folder that a job runs in, so a relative --out is taken to be in ~/islandopt-runs on the head node.
set -euo pipefail
dashboard=$1
shift

words=""
while (($#)); do
  if [[ $1 == --out=* ]]; then
    set -- --out "${1#--out=}" "${@:2}"
  fi
  if [[ $1 == --out && $# -gt 1 && $2 != /* ]]; then
    words+=" --out \"\$HOME\"/islandopt-runs/$(printf %q "$2")"
    shift
  else
    words+=" $(printf %q "$1")"
  fi
  shift
done

# The command travels as a file, as Ray's versions differ in how they quote its words for the cluster's shell.
job=$(mktemp -d)
trap 'rm -rf "$job"' EXIT
cp -RL "$(dirname "$0")/job/." "$job"
# It runs in a copy of the job's folder, which Ray replaces when a second node on the same disk unpacks the job.
cat > "$job/islandopt-job.sh" <<END
copy=\$(mktemp -d) && cp -R . "\$copy" && cd "\$copy" || exit
trap 'rm -rf "\$copy"' EXIT
trap : TERM  # when the job is stopped, wait for islandopt to write its checkpoint
islandopt run study.toml --address auto --workers 2$words
END
ray job submit --address "$dashboard" --working-dir "$job" -- bash islandopt-job.sh
