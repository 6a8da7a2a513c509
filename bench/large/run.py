"""Runs eleven kinds of query on gigabytes, each once after a restart, and checks them with DuckDB.

The data and the cluster's stores stay in FOLDER, so a second run skips generating and loading.
"""

import argparse
import hashlib
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import duckdb

import data
from cluster import Cluster
from queries import ON_PAGES, ON_RECORDS, Query

TOGETHER = ["Group by year", "Join records by key", "Sort all", "Distinct values"]


class Timed(NamedTuple):
    seconds: float
    digest: str


def ask_duckdb(table: Path, query: Query) -> Timed:
    answer = table.with_suffix(".answer")
    with duckdb.connect(config={"temp_directory": str(table.parent / "duckdb")}) as database:
        rows = database.read_parquet(str(table), file_row_number=True)
        rows.select("*, file_row_number AS n").create_view("t")
        started = time.perf_counter()
        database.sql(query.sql).write_csv(str(answer), header=False, quotechar="\x02", sep="\x01")
        seconds = time.perf_counter() - started
    with answer.open("rb") as lines:
        digest = hashlib.file_digest(lines, "sha1").hexdigest()
    answer.unlink()
    return Timed(seconds, digest)


def ask_kakera(cluster: Cluster, name: str, query: Query) -> Timed:
    command = cluster.client("query", name, "--lang", "xquery", query.xquery)
    started, digest = time.perf_counter(), hashlib.sha1()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as client:
        assert client.stdout
        while part := client.stdout.read(1 << 20):
            digest.update(part)
    return Timed(time.perf_counter() - started, "" if client.returncode else digest.hexdigest())


def report(kind: str, ours: Timed, theirs: Timed, memory: int) -> bool:
    agrees = ours.digest == theirs.digest
    cells = [kind, f"{ours.seconds:.2f}", f"{theirs.seconds:.2f}", f"{memory / 1e6:.0f}"]
    print("|", " | ".join([*cells, "yes" if agrees else "NO"]), "|", flush=True)
    return agrees


def measure(cluster: Cluster, name: str, table: Path, queries: list[Query]) -> bool:
    loaded = cluster.folder / f"{name}.loaded"
    if not loaded.exists():
        with cluster:
            cluster.load(name, table.with_suffix(".xml"))
        loaded.touch()
    agreed, expected = True, {query: ask_duckdb(table, query) for query in queries}
    for query in queries:
        with cluster:
            ours = ask_kakera(cluster, name, query)
            agreed &= report(query.kind, ours, expected[query], cluster.largest_process())
    together = [query for query in queries if query.kind in TOGETHER]
    if len(together) == len(TOGETHER):
        with cluster, ThreadPoolExecutor(len(together)) as pool:
            answers = list(pool.map(lambda query: ask_kakera(cluster, name, query), together))
            for query, ours in zip(together, answers, strict=True):
                kind = f"{query.kind}, among four at once"
                agreed &= report(kind, ours, expected[query], cluster.largest_process())
    return agreed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kakera", type=Path, metavar="BINARY")
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--records", type=int, default=10_000_000, help="0 leaves them out")
    parser.add_argument("--pages", type=int, default=450_000, help="0 leaves them out")
    parser.add_argument("--only", default="", metavar="WORDS", help="a part of a kind's name")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    cluster, agreed = Cluster(options.kakera, options.folder), True
    print("| Kind of query | Kakera s | DuckDB s | Largest process MB | Agree |")
    print("|---|---:|---:|---:|---|")
    for kind, count, rows, markup, queries in [
        ("records", options.records, data.RECORDS, data.RECORD_XML, ON_RECORDS),
        ("pages", options.pages, data.PAGES, data.PAGE_XML, ON_PAGES),
    ]:
        if count:
            name = f"{kind}-{count}"
            table = data.generate(options.folder, name, rows, markup, count)
            wanted = [query for query in queries if options.only in query.kind]
            agreed &= measure(cluster, name, table, wanted)
    sys.exit(0 if agreed else 1)


if __name__ == "__main__":
    main()
