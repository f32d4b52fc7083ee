"""The child of a `RayPool`: a Ray node and its driver, which passes calls on to the actors."""

from __future__ import annotations

import contextlib
import functools
import logging
import sys
import threading
import time
from concurrent.futures import Future
from typing import Any

from workers.cluster.channel import ChildEnd
from workers.cluster.node import ClusterNode


class Driver:
    def __init__(self, node: ClusterNode, channel: ChildEnd) -> None:
        import ray  # only now that the node has arranged the settings

        from workers.runtime.actor import Actor

        self._ray, self._channel = ray, channel
        self._actors: dict[str, Any] = {}
        # On a cluster each actor claims a processor, which is the demand that an autoscaler sees.
        self._factory = Actor.options(  # type: ignore[attr-defined]
            num_cpus=0 if node.plan.private else 1, enable_task_events=False
        )
        ray.init(
            address=node.ray.gcs_address,
            _node_ip_address=node.ray.node_ip_address,
            _temp_dir=str(node.folder),
            logging_level=logging.ERROR,
            log_to_driver=False,
            # Or Ray would put this folder first on the workers' path, with any `problems.py` in it.
            job_config=_own_paths_only(ray),
        )

    def start(self, name: str, plugins: list[str]) -> None:
        self._actors[name] = self._factory.remote(plugins)

    def end(self, name: str) -> None:
        self._ray.kill(self._actors.pop(name))

    def post(self, name: str, ticket: int | None, side: bool, message: bytes) -> None:
        actor = self._actors[name]
        answer = (actor.tell if side else actor.call).remote(message)
        if ticket is not None:
            answer.future().add_done_callback(functools.partial(self._relay, name, ticket))

    def keep_counting(self) -> None:
        """Tell the pool how many processors the cluster has."""
        while True:
            with contextlib.suppress(Exception):  # a lost head is `_keep_watch`'s to report
                count = int(self._ray.cluster_resources().get("CPU", 0))
                self._channel.send(("processors", "", count))
            time.sleep(1)

    def leave(self) -> None:
        """Free the cluster's processors now, rather than when it finds this node dead."""
        for name in list(self._actors):
            with contextlib.suppress(Exception):
                self.end(name)

    def _relay(self, name: str, ticket: int, answer: Future[bytes]) -> None:
        if (error := answer.exception()) is None:
            self._channel.send(("answer", name, ticket, answer.result()))
            return
        text = str(error)
        died = isinstance(error, self._ray.exceptions.ActorDiedError)
        if "error raised in its creation task" in text:
            self._channel.send(("unfit", name, text.strip().splitlines()[-1]))
        elif isinstance(error, self._ray.exceptions.OutOfMemoryError):
            self._channel.send(("lost", name, "it ran out of memory", True))
        elif died and "node has died" not in text and "node was terminated" not in text:
            self._channel.send(("lost", name, "its process died", True))
        else:
            self._channel.send(("lost", name, "it cannot be reached", False))


def _own_paths_only(ray: Any) -> Any:
    config = ray.job_config.JobConfig()
    config._client_job = True
    return config


def _keep_watch(node: ClusterNode) -> None:
    while True:
        time.sleep(1)
        node.require_health()


def _report_thread_failure(failure: threading.ExceptHookArgs) -> None:
    """Ray's listeners die with a traceback when their head ends, which the node reports itself."""
    if not (failure.thread and failure.thread.name.startswith("ray_")):
        threading.__excepthook__(failure)


def main() -> None:
    threading.excepthook = _report_thread_failure
    channel = ChildEnd(int(sys.argv[2]))
    node = ClusterNode()
    threading.Thread(target=_keep_watch, args=(node,), daemon=True).start()
    try:
        driver = Driver(node, channel)
        if not node.plan.private:
            node.farewell = driver.leave
            threading.Thread(target=driver.keep_counting, daemon=True).start()
        channel.send(("up",))
        for command, *arguments in channel:
            getattr(driver, command)(*arguments)
    except Exception as error:
        node.end(f"Ray failed: {error}")
    node.end()


if __name__ == "__main__":
    main()
