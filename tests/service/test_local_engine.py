"""The engine that the command line and `deepen.solve` share."""

import asyncio
import sys

import pytest

from service.cli import main
from service.intake.submission import Submission
from service.jobs.job import Job
from service.local_engine import LocalEngine
from workers.processors import processors


def with_engine(scenario, plugins=()):
    async def run():
        engine = LocalEngine(plugins)
        try:
            await asyncio.wait_for(scenario(engine), 900)
        finally:
            await engine.close()

    asyncio.run(run())


def test_a_job_waits_for_new_workers_only_if_it_needs_other_kernels():
    async def scenario(engine):
        queued = []
        for algorithm in ("auto", " CSA", "dlm"):
            options = {"algorithm": algorithm, "max_probes": 50}
            job = await engine.submit(Job, Submission(problem="g06", options=options))
            queued.append(not engine.coordinator.pool.warm)
            await engine.follow(job, lambda: None, lambda: False)
            assert job.stop_reason in ("probe_limit", "gap")
            await engine.forget(job)
        assert queued == [True, True, False]

    with_engine(scenario)


@pytest.mark.parametrize(("limit", "extra"), [("max_calls", 3), ("max_probes", 0)])
def test_only_a_job_that_counts_calls_gets_more_threads_than_processors(
    limit, extra, tmp_path, monkeypatch
):
    monkeypatch.setattr("problems.plugins._plugins", {})
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "own.py").write_text("import deepen\nf = deepen.function(abs, name='f')")
    problem = {"variables": [{"name": "x", "lower": 0, "upper": 1}], "minimize": "f(x)"}

    async def scenario(engine):
        options = {limit: 5, "workers": processors() + 3}
        job = await engine.submit(Job, Submission(problem=problem, options=options))
        assert engine.coordinator.pool.count == processors() + extra
        await engine.forget(job)
        assert engine.coordinator.pool.count == processors()

    with_engine(scenario, [str(tmp_path / "own.py")])


def test_the_command_explains_a_limit_that_is_not_a_number(monkeypatch, capsys):
    monkeypatch.delenv("DEEPEN_URL", raising=False)
    monkeypatch.setenv("DEEPEN_MAX_NODES", "many")
    assert main(["solve", "g06"]) == 2
    assert "deepen: DEEPEN_MAX_NODES must be a number" in capsys.readouterr().err
