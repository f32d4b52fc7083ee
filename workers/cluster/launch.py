"""The settings under which Ray may start. Every start of Ray goes through `arrange`.

Left alone, a Ray head asks the cloud metadata addresses which provider it runs on, even with
usage statistics off.
"""

from __future__ import annotations

import os
import sys
import tempfile
from pathlib import Path

from problems.jit import cache

# A socket's path may have 107 characters, and Ray adds about 70 to this folder's path.
_LONGEST_TEMPORARY_ROOT = 20


def private_folder() -> Path:
    """Create and return a folder for one Ray node's HOME, sockets and logs."""
    root = tempfile.gettempdir()
    short_root = root if len(root) <= _LONGEST_TEMPORARY_ROOT else "/tmp"
    return Path(tempfile.mkdtemp(prefix="deepen-", dir=short_root))


def arrange(folder: Path, token: str | None) -> None:
    """Set this process's environment, which Ray's processes inherit. Call before importing Ray."""
    if "ray" in sys.modules:
        raise RuntimeError("Ray is already imported, so its settings can no longer be changed")
    # With this file in HOME, Ray skips the metadata look-up.
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    os.environ[cache.VARIABLE] = str(cache.cache_root().absolute())
    os.environ.setdefault("PYTHONUSERBASE", str(Path.home() / ".local"))
    os.environ.pop("RAY_ADDRESS", None)
    os.environ.update(
        HOME=str(folder),
        RAY_USAGE_STATS_ENABLED="0",
        RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:1/",
        # Ray then takes loopback as its own address, instead of looking up the route to a public
        # server. A node that is given no other address listens on loopback alone.
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        RAY_ENABLE_UV_RUN_RUNTIME_ENV="0",
        # Only the thread that makes runs has a low priority (see `Worker`), so that a stop is
        # received at once.
        RAY_worker_niceness="0",
        # Nobody reads Ray's records of calls, which cost time and grow with every round.
        RAY_task_events_report_interval_ms="0",
        RAY_enable_metrics_collection="0",
        # A part of a problem then travels in its call. In the object store, it would occupy pages
        # that both the driver and the worker keep for good.
        RAY_max_direct_call_object_size=str(5 * 2**20),
        OMP_NUM_THREADS="1",
        OPENBLAS_NUM_THREADS="1",
        MKL_NUM_THREADS="1",
        # By default glibc keeps freed arrays of up to 32 MB, an eighth of a job's memory.
        MALLOC_MMAP_THRESHOLD_="4000000",
        MALLOC_TRIM_THRESHOLD_="32000000",
    )
    if token:
        os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=token)
