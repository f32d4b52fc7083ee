"""One contract, for the pool of threads and for the pool of Ray actors."""

import asyncio
import math
import pickle

import pytest

from benchmarks.harness import COLD_START
from problems.evaluation.check import check
from problems.formats.reading import read_problem
from scheduler.schedules import Round
from service.jobs.round import ParallelRound
from workers.pool.actors import RayPool
from workers.pool.allocation import Assignment
from workers.pool.dispatcher import Dispatcher
from workers.pool.threads import ThreadPool
from workers.runtime.messages import RunFailed, RunRequest, Stop
from workers.search.contract import Run, Settings
from workers.search.control import Control
from workers.search.solver import Solver

PROBLEM = read_problem("g07")
PAYLOAD = pickle.dumps((PROBLEM, Settings("csa")))
HOURS = 10**12  # probes


async def until(condition):
    while not condition():
        await asyncio.sleep(0.005)


class Rig:
    def __init__(self, runner, pool):
        self.runner, self.pool = runner, pool
        self.dispatcher = Dispatcher(pool)
        self.allocations = []
        pool.on_change = self.dispatcher.rebalance

    def allocate(self, wanted=None, payload=PAYLOAD):
        self.allocations.append(
            self.dispatcher.allocate(f"job{len(self.allocations)}", payload, wanted)
        )
        return self.allocations[-1]

    def __call__(self, scenario):
        async def contained():
            try:
                await scenario()
            finally:
                while self.allocations:
                    self.dispatcher.release(self.allocations.pop())
            await until(lambda: [h.activity for h in self.pool.warm] == ["idle", "idle"])

        self.runner.run(asyncio.wait_for(contained(), 120))


@pytest.fixture(scope="module", params=[ThreadPool, RayPool])
def rig(request):
    async def start():
        pool.start()
        await asyncio.wait_for(until(lambda: len(pool.warm) == 2), COLD_START)

    pool = request.param(2)
    with asyncio.Runner() as runner:
        try:
            runner.run(start())
            yield Rig(runner, pool)
        finally:
            runner.run(pool.close())


class RoundObserver:
    def __init__(self):
        self.shown = []

    def show(self, found):
        self.shown.append(found)

    def cutoff(self):
        return None

    def fit(self, run):
        return run


def round_of(observer, quality=-math.inf):
    return ParallelRound([Round(1, HOURS, quality)], observer, 1e-6, deterministic=False)


def test_a_run_gives_what_the_bare_solver_gives_with_a_checked_point(rig):
    run = Run(seed=5, probes=20_000)
    bare = Solver(PROBLEM, Settings("csa")).run(run, Control(10))

    async def scenario():
        (result,) = await rig.allocate().run([run])
        verdict = check(PROBLEM, result.found.point.x)
        assert result.probes == bare.probes
        assert result.found.point.x.tolist() == bare.best.x.tolist()
        assert result.found.point.cost == verdict.objective
        assert result.found.values.tolist() == verdict.values.tolist()

    rig(scenario)


def test_a_hit_ends_a_sibling_that_had_hours_to_run(rig):
    async def scenario():
        parallel = round_of(RoundObserver(), 100.0)
        await parallel.run(rig.allocate(), [[Run(1, HOURS)], [Run(2, 500_000, 100.0)]], repeat=True)
        sibling, winner = parallel.lane_results(0)
        assert (sibling.end, winner.end) == ("cancelled", "reached")
        assert sibling.worker != winner.worker
        assert winner.result.found.point.cost <= 100

    rig(scenario)


def test_points_come_in_from_the_middle_of_a_run_and_a_halted_run_hands_in_its_best(rig):
    async def scenario():
        observer = RoundObserver()
        parallel = round_of(observer)
        running = asyncio.create_task(parallel.run(rig.allocate(), [[Run(1, HOURS)]], repeat=True))
        await until(lambda: observer.shown and parallel.probes)
        parallel.interrupt()
        await running
        (outcome,) = parallel.lane_results(0)
        assert outcome.end == "stopped"
        assert outcome.result.found.point.rank(1e-6) <= observer.shown[-1].point.rank(1e-6)

    rig(scenario)


def test_a_stop_ends_its_own_order_and_no_other(rig):
    async def scenario():
        handle = rig.pool.warm[0]

        def begin(number):
            return handle.call("begin", RunRequest(number, "j", (Run(1, HOURS),), PAYLOAD))

        async def results(report):
            while report.results is None:
                report = await handle.call("watch", None)
            return report.results

        handle.tell("halt", -2, Stop())  # ahead of its request
        assert all(result.halted for result in await results(await begin(-2)))
        report = await begin(-1)
        handle.tell("halt", -2, Stop())  # late
        for _ in range(2):  # the run goes on, and makes more probes in two further reports
            probes = report.probes
            while report.probes <= probes:
                report = await handle.call("watch", None)
                assert report.results is None
        handle.tell("halt", -1, Stop())
        assert [result.halted for result in await results(report)] == [True]

    rig(scenario)


def test_a_stop_can_name_a_count_of_probes(rig):
    async def scenario():
        assignment = rig.allocate().send(Assignment([Run(1, 100), Run(2, HOURS), Run(3, HOURS)]))
        assignment.halt(Stop(1, 12_345))
        assert [result.probes for result in await assignment.done] == [100, 12_345]

    rig(scenario)


def test_more_assignments_than_workers_all_come_back_and_the_problem_travels_once(rig, monkeypatch):
    carried = []
    for handle in rig.pool.warm:

        def post(ticket, method, arguments, handle=handle, send=handle._post):
            if method == "begin" and arguments[0].payload:
                carried.append(handle.id)
            send(ticket, method, arguments)

        monkeypatch.setattr(handle, "_post", post)

    async def scenario():
        allocation = rig.allocate()
        results = await asyncio.gather(*(allocation.run([Run(n, 1000 + n)]) for n in range(9)))
        assert [result.probes for (result,) in results] == [1000 + n for n in range(9)]
        assert sorted(carried) == sorted(handle.id for handle in rig.pool.warm)

    rig(scenario)
    assert not any(handle.loaded for handle in rig.pool.warm)


def test_a_large_problem_travels_in_parts_and_a_stop_does_not_wait_for_the_rest(rig, monkeypatch):
    monkeypatch.setattr("workers.pool.allocation.PART_BYTES", 500)
    methods, assignments = [], []
    for handle in rig.pool.warm:

        def post(ticket, method, arguments, send=handle._post):
            methods.append(method)
            send(ticket, method, arguments)
            if methods == ["receive", "receive"]:
                assignments[0].halt()

        monkeypatch.setattr(handle, "_post", post)

    async def scenario():
        allocation = rig.allocate(wanted=1)
        assignments.append(allocation.send(Assignment([Run(1, HOURS)])))
        assert await assignments[0].done == [] and "begin" not in methods
        (result,) = await allocation.run([Run(1, 1000)])
        assert result.probes == 1000 and methods.count("receive") > 5

    rig(scenario)


def test_a_new_job_takes_its_share_from_runs_that_had_hours_left(rig):
    async def scenario():
        old = rig.allocate()
        assignments = [old.send(Assignment([Run(n, HOURS)])) for n in range(2)]
        await until(lambda: all(assignment.probes for assignment in assignments))
        (result,) = await rig.allocate().run([Run(1, 1000)])
        assert result.probes == 1000
        assert old.size == 1 and not any(assignment.done.done() for assignment in assignments)

    rig(scenario)


def test_a_job_that_cannot_be_loaded_fails_and_the_worker_goes_on(rig):
    async def scenario():
        with pytest.raises(RunFailed, match="UnpicklingError"):
            await rig.allocate(1, b"not a pickle").run([Run(1, 10)])
        assert (await rig.allocate().run([Run(1, 10)]))[0].probes == 10
        assert rig.pool.losses == 0

    rig(scenario)


def test_scaling_down_repeats_a_run_elsewhere_and_scaling_up_adds_a_worker(rig):
    async def scenario():
        allocation = rig.allocate()
        kept, moved = (allocation.send(Assignment([Run(n, HOURS)])) for n in range(2))
        await until(lambda: kept.probes and moved.probes)
        before = {kept.worker, moved.worker}
        rig.pool.scale(1)
        assert allocation.size == 1
        rig.pool.scale(2)
        await until(lambda: {kept.worker, moved.worker} != before)
        assert {kept.worker, moved.worker} == set(rig.pool.handles)

    rig(scenario)
