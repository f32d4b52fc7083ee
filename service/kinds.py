"""The kinds of task that the service runs."""

from __future__ import annotations

from service.batches.batch import Batch
from service.jobs.job import Job
from service.jobs.task import AnyTask
from service.profiles import Profile

KINDS: list[type[AnyTask]] = [Job, Batch, Profile]
