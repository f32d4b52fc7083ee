"""`deepen.solve`, on this machine and on a service."""

import os
import pickle
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import deepen

ROOT = Path(__file__).parents[2]


def model():
    m = deepen.Model("<b>$cost$")
    x = m.integer("x", (2, 2), lower=0, upper=9)
    m.add(x.sum(axis=0) == [5, 9], name="columns")
    m.minimize(((x - [[1, 2], [4, 7]]) ** 2).sum())
    return m, x


@pytest.fixture(params=["here", "on a service"])
def where(request, threaded):
    return {} if request.param == "here" else {"url": threaded().url}


def test_a_model_is_solved_and_its_job_can_be_read_drawn_and_gone_on_from(where):
    (m, x), seen = model(), []
    job = deepen.solve(m, target=0, callback=lambda job: seen.append(job.objective), **where)
    assert job.x == {"x": [[1, 2], [4, 7]]} and job.value(2 * x.T).tolist() == [[2, 8], [4, 14]]
    assert seen[-1] == 0 and [row.name for row in job.incumbent.constraints][1] == "columns[1]"
    assert "&lt;b&gt;" in job._repr_html_() and "x[1,0]" in str(job)
    axes = job.plot()
    axes.figure.canvas.draw()
    assert axes.lines[0].get_ydata()[-1] == 0 and pickle.loads(pickle.dumps(job)) == job
    assert deepen.solve(m, start=job, max_probes=10, workers=1, **where).objective == 0


def test_a_job_that_was_pickled_before_some_fields_existed_gets_their_defaults():
    job = deepen.solve("g06", workers=1, max_probes=1000)
    state, loaded = job.__getstate__(), object.__new__(type(job))
    state["__dict__"] = {k: v for k, v in vars(job).items() if k not in ("lists", "has_resources")}
    del state["__pydantic_private__"]["_resources"]
    loaded.__setstate__(state)
    assert (str(loaded), loaded.resources()) == (str(job), [])
    assert not loaded._resources.records()


def test_a_callback_may_end_the_job_and_a_refusal_leaves_the_next_solve_alone(where):
    with pytest.raises(deepen.DeepenError, match="time_limit") as caught:
        deepen.solve("g07", time_limt=1, **where)
    assert caught.value.field == "time_limt"
    job = deepen.solve("g02", time_limit=3600, callback=lambda job: job.feasible, **where)
    assert job.stop_reason == "cancelled" and job.feasible


def test_it_takes_a_file_and_a_document_with_numpy_in_it():
    assert deepen.solve(ROOT / "examples" / "pipeline.yaml", max_probes=1000).incumbent
    document = {"variables": [{"name": "x", "lower": np.float64(2)}], "minimize": "x + x"}
    assert deepen.solve(document, target=4.001).feasible


SCRIPT = """
import deepen, problems, workers, service, scheduler

def tell(job):
    print("a point", flush=True)

job = deepen.solve("g02", time_limit=3600, callback=tell)
print(job.stop_reason, job.x is not None, problems.MINE, service.MINE)
"""


def test_a_script_with_modules_of_our_names_and_no_guard_keeps_its_point_on_ctrl_c(tmp_path):
    for name in ("problems", "workers", "service", "scheduler"):
        (tmp_path / f"{name}.py").write_text("MINE = 1")
    (tmp_path / "script.py").write_text(SCRIPT)
    env = os.environ | {"PYTHONPATH": f"{tmp_path}:{ROOT}"}
    command = [sys.executable, "script.py"]
    with subprocess.Popen(command, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True) as run:
        try:
            assert run.stdout.readline() == "a point\n"
            run.send_signal(signal.SIGINT)
            assert run.stdout.read().splitlines()[-1] == "cancelled True 1 1"
        finally:
            run.kill()


def test_an_example_runs_in_a_jupyter_kernel(tmp_path):
    from jupyter_client import KernelManager

    manager = KernelManager(transport="ipc", connection_file=str(tmp_path / "kernel.json"))
    manager.start_kernel(cwd=str(tmp_path))
    client, messages = manager.client(), []
    try:
        client.start_channels()
        client.wait_for_ready(100)
        code = (ROOT / "examples" / "facility_layout.py").read_text() + "job.plot()\njob"
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=600)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    shown = [message["content"].get("data", {}) for message in messages]
    assert reply["content"]["status"] == "ok"
    assert any("probes/s" in data.get("text/plain", "") for data in shown)
    assert any(
        re.search("(optimal|feasible): .*, objective", data.get("text/html", "")) for data in shown
    )
    assert any("image/png" in data for data in shown)


def test_a_client_gives_the_constraints_and_definitions_that_solve_does(threaded):
    m = deepen.Model()
    x = m.continuous("x", lower=0)
    m.add(x <= 2, name="room")
    m.maximize(m.define("gain", 3 * x))
    with deepen.Client(threaded().url) as client:
        for job in (deepen.solve(m), client.solve(m)):
            (row,) = job.incumbent.constraints
            assert (row.name, row.right, row.dual) == ("room", 2, pytest.approx(3))
            assert job.incumbent.definitions == {"gain": pytest.approx(6)}
            assert job.solutions()[0].x == job.x
