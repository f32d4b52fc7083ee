"""The operator's settings. Importing this loads nothing heavy, so that `--help` answers at once."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from deepen.folders import data_folder
from problems.limits import Limits
from workers.addresses import split_address


class StartError(Exception):
    """The service cannot start. The message says why."""


@dataclass(frozen=True)
class Config:
    """The settings of a service. The help of `deepen serve` describes their flags."""

    host: str = "127.0.0.1"
    port: int = 8000
    workers: int | None = None  # None: one for each processor of this machine or of the cluster
    most_workers: int | None = None  # if set, the pool follows the demand from `workers` up to it
    idle_timeout: float = 20.0  # seconds after which workers beyond the demand are removed
    data_dir: Path = field(default_factory=data_folder)
    ray_address: str | None = None
    ray_token: str | None = field(default=None, repr=False)
    token: str | None = field(default=None, repr=False)
    plugin: tuple[str, ...] = ()
    # Host names, besides loopback's, that the service answers to when it has no token.
    allow_host: tuple[str, ...] = ()
    allow_notify: tuple[tuple[str, int], ...] = ()  # the hosts and ports that notices may go to
    retention: float | None = None  # seconds for which a job is kept once it has ended
    max_queue: int = 1000
    max_lanes: int = 4096
    max_workers: int | None = None  # None: 1,024 on a cluster, else four for each processor
    max_time_limit: float = 30 * 86400.0
    worker_timeout: float = 15.0
    log_level: str = "info"
    keeps_problems: bool = True  # whether problems are stored, for a restart or a download
    limits: Limits = field(default_factory=Limits)

    @classmethod
    def load(cls, **flags: Any) -> Config:
        """Return the settings, each from its flag or, if that is None, from DEEPEN_<FLAG>."""
        if unknown := flags.keys() - _READERS.keys():
            raise TypeError(f"no such setting: {', '.join(sorted(unknown))}")
        settings = {name: _read(name, flags.get(name), read) for name, read in _READERS.items()}
        settings["workers"], settings["most_workers"] = settings["workers"] or (None, None)
        return cls(limits=_limits(settings.pop("max_body")), **_given(settings))

    @classmethod
    def for_one_user(cls) -> Config:
        """Return the settings for solving without a service: only a problem's size is limited."""
        body = _read("max_body", None, _READERS["max_body"])
        return cls(max_time_limit=math.inf, keeps_problems=False, limits=_limits(body))


def _limits(body_bytes: int | None) -> Limits:
    names = {limit.name for limit in dataclasses.fields(Limits)} - {"body_bytes"}
    values = {name: _read(f"max_{name}", None, _integer(1)) for name in names}
    return Limits(**_given({**values, "body_bytes": body_bytes}))


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _read(name: str, flag: Any, read: Callable[[Any], Any]) -> Any:
    source, value = f"--{name.replace('_', '-')}", flag
    if flag is None or flag == [] or flag == "":
        source = f"DEEPEN_{name.upper()}"
        value = os.environ.get(source, "").strip()
    try:
        return None if value == "" else read(value)
    except ValueError as error:
        raise StartError(f"{source} {error}") from None


def _number(value: Any) -> float:
    try:
        return float(value)
    except ValueError:
        raise ValueError(f"must be a number, not {value!r}") from None


def _integer(least: int, most: float = math.inf) -> Callable[[Any], int]:
    """Return a function that reads an integer from `least` to `most`."""

    def read(value: Any) -> int:
        number = _number(value)
        if not (number.is_integer() and least <= number <= most):
            span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
            raise ValueError(f"must be a whole number {span}, not {value!r}")
        return int(number)

    return read


def _seconds(value: Any) -> float:
    if not 0 < (number := _number(value)) < math.inf:
        raise ValueError(f"must be a positive number of seconds, not {value!r}")
    return number


def _names(value: Any) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else value
    return tuple(name for item in names if (name := str(item).strip()))


def pool_size(value: Any) -> tuple[int, int | None]:
    """Return N and None for a number of workers, or both ends of a range such as 0..64."""
    first, dots, last = str(value).partition("..")
    least, most = _integer(0)(first), _integer(1)(last) if dots else None
    if most is not None and most < least:
        raise ValueError(f"must have the smaller number first, not {value!r}")
    return least, most


def _destinations(value: Any) -> tuple[tuple[str, int], ...]:
    found = []
    for name in _names(value):
        try:
            host, port = split_address(name)
        except ValueError:
            raise ValueError(f"must be HOST:PORT, as in hooks.internal:443, not {name!r}") from None
        found.append((host.lower(), _integer(1, 65535)(port)))
    return tuple(found)


def _secret(value: str) -> str:
    if not value.strip() or not value.strip().isprintable():
        raise ValueError("must be one line of text")
    return value.strip()


def _level(value: str) -> str:
    if value.lower() not in ("debug", "info", "warning", "error"):
        raise ValueError(f"must be debug, info, warning or error, not {value!r}")
    return value.lower()


_READERS: dict[str, Callable[[Any], Any]] = {
    "host": lambda value: value.strip("[]"),
    "port": _integer(0, 65535),
    "workers": pool_size,
    "idle_timeout": _seconds,
    "data_dir": lambda value: Path(value).expanduser(),
    "ray_address": str,
    "ray_token": _secret,
    "token": _secret,
    "plugin": _names,
    "allow_host": _names,
    "allow_notify": _destinations,
    "retention": _seconds,
    "max_body": _integer(1),
    "max_queue": _integer(0),
    "max_lanes": _integer(1),
    "max_workers": _integer(1),
    "max_time_limit": _seconds,
    "worker_timeout": _seconds,
    "log_level": _level,
}
