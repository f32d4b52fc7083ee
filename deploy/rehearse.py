"""Run the commands of the deployment files on separate hosts, made of network namespaces.

    sudo .venv/bin/python -m deploy.rehearse compose|kubernetes

The hosts share a bridge, and have no route to anywhere else. It needs iproute2, and no Docker.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from benchmarks.harness import COLD_START, until
from deploy import plans
from problems.jit import cache

DEPLOY = Path(__file__).parent
_SUBNET = "10.87.0"
# Each command gets its host's name, and this network's names in place of the machine's.
_ENTER = 'hostname "$0" && for f in hosts resolv.conf; do mount --bind "$1/$f" /etc/$f; done'


class Network:
    def __init__(self, names: list[str], folder: Path, cleanup: contextlib.ExitStack) -> None:
        self._folder, self._cleanup = folder, cleanup
        self.addresses = {name: f"{_SUBNET}.{i}" for i, name in enumerate(names, 1)}
        known = {"localhost": "127.0.0.1", **self.addresses}
        (folder / "hosts").write_text("".join(f"{a} {name}\n" for name, a in known.items()))
        (folder / "resolv.conf").touch()
        (folder / "deepen-health").symlink_to(DEPLOY / "health.py")
        self._add("switch")
        self._ip("switch", "link add bridge0 up type bridge")
        for i, (name, address) in enumerate(self.addresses.items()):
            self._add(name)
            self._ip("switch", f"link add port{i} type veth peer eth0 netns {_namespace(name)}")
            self._ip("switch", f"link set port{i} master bridge0 up")
            self._ip(name, f"address add {address}/24 dev eth0")
            self._ip(name, "link set eth0 up")
            self._ip(name, "link set lo up")

    def _add(self, name: str) -> None:
        subprocess.run(["ip", "netns", "add", _namespace(name)], check=True)
        self._cleanup.callback(subprocess.run, ["ip", "netns", "delete", _namespace(name)])

    def _ip(self, name: str, words: str) -> None:
        subprocess.run(["ip", "-netns", _namespace(name), *words.split()], check=True)

    def set_link(self, host: str, state: str) -> None:
        """At the switch, so that the host keeps its address and its route."""
        self._ip("switch", f"link set port{[*self.addresses].index(host)} {state}")

    def _on(self, host: str, command: list[str], env: Mapping[str, str]) -> dict[str, Any]:
        enter = ["ip", "netns", "exec", _namespace(host), "unshare", "--uts", "sh", "-ec"]
        image = {
            "PATH": f"{self._folder}:{Path(sys.executable).parent}:{os.environ['PATH']}",
            "PYTHONPATH": str(DEPLOY.parent),
            "DEEPEN_DATA_DIR": str(self._folder / "data"),
            "DEEPEN_SECRETS_DIR": str(self._folder),
            cache.VARIABLE: str(cache.cache_root()),
        }
        words = [*enter, f'{_ENTER}; shift; exec "$@"', host, self._folder, *command]
        return {"args": words, "env": image | dict(env), "cwd": self._folder}

    def start(self, host: str, container: plans.Container) -> subprocess.Popen[bytes]:
        process = subprocess.Popen(**self._on(host, container.command, container.env))
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.terminate)
        return process

    def run(
        self, host: str, command: list[str], env: Mapping[str, str] | None = None
    ) -> subprocess.CompletedProcess[str]:
        return subprocess.run(**self._on(host, command, env or {}), capture_output=True, text=True)

    def unrouted(self, host: str) -> int:
        """How often this host has tried to reach an address beyond the bridge."""
        names, counts = self.run(host, ["cat", "/proc/net/snmp"]).stdout.splitlines()[:2]
        return int(counts.split()[names.split().index("OutNoRoutes")])


def _namespace(host: str) -> str:
    return f"deepen{os.getpid()}-{host}"


@contextlib.contextmanager
def step(claim: str) -> Iterator[None]:
    yield
    print(f"SHOWN: {claim}", flush=True)


def rehearse(plan: plans.Plan, network: Network, folder: Path) -> None:
    def await_health(host: str, container: plans.Container, healthy: bool = True) -> None:
        until(
            lambda: healthy != bool(network.run(host, container.health).returncode), COLD_START, 1
        )

    def deepen(*words: str) -> Any:
        token = plan.service.env.get("DEEPEN_TOKEN") or (folder / "token").read_text()
        env = {"DEEPEN_URL": "service:8000", "DEEPEN_TOKEN": token}
        ended = network.run("client", ["deepen", *words, "--json"], env)
        assert ended.returncode == 0, ended.stderr
        return json.loads(ended.stdout)

    def await_all_on(job: str) -> None:
        """Wait until the job has every worker, except those that are pending for want of a host."""

        def jobs() -> set[str | None]:
            return {w["job"] for w in deepen("workers")["workers"] if w["state"] != "pending"}

        until(lambda: jobs() == {job})

    def await_nodes(*hosts: str) -> None:
        def warm() -> set[str]:
            return {
                w["node"] for w in deepen("workers")["workers"] if w["state"] in ("idle", "busy")
            }

        until(lambda: warm() == set(hosts), COLD_START, 1)

    with step("each container becomes healthy"):
        head = network.start(plan.head_name, plan.head)
        await_health(plan.head_name, plan.head)
        if plan.wait_for_head:
            network.run("worker1", plan.wait_for_head, plan.worker.env).check_returncode()
        network.start("worker1", plan.worker)
        service = network.start("service", plan.service)
        await_health("worker1", plan.worker)
        await_health("service", plan.service)
    with step("a client on another host is refused without the token, and served with it"):
        assert "token" in network.run("client", ["deepen", "jobs", "--url", "service:8000"]).stderr
        assert deepen("solve", "g07", "--target", "24.4")["stop_reason"] == "target"
    with step("a new host joins a running job"):
        job = deepen("solve", "g07", "--detach", "--time-limit", "3600", "--gap", "0")["id"]
        network.start("worker2", plan.worker)
        await_nodes("worker1", "worker2")
        await_all_on(job)
    with step("the job does without a host whose link is cut, and uses it once that is restored"):
        best = deepen("show", job)["incumbent"]["objective"]
        network.set_link("worker2", "down")
        await_nodes("worker1")
        before = deepen("show", job)["progress"]["probes"]
        until(lambda: deepen("show", job)["progress"]["probes"] > before)
        network.set_link("worker2", "up")
        await_nodes("worker1", "worker2")
        await_all_on(job)
        shown = deepen("show", job)
        assert shown["state"] == "running" and shown["incumbent"]["objective"] <= best
    with step("the job goes on after the head and the service are replaced"):
        for process in (service, head):
            process.terminate()
            process.wait()
        await_health("worker1", plan.worker, healthy=False)
        network.start(plan.head_name, plan.head)
        network.start("service", plan.service)
        await_health("service", plan.service)
        before = deepen("show", job)["progress"]["probes"]
        await_nodes("worker1", "worker2")
        until(lambda: deepen("show", job)["progress"]["probes"] > before)
        assert deepen("cancel", job)["incumbent"]["feasible"]
    with step("no host has tried to reach an address beyond the bridge"):
        tries = {host: network.unrouted(host) for host in network.addresses}
        assert not any(tries.values()), tries


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", choices=("compose", "kubernetes"))
    plan = getattr(plans, parser.parse_args().files)()
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as cleanup:
        hosts = [plan.head_name, "service", "worker1", "worker2", "client"]
        rehearse(plan, Network(hosts, Path(name), cleanup), Path(name))


if __name__ == "__main__":
    main()
