#!/usr/bin/env bash
# Runs client.py against a temporary server, and checks what it prints.
#
# Usage: check.sh BINARY
# PYTHON may name an interpreter that has requirements.txt installed. Without it, the packages
# are installed into a temporary virtual environment.
set -euo pipefail

if [ $# -ne 1 ]; then
    echo "usage: $0 BINARY" >&2
    exit 2
fi
binary=$1
here=$(cd "$(dirname "$0")" && pwd)
scratch=$(mktemp -d)
server=

clean_up() {
    if [ -n "$server" ] && kill "$server" 2>/dev/null; then
        wait "$server" || true
    fi
    rm -rf "$scratch"
}
trap clean_up EXIT

fail() {
    echo "check.sh: $*" >&2
    exit 1
}

python=${PYTHON:-$scratch/venv/bin/python}
if [ -z "${PYTHON:-}" ]; then
    python3 -m venv "$scratch/venv"
    "$python" -m pip install --quiet --disable-pip-version-check -r "$here/requirements.txt"
fi
proto=$(cd "$here/../../proto" && pwd)
"$python" -m grpc_tools.protoc -I "$proto" --python_out="$scratch" --grpc_python_out="$scratch" \
    "$proto"/kakera/v1/*.proto

touch "$scratch/log"
env -u KAKERA_SERVER "$binary" --data "$scratch/store" serve --listen 127.0.0.1:0 2>"$scratch/log" &
server=$!
address=
for _ in $(seq 300); do
    address=$(sed -n 's|.*listening on http://\([^ ]*\).*|\1|p' "$scratch/log")
    if [ -n "$address" ] || ! kill -0 "$server" 2>/dev/null; then
        break
    fi
    sleep 0.1
done
[ -n "$address" ] || fail "the server did not start: $(cat "$scratch/log")"

client() {
    no_grpc_proxy=127.0.0.1 PYTHONUTF8=1 PYTHONPATH=$scratch "$python" "$here/client.py" "$address" "$@"
}

client auction '//item[contains(description, "gold")]/name | //person[2]/city' \
    --load "$here/../auction.xml" >"$scratch/out"
diff - "$scratch/out" <<'END' || fail "the answer is wrong"
<city>São Paulo</city>
<name>Tea bowl</name>
<name>Fountain pen</name>
END

# The middle item is larger than a message, so the client has to join its pieces.
"$python" -c 'print("<a>first</a>", "<a>" + "\u6b20" * 2_000_000 + "</a>", "<a>last</a>",
    sep="\n", file=open(1, "w", encoding="utf-8"))' >"$scratch/items"
{ echo '<list>' && cat "$scratch/items" && echo '</list>'; } >"$scratch/large.xml"
client large /list/a --load "$scratch/large.xml" >"$scratch/out"
cmp "$scratch/items" "$scratch/out" || fail "a large item came back changed"

if client auction '//item[' 2>"$scratch/out"; then
    fail "a bad query was accepted"
fi
grep -q '^INVALID_ARGUMENT: ' "$scratch/out" || fail "unexpected error: $(cat "$scratch/out")"

echo "The Python client works."
