"""`serve`, `head` and `worker`: the commands that run until they are stopped."""

from __future__ import annotations

import os
from argparse import Namespace

from service.cli import kernels
from service.cli.status import CommandError, Exit
from workers import compiling


def serve(arguments: Namespace) -> int:
    from service.config import Config, StartError

    _require_posix("serve")
    flags = {name: value for name, value in vars(arguments).items() if name != "handler"}
    try:
        config = Config.load(**flags)
    except StartError as error:
        raise CommandError(str(error)) from None
    # A service with a cluster runs no search itself. Its readers compile what they need.
    compiling.in_background(() if config.ray_address else list(compiling.PARTS), kernels.announce)

    from service import server

    try:
        server.serve(config)
    except StartError as error:
        raise CommandError(str(error), Exit.FAILED) from None
    return Exit.OK


def _require_posix(command: str) -> None:
    if os.name != "posix":
        raise CommandError(
            f"`deepen {command}` needs Linux or macOS. On Windows, use WSL or Docker"
        )


def head(arguments: Namespace) -> int:
    _require_posix("head")
    from workers.cluster import commands as cluster

    if arguments.cpus:
        compiling.ensure(list(compiling.PARTS), kernels.announce)
    try:
        cluster.head(arguments.host, arguments.port, arguments.cpus, arguments.ray_token)
    except cluster.ClusterError as error:
        raise CommandError(str(error), Exit.FAILED) from None
    return Exit.OK


def worker(arguments: Namespace) -> int:
    _require_posix("worker")
    from workers.cluster import commands as cluster

    compiling.ensure(list(compiling.PARTS), kernels.announce)
    try:
        cluster.worker(arguments.address, arguments.cpus, arguments.ray_token, arguments.host)
    except cluster.ClusterError as error:
        raise CommandError(str(error), Exit.FAILED) from None
    return Exit.OK
