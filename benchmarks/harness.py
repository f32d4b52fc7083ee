"""A real service to measure or test against, and what every benchmark shares."""

from __future__ import annotations

import argparse
import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
import psutil

Json = dict[str, Any]
T = TypeVar("T")

DEEPEN = (sys.executable, "-P", "-m", "deepen.command")
_LOG_SHOWN = 3000  # characters
_INHERITED = ("DEEPEN_CACHE_DIR", "DEEPEN_FALSE_BOUNDS_FILE")  # of the settings, by a command
COLD_START = 900.0  # seconds: the kernels may have to be compiled


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    return parser


def percentile(values: Iterable[float], share: float) -> float:
    ordered = sorted(values)
    return ordered[min(int(share * len(ordered)), len(ordered) - 1)]


def until(condition: Callable[[], T | None], seconds: float = 90.0, pause: float = 0.02) -> T:
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still not so after {seconds:g} s")
        time.sleep(pause)
    return value


def alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Api:
    """The few calls that measurements make, on plain JSON."""

    url: str
    http: httpx.Client

    def connect(self, url: str, token: str | None = None) -> None:
        headers = {b"Authorization": f"Bearer {token}".encode()} if token else {}
        self.url = url
        self.http = httpx.Client(base_url=url, headers=headers, timeout=120, trust_env=False)

    def get(self, path: str, **params: Any) -> Json:
        return self.http.get(path, params=params).raise_for_status().json()

    def ready(self) -> bool:
        return self.http.get("/readyz").is_success

    def submit(self, problem: Any, **options: Any) -> Json:
        response = self.http.post("/v1/jobs", json={"problem": problem, **options})
        if response.status_code != 202:
            raise RuntimeError(f"{response.status_code}: {response.text}")
        return response.json()

    def job(self, job: Json, part: str = "", **params: Any) -> Json:
        return self.get(f"/v1/jobs/{job['id']}/{part}".rstrip("/"), **params)

    def wait(self, job: Json, seconds: float = 100.0) -> Json:
        if not (job := self.job(job, wait=seconds))["stop_reason"]:
            raise TimeoutError(f"the job has not ended: {job}")
        return job

    def solve(self, problem: Any, **options: Any) -> Json:
        return self.wait(self.submit(problem, **options))

    def cancel(self, job: Json) -> Json:
        return self.http.post(f"/v1/jobs/{job['id']}/cancel").raise_for_status().json()

    def workers(self, *states: str) -> list[Json]:
        workers = self.get("/v1/workers")["workers"]
        return [worker for worker in workers if not states or worker["state"] in states]

    def scale(self, count: int) -> None:
        self.http.put("/v1/workers", json={"count": count}).raise_for_status()


class Command:
    """A `deepen` command that runs until it is stopped. It can be started again."""

    def __init__(
        self, *words: object, env: Mapping[str, str] | None = None, cwd: Path | None = None
    ) -> None:
        self.words = list(map(str, words))
        self._scratch = tempfile.TemporaryDirectory(prefix="deepen-run-")
        self.folder = Path(self._scratch.name)
        kept = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("DEEPEN_") or name in _INHERITED
        }
        self.env, self._cwd = {**kept, **(env or {})}, cwd

    def launch(self) -> None:
        with (self.folder / "log").open("wb") as log:
            self.process = subprocess.Popen(
                [*DEEPEN, *self.words],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self.env,
                cwd=self._cwd,
            )

    def log(self) -> str:
        return (self.folder / "log").read_text(errors="replace")

    def expect(self, pattern: str) -> re.Match[str]:
        """Wait for a line of its output."""
        return self.until(lambda: re.search(pattern, self.log()))

    def until(self, condition: Callable[[], T | None]) -> T:
        def checked() -> T | None:
            if self.process.poll() is not None:
                raise RuntimeError(f"deepen {self.words[0]} has ended:\n{self.log()}")
            return condition()

        return until(checked, COLD_START)

    def family(self) -> list[psutil.Process]:
        """Its process, and all that this has started."""
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(30)
        finally:
            self.kill()

    def close(self) -> None:
        self.stop()
        self._scratch.cleanup()


class Service(Command, Api):
    """`deepen serve` on a free port, with its own data. As a context manager, it is ready."""

    def __init__(
        self,
        *flags: object,
        workers: int | None = 2,
        data_dir: Path | None = None,
        env: Mapping[str, str] | None = None,
        cwd: Path | None = None,
    ) -> None:
        super().__init__("serve", env=env, cwd=cwd)
        self.data_dir = data_dir or self.folder / "data"
        usual = ("--port", 0, "--data-dir", self.data_dir)
        self.words += map(
            str, (*usual, *(() if workers is None else ("--workers", workers)), *flags)
        )

    def start(self, ready: bool = True) -> None:
        """Also to start it again, on the same port and data."""
        self.launch()
        listening = self.expect(r"listening on (http://\S+:(\d+))\n")
        self.words += ["--port", listening[2]]
        words = self.words
        token = words[words.index("--token") + 1] if "--token" in words else None
        self.connect(listening[1], token or self.env.get("DEEPEN_TOKEN"))
        if ready:
            self.until(self.ready)

    def wait(self, job: Json, seconds: float = 100.0) -> Json:
        try:
            return super().wait(job, seconds)
        except TimeoutError as error:
            error.add_note(f"{self.workers()}\n{self.log()[-_LOG_SHOWN:]}")
            raise

    def kill(self) -> None:
        super().kill()
        if hasattr(self, "http"):
            self.http.close()

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
