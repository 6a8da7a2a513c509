"""Measures how long calls wait while a node returns to a long list of garbage in etcd."""

import argparse
import json
import statistics
import struct
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import grpc
from kakera.v1 import query_pb2, query_pb2_grpc

from support import attempt, demand, eventually, limit_time, run

ETCD, COORDINATOR = "127.0.0.1:2379", "127.0.0.1:7100"
NODES = [f"127.0.0.1:{port}" for port in (7101, 7102, 7103)]
OPTIONS = [("grpc.enable_http_proxy", 0)]
YEAR_2020 = 1_577_836_800
PUTS_PER_CALL = 125


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(tag: int, value: bytes) -> bytes:
    return varint(tag << 3 | 2) + varint(len(value)) + value


def pile_up_garbage(node: int, count: int) -> str:
    """Lists a block for each of `count` writes, made 30 ms apart. Gives the last record's key."""
    first = int((time.time() - YEAR_2020 - 600) * 100) - 3 * count
    writes = range(first, first + 3 * count, 3)

    def key(write: int) -> str:
        return f"/kakera/data/garbage/{write:010x}/{node:016x}"

    def put(write: int) -> bytes:
        blocks = b"\x08" + varint(write << 24) + b"\x10" + varint((write << 24) + 1)
        record = b"\x00\x09" + struct.pack("<Q", node) + field(2, blocks)
        return field(2, field(2, field(1, key(write).encode()) + field(2, record)))

    with grpc.insecure_channel(ETCD, OPTIONS) as channel, ThreadPoolExecutor(8) as pool:
        transact: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(
            "/etcdserverpb.KV/Txn"
        )
        runs = (writes[start : start + PUTS_PER_CALL] for start in range(0, count, PUTS_PER_CALL))
        list(pool.map(lambda each: transact(b"".join(map(put, each))), runs))
    return key(writes[-1])


def measure(phase: str, calls: dict[str, Callable[[], object]], work: Callable[[], object]) -> None:
    """Makes each call again and again during `work`, and prints how long they took."""
    with ThreadPoolExecutor() as pool:
        started, job = time.monotonic(), pool.submit(work)

        def repeat(call: Callable[[], object]) -> list[float]:
            times: list[float] = []
            while not (times and job.done()):
                before = time.monotonic()
                call()
                times.append(time.monotonic() - before)
                time.sleep(0.1)
            return times

        results = list(pool.map(repeat, calls.values()))
        job.result()
    print(f"{phase} ({time.monotonic() - started:.0f} s)")
    for name, times in zip(calls, results, strict=True):
        print(f"  {len(times)} {name}: median {statistics.median(times):.3f} s, ", end="")
        print(f"longest {max(times):.3f} s")


def main() -> None:
    parser = argparse.ArgumentParser(prog="run outage", description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--records", type=int, default=1_000_000)
    options = parser.parse_args()
    binary = options.binary.resolve()
    limit_time(3600)
    run("ip", "link", "set", "lo", "up")

    def kakera(*words: str, stdin: str = "") -> str:
        return run(binary, "--server", COORDINATOR, *words, stdin=stdin)

    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory())

        def start(*words: str | Path, log: int | None = None) -> subprocess.Popen[bytes]:
            process = subprocess.Popen(words, cwd=scratch, stderr=log)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        def node(number: int) -> subprocess.Popen[bytes]:
            return start(binary, "node", f"--data=node{number}", f"--listen={NODES[number]}")

        def coordinator() -> subprocess.Popen[bytes]:
            cluster = f"--node={','.join(NODES)}", f"--etcd={ETCD}", "--replicas=2"
            process = start(binary, "coordinator", "--data=own", *cluster, "--repair-after=60m")
            eventually("the coordinator", lambda: kakera("status"))
            return process

        start(
            "etcd",
            "--snapshot-count=1000",
            "--auto-compaction-retention=1m",
            log=subprocess.DEVNULL,
        )
        servers = [*map(node, range(3)), coordinator()]
        for name in "read", "written":
            kakera("load", name, "-", stdin="<r><x>1</x></r>")
        absent = int(json.loads(kakera("status", "--json"))["nodes"][0]["id"], 16)
        client = query_pb2_grpc.QueryServiceStub(grpc.insecure_channel(COORDINATOR, OPTIONS))
        query = query_pb2.QueryRequest(collection="read", query="//x", no_cache=True)
        calls: dict[str, Callable[[], object]] = {
            "queries": lambda: list(client.Query(query, wait_for_ready=True)),
            "updates": lambda: kakera("set", "written", "//x", str(time.time())),
        }
        measure("Before the outage", calls, lambda: time.sleep(15))
        for server in servers[0], servers[3]:
            server.terminate()
            server.wait()
        last = pile_up_garbage(absent, options.records)
        coordinator()
        measure("A new leader reads the list", calls, lambda: time.sleep(30))

        def is_whole() -> None:
            demand(json.loads(kakera("status", "--json"))["missing_copies"] == 0, "it is behind")

        def await_collection() -> None:
            while attempt("etcdctl", "get", "--keys-only", last).stdout.strip():
                time.sleep(1)

        node(0)
        measure("The node catches up", calls, lambda: eventually("its copies", is_whole))
        measure("Its garbage is deleted", calls, await_collection)
        kakera("check")


main()
