"""Reads and classifies network addresses."""

from __future__ import annotations

import ipaddress

LOOPBACK = "127.0.0.1"


def is_loopback(host: str) -> bool:
    """Return whether this name or address can be reached only from the same machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def split_address(address: str) -> tuple[str, int]:
    """Return the host and the port of HOST:PORT, or raise `ValueError`."""
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535 or "/" in host:
        raise ValueError(f"{address!r} is not a Ray address. Write HOST:PORT, as in head:6379")
    return host.strip("[]"), int(port)
