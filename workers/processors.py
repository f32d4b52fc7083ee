"""How many processors this process may use."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def processors(root: Path = Path("/")) -> int:
    """Return how many processors this process may use, within any container or systemd quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = (quota for group in _groups(root) if (quota := _quota(group)) is not None)
    return max(min([count or 1, *quotas]), 1)


def _groups(root: Path) -> Iterator[Path]:
    """Yield the folders of this process's control groups and their ancestors. All quotas apply.

    A container may see its own group at the top of the mount, whatever path /proc lists for it.
    Some of the folders may not exist, which does no harm.
    """
    mount = root / "sys/fs/cgroup"
    yield from (mount, mount / "cpu")
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):  # version 2 lists none
                continue
            own = PurePosixPath(path.lstrip("/"))
            for top in (controllers, "cpu") if controllers else ("",):
                yield from (mount / top / group for group in (own, *own.parents))


def _quota(group: Path) -> int | None:
    """Return a control group's quota in whole processors, or None if it has no quota.

    For no quota, cgroup version 2 writes "max" and version 1 writes -1.
    """
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((group / f).read_text() for f in files).split())
            if quota > 0 and period > 0:
                return quota // period
    return None
