#!/usr/bin/env bash
# Runs a coordinator and its fragment nodes on this machine, until Ctrl-C or until one of them ends.
#
# Usage: local-cluster.sh DIRECTORY [NODES [PORT]]
# The coordinator listens on PORT (7100), and the NODES (3) on the ports after it. KAKERA names the
# binary, if it is not on the PATH.
set -euo pipefail

directory=${1:?usage: local-cluster.sh DIRECTORY [NODES [PORT]]}
count=${2:-3}
port=${3:-7100}
kakera=${KAKERA:-kakera}
unset KAKERA_SERVER

servers=()
nodes=()
trap 'kill "${servers[@]}" 2>/dev/null || true; wait' EXIT

for number in $(seq "$count"); do
    address=127.0.0.1:$((port + number))
    "$kakera" node --data "$directory/node$number" --listen "$address" &
    servers+=($!)
    nodes+=(--node "$address")
done
"$kakera" coordinator --data "$directory/coordinator" --listen "127.0.0.1:$port" "${nodes[@]}" &
servers+=($!)
echo "To use this cluster: export KAKERA_SERVER=127.0.0.1:$port" >&2
wait -n
