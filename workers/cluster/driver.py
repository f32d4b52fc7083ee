"""The child process of a `RayPool`: a Ray node, and the driver that passes calls to the actors."""

from __future__ import annotations

import contextlib
import functools
import logging
import threading
import time
from concurrent.futures import Future
from typing import Any

from deepen.children import Parent
from workers.cluster.node import ClusterNode


class Driver:
    """Carries out the pool's commands (`start`, `end`, `post`) and sends back the answers."""

    def __init__(self, node: ClusterNode) -> None:
        import ray  # only now that the node has arranged the settings

        from workers.runtime.actor import Actor

        self._ray, self._channel = ray, node.channel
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
            # Keep the working folder off the workers' path. Ray would put it first, and a user's
            # file there could hide a library that Deepen needs.
            job_config=_own_paths_only(ray),
        )

    def start(self, name: str, plugins: list[str]) -> None:
        self._actors[name] = self._factory.remote(plugins)

    def end(self, name: str) -> None:
        self._ray.kill(self._actors.pop(name))

    def post(self, name: str, ticket: int | None, side: bool, message: bytes) -> None:
        """Send a call to an actor. The answer goes back to the pool unless `ticket` is None.

        With `side`, the call runs on the actor's second thread, so it does not wait for a run.
        """
        actor = self._actors[name]
        answer = (actor.tell if side else actor.call).remote(message)
        if ticket is not None:
            answer.future().add_done_callback(functools.partial(self._relay, name, ticket))

    def report_processors(self) -> None:
        """Tell the pool, once a second, how many processors the cluster has."""
        while True:
            with contextlib.suppress(Exception):  # `_watch_health` reports a lost head
                count = int(self._ray.cluster_resources().get("CPU", 0))
                self._channel.send(("processors", "", count))
            time.sleep(1)

    def leave(self) -> None:
        """End all actors, so that their processors are free before Ray finds this node dead."""
        for name in list(self._actors):
            with contextlib.suppress(Exception):
                self.end(name)

    def _relay(self, name: str, ticket: int, answer: Future[bytes]) -> None:
        """Send the pool an actor's answer, or the reason why the actor gave none."""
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
    """Return a Ray job configuration that does not add the driver's folders to workers' paths."""
    config = ray.job_config.JobConfig()
    config._client_job = True
    return config


def _watch_health(node: ClusterNode) -> None:
    while True:
        time.sleep(1)
        node.require_health()


def _report_thread_failure(failure: threading.ExceptHookArgs) -> None:
    """Print a thread's uncaught exception, unless the thread is one of Ray's.

    Ray's listener threads die with a traceback when the head ends. The node reports that itself.
    """
    if not (failure.thread and failure.thread.name.startswith("ray_")):
        threading.__excepthook__(failure)


def main(parent: Parent, folder: str) -> None:
    threading.excepthook = _report_thread_failure
    node = ClusterNode(parent, folder)
    threading.Thread(target=_watch_health, args=(node,), daemon=True).start()
    try:
        driver = Driver(node)
        if not node.plan.private:
            node.before_exit = driver.leave
            threading.Thread(target=driver.report_processors, daemon=True).start()
        node.channel.send(("up",))
        while True:
            command, *arguments = node.channel.receive()
            getattr(driver, command)(*arguments)
    except Exception as error:
        node.end(f"Ray failed: {error}")
