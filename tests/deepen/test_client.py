"""The client against a real service."""

import json
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.harness import until
from deepen import Client, DeepenError, DeepenWarning
from deepen import client as client_module

BOWL = {
    "parameters": {"centre": np.array([1.0, 2.0])},
    "variables": [{"name": "x", "size": np.int64(2), "lower": np.float32(-5), "upper": np.inf}],
    "minimize": "sum((x[i] - centre[i])**2 for i in range(2))",
    "constraints": [{"name": "cap", "expr": "x[0] <= 4"}],
}


@pytest.fixture
def client(threaded):
    with Client(threaded().url) as connected:
        yield connected


def test_numpy_values_go_in_and_typed_results_come_out(client):
    job = client.solve(BOWL, target=np.float64(1e-6), start={"x": np.zeros(2)})
    assert (job.done, job.feasible, job.stop_reason) == (True, True, "target")
    assert job.incumbent.x["x"] == pytest.approx([1, 2], abs=1e-3)
    (cap,) = client.incumbent(job).constraints
    assert (cap.name, cap.violation) == ("cap", 0)


def test_a_job_prints_as_a_summary_with_the_answer_first(client):
    many = {"variables": [{"name": "n", "size": 12, "values": [2, 3]}], "minimize": "sum(n)"}
    with pytest.warns(DeepenWarning):
        job = client.solve(many, name="dice", target=20, max_probes=30_000)
    assert (job.objective, job.x) == (24, {"n": [2] * 12})
    lines = str(job).splitlines()
    assert lines[0].startswith("optimal: dice, objective 24")
    assert lines[2:4] == ["No objective is below 24 (gap 0%).", "The target 20 was missed by 4."]
    assert "beyond the proven bound" in lines[4] and lines[5] == "  n[0]  2"
    assert lines[-1] == "  ... and 2 more in job.x"
    assert job.id in repr(job) and len(repr(job)) < 100


def test_a_job_without_a_point_has_no_x_and_no_objective(client):
    job = client.solve(BOWL | {"constraints": ["x[0] <= -6"]})
    assert (job.stop_reason, job.x, job.objective) == ("infeasible", None, None)
    assert "proved infeasible" in str(job)


def test_each_warning_is_issued_once_at_the_callers_line(client):
    doubled = {"variables": [{"name": "x", "size": 2, "values": [1, 4]}], "maximize": "max(2*x)"}
    with pytest.warns(DeepenWarning) as caught:
        job = client.solve(doubled, target=8, max_probes=30_000)
        client.job(job)
    assert len(job.warnings) == 2  # one from reading, and one from the end
    assert [(str(w.message), w.filename) for w in caught] == [(w, __file__) for w in job.warnings]
    with pytest.warns(DeepenWarning, match="repeats"):
        client.check(doubled)
    with Client(client.url) as other, pytest.warns(DeepenWarning) as caught:
        list(other.improvements(job.id))
    assert len(caught) == 2


def test_a_file_goes_by_path_or_as_bytes(client, tmp_path):
    path = tmp_path / 'named"; oddly.yaml'
    path.write_text("variables: [{name: x, values: [3, 5]}]\nminimize: x\n")
    for problem in (path, str(path), path.read_bytes()):
        assert client.solve(problem, target=3).incumbent.x == {"x": 3}


def test_improvements_come_once_in_order_and_end_with_the_incumbent(client):
    job = client.submit("g07", max_probes=300_000, algorithm="csa")
    points = list(client.improvements(job))
    assert [point.number for point in points] == list(range(1, len(points) + 1))
    assert points[-1].objective == client.job(job).incumbent.objective
    assert list(client.improvements(job.id, after=1)) == points[1:]


def test_a_cancelled_job_keeps_its_point_and_another_goes_on_from_it(client):
    job = client.submit("g07", time_limit=3600, gap=0)
    next(point for point in client.improvements(job) if point.feasible)
    assert not client.wait(job, timeout=0.01).done
    job = client.wait(client.cancel(job))
    assert (job.state, job.feasible) == ("cancelled", True)
    again = client.solve("g07", start=job, max_probes=2)
    assert again.feasible
    assert again.incumbent.objective <= job.incumbent.objective + 1e-9


def test_an_error_carries_the_message_and_the_place(client):
    with pytest.raises(DeepenError, match="centre") as caught:
        client.submit(BOWL | {"minimize": "x[0] + center[0]"})
    assert (caught.value.status, caught.value.field, caught.value.position) == (422, "minimize", 7)
    with pytest.raises(DeepenError, match="time_limit"):
        client.submit("g07", timelimit=1)


def test_lists_are_whole_and_a_key_makes_one_job(client, monkeypatch):
    monkeypatch.setattr(client_module, "PAGE", 2)
    made = [client.solve("g08", max_probes=10, idempotency_key=key).id for key in "abcdea"]
    assert [job.id for job in client.jobs()] == made[4::-1]
    client.delete(made[0])
    with pytest.raises(DeepenError) as caught:
        client.job(made[0])
    assert caught.value.status == 404


def test_the_catalogue_the_check_and_the_pool(client):
    assert client.catalogue()["g07"]
    assert client.check(BOWL).variables == 2
    assert client.scale(1).count == client.workers().count == 1


def test_a_profile_is_typed(client):
    profile = client.wait(client.submit_profile("g08", 0.02, algorithm="csa", max_probes=300_000))
    assert profile.report.predictions[0].speedup.value == 1
    assert [each.id for each in client.profiles()] == [profile.id]


def test_improvements_outlast_a_restart_of_the_service(threaded):
    first = threaded()
    with Client(first.url) as client:
        job = client.submit("g07", time_limit=3600, algorithm="csa")
        stream = client.improvements(job)
        numbers = [next(stream).number]
        first.stop()
        second = threaded(data_dir=first.config.data_dir, port=int(first.url.rpartition(":")[2]))
        until(lambda: second.workers("busy"))
        second.cancel({"id": job.id})
        numbers += [point.number for point in stream]
        assert numbers == list(range(1, client.job(job).incumbent.number + 1))


def test_importing_it_loads_nothing_heavy():
    code = "from deepen import Client; import json, sys; print(json.dumps(list(sys.modules)))"
    loaded = set(json.loads(subprocess.check_output([sys.executable, "-c", code])))
    assert "deepen.client" in loaded
    assert not loaded & {"ray", "numba", "numpy", "problems", "service", "workers", "scheduler"}
