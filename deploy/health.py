#!/usr/bin/env python3
"""A container's health check: `deepen-health service|head|worker` exits with 0 if all is well."""

import http.client
import sys

import psutil

SERVICE_PORT = 8000
HEAD_PORT = 6379


def service() -> bool:
    connection = http.client.HTTPConnection("127.0.0.1", SERVICE_PORT, timeout=4)
    try:
        connection.request("GET", "/readyz")
        return connection.getresponse().status == 200
    except OSError:
        return False


def head() -> bool:
    return any(
        socket.status == psutil.CONN_LISTEN and socket.laddr.port == HEAD_PORT
        for socket in psutil.net_connections("tcp")
    )


def worker() -> bool:
    """A node that has lost its head drops its connections until it has joined again."""
    return any(
        socket.status == psutil.CONN_ESTABLISHED and socket.raddr.port == HEAD_PORT
        for socket in psutil.net_connections("tcp")
    )


if __name__ == "__main__":
    checks = {check.__name__: check for check in (service, head, worker)}
    if len(sys.argv) != 2 or sys.argv[1] not in checks:
        sys.exit(__doc__)
    sys.exit(0 if checks[sys.argv[1]]() else 1)
