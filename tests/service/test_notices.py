"""The option `notify`, against a receiver on loopback."""

import json
import queue
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from benchmarks.harness import until


@pytest.fixture
def receiver():
    """A server that puts each request into `seen`, and answers with `status`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body, status = self.rfile.read(int(self.headers["Content-Length"])), server.status
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.send_header("Content-Length", "0")
            self.end_headers()
            server.seen.put((self.path, json.loads(body), status))

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen, server.status = queue.SimpleQueue(), 200
        server.allowed = (server.server_address,)
        server.url = f"http://127.0.0.1:{server.server_port}/done"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_the_ended_job_is_posted_with_its_point(threaded, receiver):
    api = threaded(allow_notify=receiver.allowed)
    job = api.solve("g06", notify=receiver.url, max_probes=1000)
    assert receiver.seen.get(timeout=60) == ("/done", job, 200)
    until(lambda: "The notice was sent" in api.http.get(f"/v1/jobs/{job['id']}/log").text)


def test_no_redirect_is_followed_and_retries_outlast_a_restart_and_the_job(
    threaded, receiver, tmp_path
):
    api, receiver.status = threaded(tmp_path, workers=0, allow_notify=receiver.allowed), 307
    job = api.cancel(api.submit("g06", notify=receiver.url))
    seen = [receiver.seen.get(timeout=60)]
    api.http.delete(f"/v1/jobs/{job['id']}").raise_for_status()
    api.stop()
    receiver.status = 204
    threaded(tmp_path, workers=0, allow_notify=receiver.allowed)
    while seen[-1][2] != 204:
        seen.append(receiver.seen.get(timeout=60))
    assert {(path, body["id"], body["state"]) for path, body, _ in seen} == {
        ("/done", job["id"], "cancelled")
    }


@pytest.mark.parametrize(
    "url",
    [
        "http://127.0.0.1:{other}/",
        "http://127.0.0.1:{allowed}@127.0.0.1:{other}/",
        "http://localhost:{allowed}/",
        "ftp://127.0.0.1:{allowed}/",
        "127.0.0.1:{allowed}",
        "",
    ],
)
def test_any_other_place_is_refused(threaded, receiver, url):
    api = threaded(workers=0, allow_notify=receiver.allowed)
    url = url.format(allowed=receiver.server_port, other=api.url.rpartition(":")[2])
    answer = api.http.post("/v1/jobs", json={"problem": "g06", "notify": url})
    assert (answer.status_code, answer.json()["field"]) == (422, "notify")
