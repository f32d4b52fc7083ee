"""The command, called in this process, and the two places where it can work."""

import json
import os
from typing import NamedTuple

import pytest

from service.cli import main


class Ended(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.upper().startswith("DEEPEN_") and name != "DEEPEN_CACHE_DIR":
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
