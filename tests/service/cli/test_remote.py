"""The commands that look at a service."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from benchmarks.harness import until
from deepen.transport import RetryTimer

NL = (
    "g3 1 1 0|1 0 1|0 1|0 0|0 1 0|0 0 0 1|0 0 0 0 0|0 0|0 0|0 0 0 0 0|O0 0|o41|v0|b|0 0 9|"
).replace("|", "\n")


def test_a_detached_job_is_listed_shown_cancelled_and_resumed(deepen, remote):
    name = deepen("solve", "g07", "--detach", "--time-limit", 3600, "--gap", 0).out.strip()
    until(lambda: remote.job({"id": name})["incumbent"])
    assert name in deepen("jobs", "--state", "running").out
    assert "is running" in deepen("show", name).out
    cancelled = deepen("cancel", name, "--json").json
    assert cancelled["state"] == "cancelled"
    assert deepen("jobs", "--state", "running", "--json").json == []
    resumed = deepen("solve", "g07", "--resume", name, "--max-probes", 10, "--json").json
    assert resumed["options"]["start"] == cancelled["incumbent"]["x"]


def test_show_waits_for_a_profile_too(deepen, remote):
    words = ("profile", "g08", "--target", 1, "--max-probes", 5000, "--detach")
    name = deepen(*words).out.strip()
    status, out, _ = deepen("show", name, "--wait")
    assert (status, out.splitlines()[0]) == (1, "g08: time to reach 1")
    assert name in deepen("jobs", "--profiles").out


def test_workers_lists_and_scales(deepen, remote):
    assert deepen("workers").out.startswith("2 workers\n")
    assert deepen("workers", 1).out.startswith("1 worker\n")
    assert remote.get("/v1/workers")["count"] == 1


def test_an_unknown_id_is_bad_input(deepen, remote):
    status, _, err = deepen("show", "no/such?job")
    assert status == 2
    assert err.startswith("deepen: ")


def test_a_missing_token_names_the_flag(deepen, threaded):
    url = threaded(token="sésame").url
    status, _, err = deepen("jobs", "--url", url)
    assert status == 3
    assert "--token" in err
    assert deepen("jobs", "--url", url, "--token", "sésame").status == 0


def test_a_service_that_is_not_there_is_a_failure(deepen):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        status, _, err = deepen("solve", "g07", "--url", f"127.0.0.1:{deaf.getsockname()[1]}")
    assert status == 3
    assert "deepen serve" in err


def test_code_is_not_sent_to_a_service(deepen, remote):
    status, _, err = deepen("solve", "g07", "--plugin", "mine.py")
    assert status == 2
    assert "never sent" in err


@pytest.mark.parametrize("door", ["solve", "ampl"])
def test_a_command_outlasts_a_restart_of_the_service(deepen, remote, threaded, monkeypatch, door):
    failed_polls, pause_or_raise = threading.Semaphore(0), RetryTimer.pause_or_raise
    monkeypatch.setattr(
        RetryTimer,
        "pause_or_raise",
        lambda *given: failed_polls.release() or pause_or_raise(*given),
    )

    def restart():
        until(lambda: remote.get("/v1/jobs?state=running")["jobs"])
        remote.stop()
        assert all(failed_polls.acquire(timeout=90) for _ in range(2))
        again = threaded(data_dir=remote.config.data_dir, port=int(remote.url.rpartition(":")[2]))
        (job,) = again.get("/v1/jobs")["jobs"]
        until(lambda: again.job(job)["incumbent"])
        again.http.post(f"/v1/jobs/{job['id']}/cancel")

    Path("m.nl").write_text(NL)
    words = {
        "solve": ["solve", "m.nl", "--algorithm=csa"],
        "ampl": ["m", "-AMPL", "algorithm=csa", "time_limit=60"],  # with no limit it would stall
    }
    with ThreadPoolExecutor(1) as beside:
        restarting = beside.submit(restart)
        status, out, _ = deepen(*words[door])
        restarting.result()
    assert status == 0
    assert "The search was cancelled" in out


def test_a_detached_job_shows_its_warnings_beside_its_id(deepen, remote, saved):
    doubled = {"variables": [{"name": "x", "size": 2, "upper": 4}], "maximize": "max(2*x)"}
    _, out, err = deepen("solve", saved(doubled), "--detach", "--max-probes", 10)
    assert out.strip().isalnum()
    assert err.startswith("Warning: ") and "repeats" in err
