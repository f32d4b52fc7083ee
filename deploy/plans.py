"""What the deployment files would run, read from those files."""

from __future__ import annotations

import secrets
import sys
from pathlib import Path
from typing import Any, NamedTuple

import yaml

DEPLOY = Path(__file__).parent


class Container(NamedTuple):
    command: list[str]
    env: dict[str, str]
    health: list[str]


class Plan(NamedTuple):
    head_name: str
    head: Container
    worker: Container
    service: Container
    wait_for_head: list[str] | None = None


def compose() -> Plan:
    services = yaml.safe_load((DEPLOY.parent / "docker-compose.yml").read_text())["services"]

    def container(name: str) -> Container:
        command = [str(DEPLOY / "entrypoint.sh"), *services[name]["command"]]
        return Container(command, {}, services[name]["healthcheck"]["test"][1:])

    return Plan("head", container("head"), container("worker"), container("service"))


def kubernetes() -> Plan:
    """With the name, the variables and the wait for the head that the KubeRay operator adds."""
    texts = (path.read_text() for path in (DEPLOY / "kubernetes").glob("*.yaml"))
    kinds = {item["kind"]: item for text in texts for item in yaml.safe_load_all(text)}
    cluster, head = (
        kinds["RayCluster"]["spec"],
        f"{kinds['RayCluster']['metadata']['name']}-head-svc",
    )
    secret = {key: secrets.token_hex() for key in ("token", "ray-token")}

    def container(group: dict[str, Any], **env: str) -> Container:
        (spec,) = group["template"]["spec"]["containers"]
        for entry in spec["env"]:
            given = entry.get("value") or secret[entry["valueFrom"]["secretKeyRef"]["key"]]
            env[entry["name"]] = given
        probe = spec["readinessProbe"]
        if "exec" in probe:
            return Container(spec["command"], env, probe["exec"]["command"])
        url = f"http://127.0.0.1:{spec['ports'][0]['containerPort']}{probe['httpGet']['path']}"
        fetch = f"import urllib.request; urllib.request.urlopen({url!r})"
        return Container(spec["command"], env, [sys.executable, "-c", fetch])

    return Plan(
        head,
        container(
            cluster["headGroupSpec"], RAY_ADDRESS="127.0.0.1:6379", RAY_enable_autoscaler_v2="true"
        ),
        container(cluster["workerGroupSpecs"][0], RAY_ADDRESS=f"{head}:6379"),
        container(kinds["Deployment"]["spec"]),
        ["ray", "health-check", "--address", f"{head}:6379"],
    )
