"""20 users submit, cancel and vanish, while the pool is scaled and processes are killed.

No accepted job and no notice may be lost, and no answer may be a 5xx other than 503. A last phase
without kills shows whether the service's memory stays flat.
"""

from __future__ import annotations

import collections
import contextlib
import json
import os
import random
import signal
import socket
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import psutil

from benchmarks.harness import Api, Service, arguments, until
from benchmarks.team import TOKEN, new_user

USERS = 20


class Receiver(ThreadingHTTPServer):
    """Takes notices, and fails one in five. `ids` holds the jobs whose notices it has taken."""

    def __init__(self) -> None:
        ids = self.ids = set[str]()

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                with contextlib.suppress(ValueError, OSError):  # the service was killed meanwhile
                    job = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                    if takes := random.random() > 0.2:
                        ids.add(job["id"])
                    self.send_response(204 if takes else 500)
                    self.end_headers()

            def log_message(self, *_: object) -> None:
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, daemon=True).start()


class Users:
    """The threads that act as users, and what they have seen."""

    def __init__(self, service: Service, receiver: Receiver) -> None:
        self.accepted: list[str] = []
        self.statuses = collections.Counter[int]()
        self._notify, self._over = f"http://{receiver.address}/", threading.Event()
        users = [new_user(service, f"user{number}") for number in range(USERS)]
        self._threads = [threading.Thread(target=self._act, args=pair) for pair in enumerate(users)]
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._over.set()
        for thread in self._threads:
            thread.join()

    def _act(self, seed: int, user: Api) -> None:
        draw = random.Random(seed)
        user.http.event_hooks["response"] = [lambda each: self.statuses.update([each.status_code])]
        while not self._over.wait(draw.random() / 2):
            with contextlib.suppress(httpx.TransportError, OSError):
                self._one_job(user, draw)

    def _one_job(self, user: Api, draw: random.Random) -> None:
        options = {"time_limit": draw.choice([0.01, 0.05, 0.2]), "priority": draw.randrange(3)}
        body = {"problem": draw.choice(["g02", "g06", "g07"]), "notify": self._notify, **options}
        if not (answer := user.http.post("/v1/jobs", json=body)).is_success:
            return
        self.accepted.append(identifier := answer.json()["id"])
        path = f"/v1/jobs/{identifier}"
        if draw.random() < 0.2:
            user.http.post(f"{path}/cancel")
        with socket.create_connection(("127.0.0.1", user.http.base_url.port or 0)) as vanishing:
            target = path + draw.choice(["?wait=3600", "/events", "/incumbent"])
            secret = f"Authorization: {user.http.headers['Authorization']}"
            vanishing.sendall(f"GET {target} HTTP/1.1\r\nHost: x\r\n{secret}\r\n\r\n".encode())
            user.http.get(f"{path}/log")
        user.http.get(path, params={"wait": 5})


def kill_one(service: Service, draw: random.Random) -> None:
    """Kill the service, one of its readers or one of its workers."""
    victim = draw.choice(["service", "reader", "worker"])
    if victim == "service":
        service.kill()
        service.start()
        return
    with contextlib.suppress(psutil.Error, ProcessLookupError, IndexError):
        if victim == "reader":
            pids = [p.pid for p in service.family() if "intake.readers" in " ".join(p.cmdline())]
        else:
            pids = [worker["pid"] for worker in service.workers("idle", "busy")]
        os.kill(draw.choice(pids), signal.SIGKILL)


def main() -> None:
    kills, seconds = (2, 1) if arguments(__doc__).parse_args().quick else (50, 15)
    receiver, draw, sizes = Receiver(), random.Random(1), []
    with Service("--token", TOKEN, "--allow-notify", receiver.address) as service:
        users = Users(service, receiver)
        try:
            for _ in range(kills):
                time.sleep(2 * draw.random())
                if draw.random() < 0.3:
                    service.scale(draw.randint(1, 3))
                kill_one(service, draw)
            for _ in range(5):
                time.sleep(seconds)
                sizes.append(psutil.Process(service.process.pid).memory_info().rss / 1e6)
        finally:
            users.stop()
        with contextlib.suppress(TimeoutError):
            until(lambda: receiver.ids.issuperset(users.accepted), 300)
        states = collections.Counter(
            service.http.get(f"/v1/jobs/{identifier}").json().get("state", "lost")
            for identifier in users.accepted
        )
    lost = len(set(users.accepted) - receiver.ids)
    print(f"{len(users.accepted):,} jobs and {kills} kills: {dict(states)}. Notices lost: {lost}")
    print(f"Answers by status: {dict(users.statuses)}")
    print(f"The service's MB, every {seconds} s afterwards:", *(f"{size:.1f}" for size in sizes))
    errors = [status for status in users.statuses if status >= 500 and status != 503]
    sys.exit(bool(lost or errors or states.keys() - {"finished", "cancelled"}))


if __name__ == "__main__":
    main()
