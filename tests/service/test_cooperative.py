"""The cooperative schedule: first against workers that the test plays, then over HTTP."""

import asyncio
import contextlib
import selectors

import numpy as np
import pytest

from benchmarks.harness import until
from service.config import Config
from service.intake.submission import Submission
from service.jobs.coordinator import read_here
from service.jobs.job import Job
from service.server import coordinating
from workers.pool.base import Handle, Pool
from workers.runtime.messages import Found, RunResult, WorkerLost, WorkerReport
from workers.search.auto.heuristics import table
from workers.search.contract import Point

LINE = {"variables": [{"name": "x", "lower": 0, "upper": 9}], "minimize": "x"}


def found(cost, kind="lns"):
    return Found(Point(np.array([cost], float), cost, 0.0), np.zeros(0), kind)


class Played(Handle):
    def __init__(self, name, pool):
        super().__init__(name)
        self.pool, self.others = pool, []
        self.runs, self.update, self.halted, self.ticket = [], [], False, None

    def _post(self, ticket, method, arguments):
        if method == "begin":
            self.runs += arguments[0].runs
        elif method == "receive_update":
            self.update += [arguments[1].best.cost] if arguments[1].best else []
            self.others += [point.cost for point in arguments[1].others]
        self.halted |= method == "halt"
        if method in ("begin", "watch"):
            self.ticket = ticket
        elif ticket is not None:
            asyncio.get_running_loop().call_soon(self.answer, ticket, ("played", 0))

    def _end(self):
        pass

    async def say(self, report):
        self.answer(self.ticket, report)
        await asyncio.sleep(0.02)

    async def finish(self, **result):
        await self.say(
            WorkerReport([RunResult(**{"probes": 9, "reached": False, "seconds": 0} | result)])
        )


class PlayedPool(Pool):
    def _make(self, name):
        return Played(name, self)


@contextlib.asynccontextmanager
async def playing(folder, count=2, **options):
    """The job, and the workers of its lanes in order."""
    pool = PlayedPool(count)
    async with coordinating(Config(data_dir=folder), pool, read_here) as coordinator:
        while len(pool.warm) < count:
            await asyncio.sleep(0.01)
        view = await coordinator.submit(Job, Submission(problem=LINE, options=options))
        while not all(handle.runs for handle in pool.warm):
            await asyncio.sleep(0.01)
        workers = sorted(pool.warm, key=lambda handle: handle.runs[0].lane)
        yield coordinator.find_live(Job, view["id"]), *workers


class FakeTimeLoop(asyncio.SelectorEventLoop):
    """An event loop that advances a fake clock to its next timer, instead of waiting for it.

    A sleep therefore takes no time, and ends only after all the work that was due before its end.
    """

    def __init__(self, clock):
        class Selector(selectors.DefaultSelector):
            def select(self, timeout=None):
                clock.advance(timeout or 0)
                return super().select(0)

        super().__init__(Selector())
        self.time = clock.monotonic

    def run_in_executor(self, executor, function, *arguments):
        """Call the function at once, since the clock would not wait for another thread."""
        done = self.create_future()
        done.set_result(function(*arguments))
        return done


def play(test):
    """Turn a coroutine into a test that runs in fake time."""

    def run(tmp_path, job_clock):
        with asyncio.Runner(loop_factory=lambda: FakeTimeLoop(job_clock)) as runner:
            runner.run(asyncio.wait_for(test(tmp_path), 60))

    return run


@play
async def test_a_lane_deepens_on_its_own_worker_while_another_is_slow(folder):
    async with playing(folder, n0=10, k=1) as (job, slow, fast):
        for _ in range(3):
            await fast.finish(memory=b"state")
        assert [(run.lane, run.probes, run.memory) for run in fast.runs] == [
            (1, probes, None) for probes in (10, 20, 40, 80)
        ]
        ends = [[lane["end"] for lane in round_["lanes"]] for round_ in job.open_rounds()]
        assert ends == [[None, "exhausted"], ["exhausted"], ["exhausted"], [None]]
        await slow.finish()
        assert slow.runs[-1].probes == 80 and len(job.open_rounds()) == 1


@play
async def test_many_workers_all_get_a_run_and_soon_a_long_one(folder):
    async with playing(folder, 100, n0=10, k=1) as (job, first, *others):
        assert [worker.runs[0].lane for worker in others] == list(range(1, 100))
        await first.finish(probes=10, seconds=0.01)
        assert first.runs[-1].probes == 1280  # the first length above 84 x 15 ms
        for _ in range(2):
            ends = (worker.finish(probes=10, seconds=0.01) for worker in (first, *others))
            await asyncio.gather(*ends)
            while any(worker.job is None for worker in (first, *others)):
                await asyncio.sleep(0.01)
        assert job.snapshot()["place"]["step"] > 7  # or a restart would begin with short ones


@play
async def test_a_gain_reaches_the_other_lane_once_in_mid_run(folder):
    async with playing(folder) as (_, finder, other):
        await finder.say(WorkerReport(found=found(7)))
        assert other.update == [7]  # without waiting for its next report
        await other.say(WorkerReport())
        assert (finder.update, other.update, other.halted) == ([], [7], False)


@play
async def test_good_points_of_other_basins_are_shared(folder):
    async with playing(folder) as (job, finder, other):
        await finder.finish(found=found(4, "reheat"), others=(found(6), found(6.001), found(8)))
        await asyncio.sleep(0.05)
        assert (other.update, other.others) == ([4], [6, 8])
        assert job.summary()["incumbent"]["kind"] == "reheat"


@play
async def test_a_lane_hears_what_each_kind_has_gained_for_its_work(folder):
    async with playing(folder) as (_, finder, _):
        await finder.say(WorkerReport(found=found(9, "start"), work={"start": 10}))
        await finder.say(WorkerReport(found=found(8, "lns"), work={"start": 10, "lns": 900}))
        await finder.finish(found=found(7, "flip"), work={"start": 10, "lns": 900, "flip": 10})
        reward_rates = finder.runs[-1].update.reward_rates
        assert (
            reward_rates.keys() == {"lns", "flip"}
            and reward_rates["flip"] > 3 * reward_rates["lns"]
        )


@play
async def test_a_crumb_waits_for_the_next_run(folder):
    async with playing(folder) as (_, finder, other):
        for cost in (7, 7 - 1e-9):
            await finder.say(WorkerReport(found=found(cost)))
        await other.finish()
        assert (other.update, other.runs[-1].incumbent.cost) == ([7], 7 - 1e-9)


@play
async def test_the_clock_stands_from_the_loss_of_the_cluster_until_a_worker_is_back(folder):
    async with playing(folder, time_limit=1) as (job, worker, _):
        worker.pool._shut(WorkerLost("Ray was lost"))
        before = job.elapsed
        await asyncio.sleep(1.2)
        assert (job.elapsed, job.state) == (before, "running")
        worker.pool.start()
        await job.ended.wait()
        assert job.stop_reason == "time_limit"


@play
async def test_a_run_that_is_repeated_elsewhere_hears_of_what_it_had_found(folder):
    async with playing(folder) as (_, finder, _):
        await finder.say(WorkerReport(found=found(7)))
        finder.pool.replace(finder, WorkerLost("it was unplugged"))
        while not (heir := [*finder.pool.handles.values()][-1]).runs or len(finder.pool.warm) < 2:
            await asyncio.sleep(0.01)
        await heir.say(WorkerReport())
        assert (heir.runs[0].lane, heir.update) == (0, [7])


@play
async def test_a_first_feasible_point_ends_its_own_run_and_no_other(folder):
    async with playing(folder, target=3) as (_, finder, other):
        await finder.finish(reached=True, found=found(7))
        assert [run.quality for run in finder.runs] == [np.inf, 3] and not other.halted


@play
async def test_the_first_to_reach_the_target_cancels_lanes_in_other_rounds(folder):
    async with playing(folder, target=3) as (job, slow, fast):
        await fast.finish()
        await fast.finish(reached=True, found=found(2))
        assert slow.halted and len(fast.runs) == 2
        await slow.finish(halted=True)
        await job.ended.wait()
        rounds = job.store.rounds(job.number, 0, 9)
        ends = [[lane["end"] for lane in round_["lanes"]] for round_ in rounds]
        assert (job.stop_reason, ends) == ("target", [["cancelled", "exhausted"], ["reached"]])


@play
async def test_a_lane_that_must_change_its_worker_takes_its_state_along(folder):
    async with playing(folder, workers=3) as (_, first, second):
        await first.finish(memory=b"of lane 0")
        await second.finish()
        assert [(run.lane, run.memory) for run in second.runs] == [(1, None), (0, b"of lane 0")]


@pytest.mark.parametrize(("algorithm", "schedule"), [("auto", "cooperative"), ("csa", "anytime")])
def test_the_default_follows_the_algorithm_and_either_may_cooperate(threaded, algorithm, schedule):
    api = threaded()
    job = api.solve("g07", algorithm=algorithm, max_probes=100)
    assert job["options"]["schedule"] == schedule
    job = api.solve("g07", algorithm=algorithm, schedule="cooperative", max_probes=300_001, gap=0)
    rounds = api.job(job, "rounds")["rounds"]
    assert [round_["round"] for round_ in rounds] == list(range(1, job["progress"]["round"] + 1))
    assert sum(lane["probes"] for round_ in rounds for lane in round_["lanes"]) == 300_001


def test_lanes_follow_the_pool_and_give_way_to_another_job(threaded):
    api = threaded(workers=1)
    job = api.submit("g02", time_limit=3600)

    def running():
        page = api.job(job, "rounds")
        rounds = [page["current"], *page["ahead"]] if page["current"] else []
        return [lane for r in rounds for lane in r["lanes"] if lane["worker"] and not lane["end"]]

    for count in (3, 1, 0, 2):
        api.scale(count)
        until(lambda n=count: len(running()) == n or not n)
    assert api.solve("g06", max_probes=1000)["stop_reason"] == "probe_limit"
    until(lambda: len(running()) == 2)
    ended = api.cancel(job)
    assert ended["warnings"] == [] and ended["incumbent"]["feasible"]


def test_the_pool_tells_what_each_worker_does_and_the_history_what_found_each_point(threaded):
    api = threaded()
    job = api.submit("g02", time_limit=3600)
    kinds = {heuristic.name for heuristic in table._TABLE}
    until(lambda: {worker["doing"] for worker in api.workers()} <= kinds)
    until(lambda: api.job(job)["incumbent"])
    api.cancel(job)
    assert {step["kind"] for step in api.job(job, "history")["improvements"]} <= kinds
    until(lambda: [worker["doing"] for worker in api.workers()] == [None, None])


def test_a_count_of_workers_outlasts_a_restart_but_not_a_changed_flag(threaded, tmp_path):
    counts = []
    for flag in (1, 1, 2, 1):
        api = threaded(tmp_path, workers=flag)
        counts.append(api.get("/v1/workers")["count"])
        if len(counts) == 1:
            api.scale(3)
        api.stop()
    assert counts == [1, 3, 2, 1]


def test_a_stall_ends_it(threaded):
    problem = {"variables": [{"name": "b", "type": "binary"}], "minimize": "b"}
    assert threaded().solve(problem, stop_on_stall=True, gap=0)["stop_reason"] == "stalled"
