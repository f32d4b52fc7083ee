"""The work of explaining a point is shared by all clients that ask for it."""

import asyncio
import contextlib
import json
import sys

import numpy as np
import pytest

from problems.formats import reading
from service import local
from service.config import Config
from service.errors import Refusal
from service.intake.submission import Submission
from service.jobs import result_cache
from service.jobs.job import Job
from service.results.explainer import Explainer, reported
from service.server import coordinating
from workers.pool.threads import ThreadPool
from workers.runtime.messages import Found
from workers.search.contract import Point

BOWL = {
    "name": "counted",
    "variables": [{"name": name, "lower": -10, "upper": 10} for name in "xy"],
    "definitions": {"total": "x + y"},
    "minimize": "(x-1)**2 + (y-2)**2",
    "constraints": ["x + 1 <= 3 - y"],
}


class Session:
    """A coordinator whose reader lets other requests in, as a child process does."""

    def __init__(self):
        self.explanations, self.failures = 0, []

    async def read(self, function, *arguments):
        await asyncio.sleep(0)
        if function is reported:
            self.explanations += 1
            if self.failures:
                raise self.failures.pop()
        return function(*arguments)

    async def submit(self, **options):
        return (await self.coordinator.submit(Job, Submission(problem=BOWL, options=options)))["id"]

    async def solve(self):
        await self.coordinator.wait(Job, name := await self.submit(seed=1), 900)
        return name

    async def ask(self, name, clients=1):
        """Return the answer that all of the clients get when they ask at once."""
        explainer = Explainer(self.coordinator)
        (body,) = set(await asyncio.gather(*(explainer.as_json(name) for _ in range(clients))))
        return json.loads(body)


@contextlib.asynccontextmanager
async def started(folder, workers=1):
    session, pool = Session(), ThreadPool(workers, ())
    async with coordinating(Config(data_dir=folder), pool, session.read) as running:
        session.coordinator = running
        yield session


def is_explained(answer):
    (row,) = answer["constraints"]
    found = [answer["definitions"].get("total"), row["left"], row["right"], row["dual"]]
    return found == pytest.approx([2, 1.5, 1.5, -1], abs=0.01)


@pytest.fixture
def readings(monkeypatch):
    """A list that gets an entry each time that `BOWL` is read."""
    read, seen = reading.read_document, []

    def counted(document, *rest):
        seen.extend([document] if document.get("name") == BOWL["name"] else [])
        return read(document, *rest)

    monkeypatch.setattr(reading, "read_document", counted)
    return seen


def test_clients_share_one_explanation_of_each_job(tmp_path):
    async def scenario():
        async with started(tmp_path) as session:
            names = [await session.solve(), await session.solve()]
            for name in 2 * names:
                assert is_explained(await session.ask(name, clients=10))
            assert session.explanations == 2

    asyncio.run(scenario())


def test_after_a_restart_clients_share_one_reading(tmp_path, readings):
    async def scenario():
        async with started(tmp_path) as session:
            before = await session.ask(name := await session.solve())
        readings.clear()
        async with started(tmp_path) as session:
            assert await session.ask(name, clients=10) == before
        assert len(readings) == 1

    asyncio.run(scenario())


def test_a_failed_explanation_still_gives_the_point_and_is_tried_again(tmp_path):
    async def scenario():
        async with started(tmp_path) as session:
            name = await session.solve()
            session.failures.append(Refusal(503, "The reader has ended"))
            bare, full = await session.ask(name), await session.ask(name)
            assert bare["x"] == full["x"] and not is_explained(bare) and is_explained(full)

    asyncio.run(scenario())


@pytest.mark.parametrize("limit", ["_MOST_ENDED_JOBS", "_MOST_ENDED_BYTES"])
def test_a_full_cache_keeps_only_the_job_that_was_used_last(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(result_cache, limit, 1)

    async def scenario():
        async with started(tmp_path) as session:
            first, second = await session.solve(), await session.solve()
            for name, explanations in ((first, 1), (first, 1), (second, 2), (first, 3)):
                assert is_explained(await session.ask(name))
                assert session.explanations == explanations

    asyncio.run(scenario())


def test_a_new_point_gets_a_new_explanation(tmp_path):
    async def scenario():
        async with started(tmp_path, workers=0) as session:
            job = session.coordinator.live[name := await session.submit()]
            for x, y in ((-3.0, 0.0), (-1.0, 1.0)):
                point = Point(np.array([x, y]), (x - 1) ** 2 + (y - 2) ** 2, 0.0)
                job.show(Found(point, np.array([x + y - 2])))
                answer = await session.ask(name, clients=3)
                assert answer["definitions"] == {"total": x + y}
                assert answer["constraints"][0]["right"] == 3 - y
            assert session.explanations == 2

    asyncio.run(scenario())


def test_a_problem_is_read_only_when_it_is_submitted(tmp_path, readings):
    async def scenario():
        async with started(tmp_path) as session:
            assert is_explained(await session.ask(await session.solve(), clients=10))

    asyncio.run(scenario())
    assert len(readings) == 1


def test_a_resumed_job_is_explained_from_the_reading_for_its_search(tmp_path, readings):
    async def scenario():
        async with started(tmp_path, workers=0) as session:
            name = await session.submit(seed=1)
        readings.clear()
        async with started(tmp_path) as session:
            await session.coordinator.wait(Job, name, 900)
            assert is_explained(await session.ask(name))

    asyncio.run(scenario())
    assert len(readings) == 1


def test_a_local_solve_reads_its_problem_once(readings):
    assert is_explained(local.solve(BOWL, {"seed": 1})["incumbent"]) and len(readings) == 1


def test_a_definition_that_is_too_deep_to_show_does_not_stop_a_job():
    sys.setrecursionlimit(1000)  # an earlier test's reader may have raised it far above the usual
    nested = {f"d{i}": "[" * 50 + f"d{i + 1}" + "]" * 50 for i in range(120)} | {"d120": "x"}
    found = local.solve(BOWL | {"definitions": nested}, {"seed": 1})["incumbent"]
    assert found["definitions"]["d0"] is None and found["constraints"][0]["dual"] is not None
