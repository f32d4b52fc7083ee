"""The command, called in this process, and the two places where it can work."""

import json
import os
from typing import NamedTuple

import pytest

from problems.jit import cache
from service.cli import main
from workers.runtime.claims import FALSE_BOUNDS_VARIABLE


class Ended(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch, tmp_path):
    for name in os.environ.keys() - {cache.VARIABLE, FALSE_BOUNDS_VARIABLE}:
        if name.upper().startswith("DEEPEN_"):
            monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def deepen(capsys):
    def run(*words):
        try:
            status = main(list(map(str, words)))
        except SystemExit as ending:
            status = ending.code
        return Ended(status, *capsys.readouterr())

    return run


@pytest.fixture
def remote(threaded, monkeypatch):
    running = threaded()
    monkeypatch.setenv("DEEPEN_URL", running.url)
    return running


@pytest.fixture(params=["here", "on a service"])
def anywhere(request):
    if request.param != "here":
        request.getfixturevalue("remote")


@pytest.fixture
def saved(tmp_path):
    def save(document, name="problem.json"):
        (tmp_path / name).write_text(json.dumps(document, indent=2), encoding="utf-8")
        return name

    return save
