"""Things die, with real processes, and nothing is lost."""

import os
import resource
import signal
import socket
import subprocess

import psutil
import pytest

from benchmarks.harness import DEEPEN, Service, alive, until

LONG = {"algorithm": "csa", "schedule": "fixed", "probes": 10**12, "time_limit": 3600}
EXACT = {"algorithm": "csa", "deterministic": True, "seed": 3, "workers": 2}
PLUGIN = """
import os
import deepen

@deepen.function
def crash(x):
    os._exit(1)
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A user's folder, whose own files are named like our packages."""
    folder = tmp_path_factory.mktemp("home")
    (folder / "crashing.py").write_text(PLUGIN)
    for name in ("problems", "scheduler", "service", "workers"):
        (folder / f"{name}.py").write_text("raise SystemExit('the wrong module')\n")
    return folder


@pytest.fixture(scope="module")
def started(home):
    with Service("--plugin", "crashing.py", "--worker-timeout", 4, cwd=home) as running:
        yield running


@pytest.fixture
def victim(started):
    if started.process.poll() is not None:
        started.start()
    for job in started.get("/v1/jobs", state="running")["jobs"]:
        started.cancel(job)
    started.until(lambda: len(started.workers("idle")) == 2)
    return started


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_lost_workers_run_is_repeated_and_the_pool_heals(victim, blow):
    options = {**EXACT, "schedule": "fixed", "probes": 100_000, "max_probes": 200_000}
    expected = victim.solve("g02", **options)["incumbent"]
    process = psutil.Process(victim.workers()[0]["pid"])
    process.suspend()  # so that it is sure to be in mid-run when the blow falls
    job = victim.submit("g02", **options)
    until(lambda: process.pid in [worker["pid"] for worker in victim.workers("busy")])
    process.send_signal(blow)
    job = victim.wait(job)
    assert (job["stop_reason"], job["incumbent"]["x"]) == ("probe_limit", expected["x"])
    assert "its run was repeated" in job["warnings"][0]
    assert f"job={job['id']} worker=" in victim.log()
    until(lambda: len(victim.workers("idle")) == 2 and not alive(process))


def test_a_problem_that_crashes_every_worker_fails_alone(victim):
    bystander = victim.submit("g07", **LONG)
    problem = {"variables": [{"name": "x", "lower": 0, "upper": 1}], "minimize": "crash(x)"}
    job = victim.solve(problem, algorithm="csa", time_limit=3600)
    assert (job["state"], job["stop_reason"]) == ("failed", "error")
    assert "crashed 3 workers" in job["error"]
    assert victim.job(bystander)["warnings"] == []
    assert victim.cancel(bystander)["state"] == "cancelled"


def test_a_killed_reader_is_replaced(victim):
    readers = [p for p in victim.family() if alive(p) and "service.intake.readers" in p.cmdline()]
    for reader in readers:
        reader.kill()
    until(lambda: not any(map(alive, readers)))
    assert readers and victim.solve("g06", algorithm="csa", max_probes=10)["state"] == "finished"


def test_a_disk_that_takes_no_more_is_reported_and_harms_nothing(victim):
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs prlimit, to make another process's writes fail")
    running = victim.submit("g02", algorithm="csa", time_limit=3600)
    seen = until(lambda: victim.job(running)["incumbent"])
    pid, size = victim.process.pid, resource.RLIMIT_FSIZE
    usual = resource.prlimit(pid, size)
    resource.prlimit(pid, size, (1, usual[1]))
    try:
        refused = victim.http.post("/v1/jobs", json={"problem": "g06"})
        assert refused.status_code == 503 and str(victim.data_dir) in refused.json()["detail"]
        assert not victim.ready()
        assert "held back" in until(lambda: victim.job(running)["warnings"])[0]
    finally:
        resource.prlimit(pid, size, usual)
    until(victim.ready)
    job = victim.cancel(running)
    numbers = [each["number"] for each in victim.job(job, "history")["improvements"]]
    assert numbers == list(range(1, job["incumbent"]["number"] + 1)) and seen["number"] in numbers
    assert job["warnings"] == [] and victim.get("/v1/jobs")["jobs"][0]["id"] == job["id"]


def failure_of(*flags):
    ended = subprocess.run([*DEEPEN, "serve", *map(str, flags)], capture_output=True, text=True)
    assert ended.returncode and "Traceback" not in ended.stderr
    return ended.stderr


def test_a_second_service_on_the_same_folder_is_turned_away(victim):
    assert "Another Deepen service" in failure_of("--port", 0, "--data-dir", victim.data_dir)
    assert victim.solve("g06", algorithm="csa", max_probes=10)["state"] == "finished"


def test_a_port_in_use_and_a_missing_plugin_are_explained(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"127.0.0.1:{port}" in failure_of("--port", port, "--data-dir", tmp_path)
    assert "no file gone.py" in failure_of(
        "--port", 0, "--data-dir", tmp_path, "--plugin", "gone.py"
    )


def test_after_sigkill_every_job_is_there_and_goes_on_from_its_place(victim):
    ended = victim.solve("g06", algorithm="csa", max_probes=1000)
    options = {"algorithm": "csa", "schedule": "deepening", "target": -1, "time_limit": 3600}
    jobs = [victim.submit("g07", **options), victim.submit("g07", **LONG)]
    queued = victim.submit("g06", algorithm="csa", max_probes=1000)

    def finished_rounds():
        return victim.job(jobs[0], "rounds")["rounds"]

    until(lambda: len({round_["run_probes"] for round_ in finished_rounds()}) > 2)
    elapsed = victim.job(jobs[0])["progress"]["elapsed"]
    rounds = finished_rounds()
    history = victim.job(jobs[0], "history")["improvements"]
    family = victim.family()
    victim.kill()
    until(lambda: not any(map(alive, family)))

    victim.start(ready=False)
    assert victim.job(ended) == ended
    assert victim.job(jobs[0])["progress"]["elapsed"] >= elapsed
    restored = len(finished_rounds())
    victim.until(lambda: len(finished_rounds()) > restored)
    assert victim.cancel(jobs[0])["state"] == "cancelled"
    assert victim.job(jobs[0], "history")["improvements"][: len(history)] == history
    *earlier, following = finished_rounds()[: restored + 1]
    assert earlier[: len(rounds)] == rounds and following["started"] >= elapsed
    assert following["run_probes"] >= rounds[-1]["run_probes"]
    assert victim.wait(queued)["stop_reason"] == "probe_limit"
    assert victim.cancel(jobs[1])["state"] == "cancelled"


def test_sigterm_ends_open_streams_and_leaves_no_process_and_no_folder(victim):
    job = victim.submit("g07", **LONG)
    family = victim.family()
    (driver,) = (
        p.cmdline() for p in family if alive(p) and "workers.cluster.driver" in p.cmdline()
    )
    with victim.http.stream("GET", f"/v1/jobs/{job['id']}/events") as events:
        lines = events.iter_lines()
        next(lines)
        victim.process.terminate()
        assert "event: end" not in list(lines)
    assert victim.process.wait(30) == 0
    until(lambda: not any(map(alive, family)))
    assert not os.path.exists(driver[-2]) and "Traceback" not in victim.log()


def test_ctrl_c_while_ray_is_starting_leaves_no_process(serve):
    starting = serve(ready=False)
    until(lambda: len(starting.family()) > 4)
    family = starting.family()
    starting.process.send_signal(signal.SIGINT)
    assert starting.process.wait(30) == 0
    until(lambda: not any(map(alive, family)))
    assert "Traceback" not in starting.log()


def test_a_cooperative_job_outlives_a_worker_and_then_the_service(victim):
    job = victim.submit("g02", time_limit=3600)
    until(lambda: len(victim.job(job, "rounds")["rounds"]) > 3)
    psutil.Process(until(lambda: victim.workers("busy"))[0]["pid"]).kill()
    assert "A worker was lost" in until(lambda: victim.job(job)["warnings"])[0]
    rounds = victim.job(job, "rounds")["rounds"]
    history = victim.job(job, "history")["improvements"]
    victim.kill()
    victim.start()
    until(lambda: len(victim.workers("busy")) == 2)
    assert victim.cancel(job)["state"] == "cancelled"
    later = victim.job(job, "rounds")["rounds"]
    assert [round_["round"] for round_ in later] == list(range(1, len(later) + 1))
    assert later[: len(rounds)] == rounds and len(later) > len(rounds)
    assert victim.job(job, "history")["improvements"][: len(history)] == history
