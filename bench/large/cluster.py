"""A coordinator and its nodes on loopback, with default settings."""

import re
import shutil
import socket
import subprocess
import time
from pathlib import Path
from typing import Self

NODES = 4


def free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


class Cluster:
    def __init__(self, binary: Path, folder: Path) -> None:
        self.binary, self.folder = binary, folder
        self.address = ""
        self.processes: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        nodes = [free_address() for _ in range(NODES)]
        self.address = free_address()
        for number, address in enumerate(nodes):
            self.serve("node", f"node-{number}", address)
        self.serve("coordinator", "coordinator", self.address, "--node", ",".join(nodes))
        return self

    def __exit__(self, *_: object) -> None:
        while self.processes:
            process = self.processes.pop()
            process.terminate()
            process.wait()

    def serve(self, role: str, name: str, address: str, *options: str) -> None:
        command = [str(self.binary), role, "--data", str(self.folder / name), "--listen", address]
        process = subprocess.Popen([*command, *options], stderr=subprocess.DEVNULL)
        self.processes.append(process)
        host, port = address.split(":")
        while process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex((host, int(port))) == 0:
                    return
            time.sleep(0.02)
        raise RuntimeError(f"the {name} did not start")

    def client(self, *arguments: str) -> list[str]:
        return [str(self.binary), "--server", self.address, *arguments]

    def load(self, name: str, lines: Path) -> None:
        """Loads the lines inside one root element."""
        with subprocess.Popen(self.client("load", name, "-"), stdin=subprocess.PIPE) as load:
            assert load.stdin
            load.stdin.write(b"<all>\n")
            with lines.open("rb") as source:
                shutil.copyfileobj(source, load.stdin, 1 << 20)
            load.stdin.write(b"</all>\n")
        if load.returncode:
            raise RuntimeError(f"the load of {name} failed")

    def largest_process(self) -> int:
        """The largest resident set that any of the servers has had, in bytes."""
        texts = (Path(f"/proc/{process.pid}/status").read_text() for process in self.processes)
        return max(
            int(size) * 1024 for text in texts for size in re.findall(r"VmHWM:\s*(\d+)", text)
        )
