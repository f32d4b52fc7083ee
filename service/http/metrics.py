"""The service's metrics, for Prometheus."""

from __future__ import annotations

from collections.abc import Iterator

import prometheus_client as prometheus
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from service.jobs.coordinator import Coordinator
from service.jobs.job import Job
from service.jobs.task import AnyTask
from service.kinds import KINDS
from service.users import User
from workers.pool.base import ACTIVITIES

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Metrics:
    """The metrics that `/metrics` shows: of all tasks to an administrator, else of one's own."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator = coordinator
        self._of_all = _Collector(coordinator, None)
        self._by_owner: dict[int, _Collector] = {}
        prometheus.ProcessCollector(registry=self._of_all.registry)
        coordinator.on_end.append(self._count)

    def exposition(self, user: User) -> bytes:
        collector = self._of_all if user.admin else self._of_owner(user.number)
        return prometheus.generate_latest(collector.registry)

    def _of_owner(self, owner: int) -> _Collector:
        if owner not in self._by_owner:
            self._by_owner[owner] = _Collector(self._coordinator, owner)
        return self._by_owner[owner]

    def _count(self, task: AnyTask) -> None:
        self._of_all.count(task)
        self._of_owner(task.owner).count(task)


class _Collector(Collector):
    """The metrics of the pool, and of one owner's tasks or, if that is None, of all tasks."""

    def __init__(self, coordinator: Coordinator, owner: int | None) -> None:
        self._coordinator, self._owner = coordinator, owner
        self.registry = registry = prometheus.CollectorRegistry()
        self._probes = self._false_bounds = 0  # totals of the tasks that have ended
        self._ended = prometheus.Counter(
            "deepen_jobs_ended", "Jobs and profiles ended", ["kind", "reason"], registry=registry
        )
        # Create every series at 0. Prometheus counts increases, so it would miss the first job of a
        # series that began at 1.
        for kind in KINDS:
            for reason in kind.stop_reasons:
                self._ended.labels(kind.kind, reason)
        self._seconds = prometheus.Histogram(
            "deepen_job_seconds",
            "How long each job or profile ran",
            buckets=(0.01, 0.1, 1, 10, 60, 600, 3600, 86400),
            registry=registry,
        )
        registry.register(self)

    def count(self, task: AnyTask) -> None:
        self._ended.labels(task.kind, task.stop_reason).inc()
        self._seconds.observe(task.elapsed)
        self._probes += task.probes
        self._false_bounds += _had_false_bound(task)

    def collect(self) -> Iterator[Metric]:
        coordinator, pool = self._coordinator, self._coordinator.pool
        live = [task for task in coordinator.live.values() if self._owner in (None, task.owner)]
        jobs = GaugeMetricFamily("deepen_jobs", "Jobs and profiles not ended", labels=["state"])
        for state in ("queued", "running"):
            jobs.add_metric([state], sum(task.state == state for task in live))
        yield jobs
        workers = GaugeMetricFamily("deepen_workers", "Workers", labels=["state"])
        states = [handle.activity for handle in pool.handles.values()]
        for state in ACTIVITIES:
            workers.add_metric([state], states.count(state))
        yield workers
        yield GaugeMetricFamily("deepen_workers_wanted", "The pool's size", pool.count)
        yield GaugeMetricFamily(
            "deepen_ready", "1 if /readyz reports ready", not coordinator.unready()
        )
        yield CounterMetricFamily("deepen_workers_lost", "Workers replaced", pool.losses)
        probes = self._probes + sum(task.probes for task in live)
        yield CounterMetricFamily("deepen_probes", "Probes of completed runs", probes)
        false = self._false_bounds + sum(map(_had_false_bound, live))
        yield CounterMetricFamily(
            "deepen_false_bounds", "Bounds that a checked point showed to be false", false
        )


def _had_false_bound(task: AnyTask) -> bool:
    return isinstance(task, Job) and task.bound_was_false
