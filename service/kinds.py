"""What the service can be asked to do."""

from __future__ import annotations

from service.job import Job
from service.profiles import Profile
from service.task import AnyTask

KINDS: list[type[AnyTask]] = [Job, Profile]
