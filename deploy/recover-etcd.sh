#!/usr/bin/env bash
# Makes an etcd that has reached its quota take writes again. It drops etcd's history, and no key.
#
# Usage: recover-etcd.sh COMMAND...
# COMMAND runs etcdctl for one member, as in `etcdctl --endpoints e1:2379`, or in
# `kubectl -n kakera exec kakera-etcd-0 -- etcdctl`. Every member must be up.
set -euo pipefail

fail() { echo "error: $*" >&2; exit 1; }
[[ $# -gt 0 && $1 != -* ]] || { echo "usage: recover-etcd.sh COMMAND..." >&2; exit 2; }
etcdctl=("$@" --command-timeout=10m)

status=$("${etcdctl[@]}" endpoint status --write-out=json)
[[ $status =~ \"revision\":([0-9]+) ]] || fail "etcd's status has no revision: $status"
# A full etcd makes no new revision, so its own compaction may have got there first.
said=$("${etcdctl[@]}" compact --physical "${BASH_REMATCH[1]}" 2>&1) ||
    [[ $said == *"has been compacted"* ]] || fail "$said"
# The quota counts the size of the file, which only this shrinks. It takes one member at a time.
"${etcdctl[@]}" defrag --cluster
"${etcdctl[@]}" alarm disarm
"${etcdctl[@]}" endpoint status --cluster --write-out=table
