"""The overlay's etcd: its memory, and the way out of a full quota."""

from collections.abc import Callable
from pathlib import Path

from manifests.pods import Pod
from support import DEPLOY, attempt, demand, eventually, run

# Small enough for a few writes to reach.
QUOTA = 4 << 20
# What an update of a collection with many paths or documents sends to etcd, and in how many entries
# of its log.
UPDATE_BYTES, UPDATE_ENTRIES = 400_000, 4
# etcd keeps so many entries for a slow member, beside those since its last snapshot.
CATCH_UP_ENTRIES = 5000


def fits_its_memory(pod: Pod) -> None:
    options = dict(word.split("=", 1) for word in pod.args if "=" in word)
    entries = int(options.get("--snapshot-count", 100_000)) + CATCH_UP_ENTRIES
    limit = int(pod.container["resources"]["limits"]["memory"].removesuffix("Gi")) << 30
    heap = int(pod.env["GOMEMLIMIT"].removesuffix("MiB")) << 20
    log = entries // UPDATE_ENTRIES * UPDATE_BYTES
    demand(2 * log < heap < limit, f"etcd's log may take {log} bytes of {heap}, under {limit}")


def shrink_quota(pod: Pod) -> None:
    pod.args.append(f"--quota-backend-bytes={QUOTA}")


def recovers_from_its_quota(
    pod: Pod, kakera: Callable[..., list[str | Path]], answers: Callable[[], None]
) -> None:
    """`kakera` makes a client's command, for a cluster that has the collection `shop`."""
    for number in range(100):
        save = kakera("stored", "save", "shop", "long", "--replace", "--file", "-")
        if (saved := attempt(*save, stdin=f"'{number:0500000}'")).returncode != 0:
            break
    demand("recover-etcd.sh" in saved.stderr, f"a full etcd gave: {saved.stderr}")
    insert = kakera("insert", "shop", "/shop", "<sale/>")
    demand("ResourceExhausted" in attempt(*insert).stderr, "a full etcd took a write")
    answers()
    run(DEPLOY / "recover-etcd.sh", "etcdctl", env=pod.environment())
    eventually("a write", lambda: run(*insert))
    answers()
