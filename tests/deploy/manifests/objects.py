"""Builds the manifests, and checks them as an API server would, and against each other."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from kubernetes_validate import utils  # type: ignore[import-untyped]

from support import Failure, demand, run

Object = dict[str, Any]
# The oldest that has all that the manifests use, and the newest that the validator knows.
VERSIONS = ("1.30", utils.latest_version())


def build(folder: Path) -> list[Object]:
    return list(yaml.safe_load_all(run("kubectl", "kustomize", folder)))


def name_of(each: Object) -> str:
    return str(each["metadata"]["name"])


def of_kind(objects: list[Object], *kinds: str) -> list[Object]:
    return [each for each in objects if each["kind"] in kinds]


def workloads(objects: list[Object]) -> list[Object]:
    return of_kind(objects, "StatefulSet", "Deployment")


def named(objects: list[Object], kind: str, name: str) -> Object:
    found = [each for each in of_kind(objects, kind) if name_of(each) == name]
    demand(len(found) == 1, f"{len(found)} of the objects are {kind}/{name}")
    return found[0]


def selects(labels: Object, workload: Object) -> bool:
    return bool(labels.items() <= workload["spec"]["template"]["metadata"]["labels"].items())


def container_of(workload: Object) -> Object:
    [container] = workload["spec"]["template"]["spec"]["containers"]
    return dict(container)


def validate(objects: list[Object]) -> None:
    """The validator's own command only warns of an unknown kind."""
    demand(objects, "there are no objects")
    for each in objects:
        for version in VERSIONS:
            place = f"{each['kind']}/{name_of(each)}"
            try:
                utils.validate(each, version, strict=True)
            except (utils.ValidationError, utils.SchemaNotFoundError) as error:
                raise Failure(f"{place}, in Kubernetes {version}: {error.message}") from None


def selectors(value: Any) -> Iterator[Object]:
    """The selectors of pods in this namespace, at any depth."""
    if isinstance(value, dict) and "namespaceSelector" not in value:
        yield from [value["matchLabels"]] if "matchLabels" in value else []
        value = list(value.values())
    for inner in value if isinstance(value, list) else []:
        yield from selectors(inner)


def cross_check(objects: list[Object]) -> None:
    """What no schema says: that selectors and ports meet pods, and that every pod is guarded."""

    def target(each: Object, labels: Object) -> Object:
        found = [workload for workload in workloads(objects) if selects(labels, workload)]
        demand(len(found) == 1, f"{labels} in {name_of(each)} selects {len(found)} workloads")
        return found[0]

    def has_ports(each: Object, labels: Object, ports: list[Object]) -> None:
        known = {port["containerPort"] for port in container_of(target(each, labels))["ports"]}
        wanted = {port.get("targetPort", port["port"]) for port in ports}
        demand(wanted <= known, f"{each['kind']}/{name_of(each)} names a port that no pod has")

    for each in objects:
        for labels in selectors(each):
            target(each, labels)
    for each in of_kind(objects, "Service"):
        has_ports(each, each["spec"]["selector"], each["spec"]["ports"])
        is_dual = each["spec"].get("ipFamilyPolicy") == "PreferDualStack"
        demand(is_dual, f"Service/{name_of(each)} has one family of addresses")
    for each in of_kind(objects, "NetworkPolicy"):
        for rule in each["spec"]["ingress"]:
            has_ports(each, each["spec"]["podSelector"]["matchLabels"], rule["ports"])
    for each in workloads(objects):
        name, container = name_of(each), container_of(each)
        pod = each["spec"]["template"]["spec"]
        guards = [(each, "selector"), (named(objects, "NetworkPolicy", name), "podSelector")]
        if each["kind"] == "StatefulSet":
            guards.append((named(objects, "PodDisruptionBudget", name), "selector"))
            service = named(objects, "Service", each["spec"]["serviceName"])["spec"]
            demand(service.get("clusterIP") == "None", f"{name}'s Service is not headless")
            demand(selects(service["selector"], each), f"{name}'s Service is another's")
            is_parallel = each["spec"].get("podManagementPolicy") == "Parallel"
            demand(is_parallel, f"{name}'s pods would wait for each other at a cold start")
            demand("minReadySeconds" not in each["spec"], f"{name}'s minReadySeconds is ignored")
            is_spread = "podAntiAffinity" in pod.get("affinity", {})
            demand(is_spread or each["spec"]["replicas"] == 1, f"{name} has no anti-affinity")
        for guard, key in guards:
            labels = guard["spec"][key]["matchLabels"]
            demand(selects(labels, each), f"{guard['kind']}/{name} selects other pods")
        demand(pod["securityContext"]["runAsNonRoot"], f"{name} may run as root")
        demand({"cpu", "memory"} <= set(container["resources"]["limits"]), f"{name} has no limits")


def admits(objects: list[Object], source: Object, destination: Object, port: int) -> bool:
    """Whether the network policy lets one workload's pods call another's."""
    return any(
        selects(labels, source)
        for rule in named(objects, "NetworkPolicy", name_of(destination))["spec"]["ingress"]
        if port in [each["port"] for each in rule["ports"]]
        for labels in selectors(rule["from"])
    )
