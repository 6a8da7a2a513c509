"""Stands in for the kubelet: runs the manifests' pods as processes, and probes them.

Each pod has a loopback address in place of a wildcard, and a folder for its volumes. Host names
stay as they are, so certificates are checked against them.
"""

import base64
import http.client
import re
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc  # type: ignore[import-untyped]

from manifests.objects import Object, container_of, name_of, named, of_kind, selects, workloads
from support import Failure, demand, run

# The addresses of pods, by workload and number.
IPV4, IPV6 = "127.0.{}.{}", "fd00::{}:{}"


class Pod:
    def __init__(self, objects: list[Object], workload: Object, number: int, address: str):
        self.objects, self.workload, self.address = objects, workload, address
        self.host = f"[{address}]" if ":" in address else address
        self.name, self.container = f"{name_of(workload)}-{number}", container_of(workload)
        self.spec = workload["spec"]["template"]["spec"]
        self.namespace = workload["metadata"]["namespace"]
        self.image = self.container["image"].split(":")[0]

        # As in Kubernetes, a variable can use only those before it.
        fields = {"metadata.name": self.name, "metadata.namespace": self.namespace}
        self.env = {"HOSTNAME": self.name}
        for each in self.container.get("env", []):
            path = each.get("valueFrom", {}).get("fieldRef", {}).get("fieldPath")
            self.env[each["name"]] = fields[path] if path else self.expand(each["value"])
        self.args = [self.expand(word) for word in self.container["args"]]

    def expand(self, text: str) -> str:
        text = re.sub(r"\$\((\w+)\)", lambda it: self.env.get(it[1], it[0]), text)
        demand("$(" not in text, f"{self.name} uses a variable that is not yet set, in {text}")
        return text

    def hosts(self) -> Iterator[str]:
        """Its names in the cluster's DNS."""
        for service in of_kind(self.objects, "Service"):
            if selects(service["spec"]["selector"], self.workload):
                names = [name_of(service)]
                if names == [self.workload["spec"].get("serviceName")]:
                    names.append(f"{self.name}.{names[0]}")
                for name in names:
                    yield from (name, f"{name}.{self.namespace}.svc")

    def calls(self) -> Iterator[tuple[str, int]]:
        """The hosts and ports in its URLs, but for those that it listens on."""
        urls = re.findall(r"https?://([^:/,]+):(\d+)", " ".join([*self.args, *self.env.values()]))
        return ((host, int(port)) for host, port in urls if host != "0.0.0.0")

    def files(self, volume: str) -> dict[str, bytes]:
        claims = self.workload["spec"].get("volumeClaimTemplates", [])
        sources = [each for each in self.spec["volumes"] if each["name"] == volume]
        if volume in map(name_of, claims):
            return {}
        demand(sources, f"{self.name} mounts {volume}, which is no volume")
        if secret := sources[0].get("secret"):
            data = named(self.objects, "Secret", secret["secretName"])["data"]
            return {name: base64.b64decode(text) for name, text in data.items()}
        data = named(self.objects, "ConfigMap", sources[0]["configMap"]["name"])["data"]
        return {name: text.encode() for name, text in data.items()}

    def mount(self, scratch: Path) -> None:
        self.root = scratch / self.name
        self.log = self.root / "log"
        for mount in self.container["volumeMounts"]:
            folder = self.root / mount["mountPath"].lstrip("/")
            folder.mkdir(parents=True)
            for name, content in self.files(mount["name"]).items():
                (folder / name).write_bytes(content)

    def local(self, text: str) -> str:
        if path := re.fullmatch(r"(--[\w-]+=)?(/.*)", text):
            mounts = [mount["mountPath"] for mount in self.container["volumeMounts"]]
            is_mounted = any(Path(path[2]).is_relative_to(mount) for mount in mounts)
            demand(is_mounted, f"{self.name} uses {path[2]}, which is on no volume")
            return f"{path[1] or ''}{self.root}{path[2]}"
        # Kakera takes 0.0.0.0 for IPv4 alone.
        is_narrow = self.image == "kakera" and "0.0.0.0" in text
        demand(not is_narrow, f"{self.name} binds IPv4 only, in {text}")
        return text.replace("[::]", self.host).replace("0.0.0.0", self.host)

    def environment(self) -> dict[str, str]:
        return {name: self.local(value) for name, value in self.env.items()}

    def start(self, stack: ExitStack, program: Path) -> None:
        with self.log.open("a") as log:
            words = [str(program), *map(self.local, self.args)]
            self.process = subprocess.Popen(words, env=self.environment(), stdout=log, stderr=log)
        stack.callback(self.process.wait)
        stack.callback(self.process.kill)

    def stop(self) -> None:
        grace = self.spec.get("terminationGracePeriodSeconds", 30)
        hook = self.container.get("lifecycle", {}).get("preStop", {})
        self.process.terminate()
        try:
            status = self.process.wait(grace - hook.get("sleep", {}).get("seconds", 0))
        except subprocess.TimeoutExpired:
            raise Failure(f"{self.name} outlived its grace period") from None
        demand(status == 0 or self.image != "kakera", f"SIGTERM ended {self.name} with {status}")

    def passes(self, kind: str) -> bool:
        """Whether a probe succeeds now. As from the kubelet, it has no TLS and no token."""
        if self.process.poll() is not None:
            raise Failure(f"{self.name} has ended:\n{self.log.read_text()}")
        probe = self.container[kind]
        timeout = probe.get("timeoutSeconds", 1)
        try:
            if call := probe.get("grpc"):
                target, options = f"{self.host}:{call['port']}", [("grpc.enable_http_proxy", 0)]
                with grpc.insecure_channel(target, options) as channel:
                    request = health_pb2.HealthCheckRequest(service=call.get("service", ""))
                    reply = health_pb2_grpc.HealthStub(channel).Check(request, timeout=timeout)
                return bool(reply.status == reply.SERVING)
            connection = http.client.HTTPConnection(self.address, probe["httpGet"]["port"], timeout)
            connection.request("GET", probe["httpGet"]["path"])
            with connection.getresponse() as response:
                return 200 <= response.status < 400
        except (grpc.RpcError, OSError, http.client.HTTPException):
            return False


def pods_of(objects: list[Object], addresses: str = IPV4) -> list[Pod]:
    return [
        Pod(objects, workload, number, addresses.format(group, number + 1))
        for group, workload in enumerate(workloads(objects), start=1)
        for number in range(workload["spec"]["replicas"])
    ]


def publish(stack: ExitStack, scratch: Path, pods: list[Pod]) -> None:
    """Makes the pods' names resolve, in this mount namespace alone."""
    for address in (pod.address for pod in pods if ":" in pod.address):
        run("ip", "address", "replace", f"{address}/128", "dev", "lo", "nodad")
    lines = [f"{pod.address} {host}\n" for pod in pods for host in pod.hosts()]
    (scratch / "hosts").write_text("".join(["127.0.0.1 localhost\n", *lines]))
    run("mount", "--bind", scratch / "hosts", "/etc/hosts")
    stack.callback(run, "umount", "/etc/hosts")
