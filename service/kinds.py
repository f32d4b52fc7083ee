"""What the service can be asked to do."""

from __future__ import annotations

from pathlib import Path

from service.job import Job
from service.task import AnyTask

KINDS: list[type[AnyTask]] = [Job]
if Path(__file__).with_name("profiles").joinpath("__init__.py").exists():
    from service.profiles import Profile

    KINDS.append(Profile)
