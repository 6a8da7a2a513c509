"""Builds and validates every overlay, and runs its pods with their own arguments."""

import argparse
import json
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from copy import deepcopy
from functools import partial
from pathlib import Path

from images import program
from manifests.etcd import fits_its_memory, recovers_from_its_quota, shrink_quota
from manifests.objects import (
    Object,
    admits,
    build,
    container_of,
    cross_check,
    named,
    validate,
    workloads,
)
from manifests.pods import IPV4, IPV6, Pod, pods_of, publish
from support import DEPLOY, Failure, attempt, demand, eventually, limit_time, report, run

BASE = DEPLOY / "kubernetes/base"
OVERLAYS = sorted((DEPLOY / "kubernetes/overlays").iterdir())


def is_sound(objects: list[Object]) -> None:
    cross_check(objects)
    pods = pods_of(objects)
    owners = {host: pod for pod in pods for host in pod.hosts()}
    for pod in pods:
        if pod.image == "etcd":
            fits_its_memory(pod)
        for host, port in pod.calls():
            call = f"{pod.name} calls {host}:{port}"
            demand(host in owners, f"{call}, which is no pod")
            is_open = admits(objects, pod.workload, owners[host].workload, port)
            demand(is_open or owners[host].workload is pod.workload, f"{call}, against the policy")
    validate(objects)


def refuses_mistakes() -> None:
    def nodes(objects: list[Object], kind: str = "StatefulSet") -> Object:
        return named(objects, kind, "kakera-node")

    mistakes: dict[str, Callable[[list[Object]], object]] = {
        "kind Gadget": lambda it: it.insert(0, it[0] | {"kind": "Gadget"}),
        "policy/v9": lambda it: nodes(it, "PodDisruptionBudget").update(apiVersion="policy/v9"),
        "argz": lambda it: nodes(it)["spec"]["template"]["spec"]["containers"][0].update(argz=[]),
        "selects 0": lambda it: nodes(it, "Service")["spec"]["selector"].update(tier="none"),
        "is no pod": lambda it: nodes(it)["spec"].update(replicas=2),
        "against the policy": lambda it: nodes(it, "NetworkPolicy")["spec"].update(ingress=[]),
        "not yet set": lambda it: container_of(nodes(it))["env"].reverse(),
        "is ignored": lambda it: nodes(it)["spec"].update(minReadySeconds=30),
        "one family": lambda it: nodes(it, "Service")["spec"].pop("ipFamilyPolicy"),
    }
    sound = build(BASE)
    for complaint, make in mistakes.items():
        make(objects := deepcopy(sound))
        try:
            is_sound(objects)
        except Failure as failure:
            demand(complaint in str(failure), f"expected {complaint!r}, and got: {failure}")
        else:
            raise Failure(f"nothing said {complaint!r}")


def await_probe(pod: Pod, kind: str) -> None:
    eventually(
        f"{pod.name}'s {kind}", lambda: demand(pod.passes(kind), pod.log.read_text()[-2000:])
    )


def serves(folder: Path, addresses: str, binary: Path) -> None:
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        run(DEPLOY / "make-secrets.sh", scratch / "secrets")
        secrets, objects = build(scratch / "secrets"), build(folder)
        validate(secrets)
        spaces = {each["metadata"]["namespace"] for each in secrets + workloads(objects)}
        demand(len(spaces) == 1, f"the pods and secrets are in several namespaces: {spaces}")
        pods = pods_of(objects + secrets, addresses)
        publish(stack, scratch, pods)
        for pod in pods:
            pod.mount(scratch)
        # The collector stays down, which must hinder nothing.
        coordinators, nodes, etcd = (
            [pod for pod in pods if pod.name.startswith(f"kakera-{role}")]
            for role in ("coordinator", "node", "etcd")
        )

        # In the worst order: each pod before those that it needs.
        for pod in coordinators + nodes:
            pod.start(stack, binary)
            await_probe(pod, "livenessProbe")
        for pod in coordinators + nodes if etcd else []:
            demand(not pod.passes("readinessProbe"), f"{pod.name} is ready with no etcd")
        for pod in etcd:
            shrink_quota(pod)
            pod.start(stack, program(*pod.container["command"]))
        for pod in etcd + nodes + coordinators:
            await_probe(pod, "readinessProbe")

        client = scratch / "secrets/client"

        def kakera(host: str, *words: str, token: str = "write") -> list[str | Path]:
            server = f"--server=https://{host}.{pods[0].namespace}.svc:7100"
            tokens = [f"--token-file={client}/{token}.token"] if token else []
            return [binary, server, f"--tls-ca={client}/ca.crt", *tokens, *words]

        def answers(pod: Pod) -> None:
            words = "query", "shop", "/shop[owner = 'Ada']/book/title", "--no-cache"
            answer = run(*kakera(f"{pod.name}.kakera-coordinator", *words, token="read"))
            demand(answer == "<title>Emma</title>", f"{pod.name} answered {answer!r}")

        shop = "<shop><owner>Ada</owner><book><title>Emma</title></book></shop>"
        run(*kakera("kakera", "load", "shop", "-"), stdin=shop)
        for pod in coordinators:
            answers(pod)
        for words, token in (["list"], ""), (["drop", "shop"], "read"):
            refusal = attempt(*kakera("kakera", *words, token=token))
            demand(refusal.returncode == 1 and "token" in refusal.stderr, f"not refused: {refusal}")

        def is_whole() -> None:
            status = json.loads(run(*kakera("kakera", "status", "--json")))
            demand(
                [node["up"] for node in status["nodes"]] == [True] * len(nodes)
                and len(status["coordinators"]) == (len(coordinators) if etcd else 0)
                and status["missing_copies"] == 0,
                f"the status is {status}",
            )

        eventually("a whole cluster", is_whole)
        # One machine is drained. With etcd, the rest must go on serving.
        drained = [group[0] for group in (coordinators, nodes, etcd) if group]
        for pod in drained:
            pod.stop()
        for pod in coordinators[1:]:
            eventually(f"an answer from {pod.name}", partial(answers, pod))
            run(*kakera(f"{pod.name}.kakera-coordinator", "insert", "shop", "/shop", "<sale/>"))
        for pod in drained:
            pod.start(stack, program("etcd") if pod in etcd else binary)
        for pod in drained:
            await_probe(pod, "readinessProbe")
        eventually("a whole cluster again", is_whole)
        answers(coordinators[0])
        if not etcd:
            return

        # A rolling update. It goes on to the next node as soon as this one is ready.
        for pod in reversed(nodes):
            pod.stop()
            run(*kakera("kakera", "insert", "shop", "/shop", "<sale/>"))
            pod.start(stack, binary)
            await_probe(pod, "readinessProbe")
            is_whole()
        client_of_all = partial(kakera, "kakera")
        recovers_from_its_quota(etcd[0], client_of_all, partial(answers, coordinators[1]))


def main() -> None:
    parser = argparse.ArgumentParser(prog="run manifests", description=__doc__)
    parser.add_argument("binary", type=Path)
    binary = parser.parse_args().binary.resolve()
    limit_time(900)
    if run("ip", "-oneline", "link", "show", "up"):
        parser.error("start it with `run manifests`, which gives it a network of its own")
    run("ip", "link", "set", "lo", "up")

    checks: dict[str, Callable[[], object]] = {"mistakes are refused": refuses_mistakes}
    for folder in BASE, *OVERLAYS:
        checks[f"{folder.name} is valid"] = partial(lambda it: is_sound(build(it)), folder)
        for family, addresses in ("IPv4", IPV4), ("IPv6", IPV6):
            checks[f"{folder.name} serves over {family}"] = partial(
                serves, folder, addresses, binary
            )
    report("manifests", checks)


main()
