"""No job and no client harms another."""

import asyncio
import contextlib
import copy
import json
import pickle
import signal
import socket
import sqlite3
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import deepen
from deepen.interrupts import keyboard_interrupts
from service.errors import Refusal
from service.http import connections
from service.intake.submission import prepare_again
from service.results import shared_answers
from service.storage.store import FILE

SIMULATED = {
    "variables": [{"name": "x", "size": 2, "lower": -5, "upper": 5}],
    "functions": {"f": {}},
    "minimize": "f(x)",
}


def connected(api):
    return socket.create_connection(("127.0.0.1", int(api.url.rpartition(":")[2])))


@pytest.mark.parametrize("route", ["/v1/jobs", "/v1/problems/check"])
def test_the_reading_for_a_client_that_has_gone_is_dropped(threaded, route):
    api, begun, dropped = threaded(workers=0), threading.Event(), threading.Event()

    async def endless(*_):
        begun.set()
        try:
            await asyncio.Event().wait()
        finally:
            dropped.set()

    api.coordinator.read = endless
    with connected(api) as client:
        client.sendall(
            f"POST {route} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n{{}}".encode()
        )
        assert begun.wait(60)
    assert dropped.wait(60)


def test_a_request_that_is_cut_short_by_a_stop_gets_503(threaded):
    api = threaded(workers=0)
    with connected(api) as client:
        client.sendall(b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{")
        api.get("/healthz")
        api.stop()
        assert client.recv(99).startswith(b"HTTP/1.1 503")


def test_silent_connections_give_way_to_one_that_speaks(threaded, monkeypatch):
    monkeypatch.setattr(connections, "raise_file_limit", lambda: 8)
    api = threaded(workers=0)
    with contextlib.ExitStack() as held:
        silent = [held.enter_context(connected(api)) for _ in range(20)]
        silent[0].settimeout(60)
        with contextlib.suppress(ConnectionResetError):
            assert silent[0].recv(1) == b""
        assert deepen.Client(api.url).workers().count == 0


def test_a_large_answer_is_made_once_and_equals_the_small_way(threaded, monkeypatch):
    api, made = threaded(), []
    job = api.solve("g06")
    paths = [f"/v1/jobs/{job['id']}{part}" for part in ("", "/solutions", "/log", "/events")]
    small = [api.http.get(path).text for path in paths]

    async def counted(function, *arguments):
        made.append(function)
        return function(*arguments)

    api.coordinator.read = counted
    monkeypatch.setattr(shared_answers, "LARGE", 0)
    assert [api.http.get(path).text for path in paths * 3] == small * 3
    assert len(made) == 3


@pytest.mark.parametrize("restarted", [False, True])
def test_an_accepted_answer_counts_even_if_no_worker_sees_it(threaded, tmp_path, restarted):
    api = threaded(tmp_path)
    job = api.submit(SIMULATED, max_calls=9)
    calls = f"/v1/jobs/{job['id']}/calls"
    call = api.http.post(f"{calls}/claim", params={"wait": 60}).json()["call"]
    api.scale(0)
    if restarted:
        api.stop()
        api = threaded(tmp_path, workers=0)
    assert api.http.put(f"{calls}/{call['number']}", json={"outputs": -7}).json()["accepted"]
    best = api.cancel(job)["incumbent"]
    assert (best["objective"], best["x"]["x"]) == (-7, call["arguments"][0])


def test_a_simulators_error_stays_harmless_and_a_copy_keeps_its_calls(threaded):
    def broken(x):
        raise ValueError("\x1b[2Jgone \udcff")

    with pytest.warns(deepen.DeepenWarning) as said:
        job = deepen.solve(SIMULATED, url=threaded().url, functions={"f": broken}, max_calls=2)
    for twin in (pickle.loads(pickle.dumps(job)), copy.deepcopy(job)):
        assert twin.calls() == job.calls() and len(twin.calls()) == 2
    texts = [call.error for call in job.calls()] + [str(each.message) for each in said]
    assert all(text.isprintable() for text in texts) and "gone" in texts[0]
    with pytest.raises(deepen.DeepenError, match="pickled without"):
        pickle.loads(pickle.dumps(job)).solutions()


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE tasks SET summary = x'7bff' WHERE number <= 2",
        "UPDATE tasks SET summary = '{}' WHERE number <= 2",
        "UPDATE tasks SET checkpoint = '{' WHERE number <= 2",
        "UPDATE problems SET options = '[' WHERE task <= 2",
        "UPDATE problems SET submission = x'00' WHERE task <= 2",
        "DELETE FROM problems WHERE task <= 2",
    ],
)
def test_a_damaged_row_harms_only_its_own_job(threaded, tmp_path, damage):
    api = threaded(tmp_path, workers=0)
    ended, waiting, sound = (api.submit("g06", max_probes=1000) for _ in range(3))
    api.cancel(ended)
    api.stop()
    with contextlib.closing(sqlite3.connect(tmp_path / FILE)) as db, db:
        db.execute(damage)
    api = threaded(tmp_path)
    assert api.wait(sound)["state"] == "finished"
    assert "damaged" in api.wait(waiting)["error"]
    assert len(list(deepen.Client(api.url).jobs())) == 3
    for job in (ended, waiting):
        for part in ("", "/log", "/problem", "/solutions", "/incumbent", "/history"):
            assert api.http.get(f"/v1/jobs/{job['id']}{part}").status_code < 500, part
        assert api.http.delete(f"/v1/jobs/{job['id']}").status_code == 204


def test_deleting_gives_the_space_back(threaded, tmp_path):
    api = threaded(tmp_path, workers=0)
    noise = [hash(str(k)) / 2**63 for k in range(400_000)]
    job = api.submit(SIMULATED | {"parameters": {"noise": noise}})

    def size():
        return sum(path.stat().st_size for path in tmp_path.glob(f"{FILE}*"))

    before = size()
    api.http.delete(f"/v1/jobs/{job['id']}").raise_for_status()
    assert size() < before / 4


def test_an_accepted_job_outlives_the_death_of_its_reader(threaded, tmp_path):
    api = threaded(tmp_path, workers=0)
    job = api.submit("g06", max_probes=1000)
    api.stop()
    api, deaths = threaded(tmp_path, workers=0), [Refusal(503, "The reader has ended")]

    async def mortal(function, *arguments):
        if function is prepare_again and deaths:
            raise deaths.pop()
        return function(*arguments)

    api.coordinator.read = mortal
    api.scale(1)
    assert api.wait(job)["state"] == "finished" and not deaths


@pytest.mark.parametrize(("status", "method"), [(429, "wait"), (503, "wait"), (429, "job")])
def test_the_client_pauses_for_as_long_as_a_gateway_asks(threaded, fake_clock, status, method):
    job, clock, pauses = threaded().solve("g06"), fake_clock("deepen.transport"), []
    clock.sleep, answers = pauses.append, [200, status]

    class Gateway(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(answers.pop())
            self.send_header("Retry-After", "7")
            self.end_headers()
            self.wfile.write(json.dumps(job).encode())

    with HTTPServer(("127.0.0.1", 0), Gateway) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        client = deepen.Client(f"http://127.0.0.1:{server.server_port}")
        assert getattr(client, method)(job["id"]).done and pauses == [7]
        server.shutdown()


def test_ctrl_c_reaches_a_blocked_call_under_asyncio():
    async def blocked():
        with pytest.raises(KeyboardInterrupt), keyboard_interrupts():
            signal.raise_signal(signal.SIGINT)
        return "went on"

    assert asyncio.run(blocked()) == "went on"
