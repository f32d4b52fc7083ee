"""The process behind `deepen.solve` is used again only while that changes no answer."""

import contextlib
import os
import socket
import sqlite3
from pathlib import Path

import psutil
import pytest

import deepen
from deepen import engine

PROBLEM = {"variables": [{"name": "x", "lower": 0, "upper": 0}], "minimize": "level(x)"}
PLUGIN = "import deepen\n{}\n@deepen.function(native=False)\ndef level(x):\n    return {}\n"


@pytest.fixture(autouse=True)
def no_idle_engines(monkeypatch, tmp_path):
    monkeypatch.setattr(engine, "_idle", {})
    monkeypatch.chdir(tmp_path)
    yield
    for own in engine._idle.get(os.getpid(), []):
        own.kill()


def level(*plugins):
    return deepen.solve(PROBLEM, plugins=plugins, max_probes=20, workers=1).objective


def edit(name, text):
    """Write a file, and keep its time of modification, as a copy of another version may."""
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    os.utime(path, (1e9, 1e9))


def engines_of(plugin):
    children = (child for child in psutil.Process().children() if child.status() != "zombie")
    return [child.pid for child in children if plugin in child.cmdline()]


@pytest.mark.parametrize(("name", "file"), [("own.py", "own.py"), ("kit.own", "kit/own.py")])
def test_an_engine_is_kept_until_its_plugin_is_edited(name, file):
    edit(file, PLUGIN.format("", 1))
    assert level(name) == 1 and len(first := engines_of(name)) == 1
    assert level(name) == 1 and engines_of(name) == first
    edit(file, PLUGIN.format("", 2))
    assert level(name) == 2 and len(engines_of(name)) == 1


def test_what_a_plugin_imports_and_reads_counts_too():
    edit("own.py", PLUGIN.format("import helper", "helper.A + float(open('b.txt').read())"))
    for a, b in ((1, 10), (2, 10), (2, 20)):
        for name, text in (("helper.py", f"A = {a}"), ("b.txt", str(b))):
            if not os.path.exists(name) or Path(name).read_text() != text:
                edit(name, text)
        assert level("own.py") == a + b


def test_a_database_that_a_plugin_reads_counts_too():
    query = "sqlite3.connect('levels.db').execute('select max(a) from t').fetchone()[0]"
    edit("own.py", PLUGIN.format(f"import sqlite3\nA = {query}", "A"))
    with contextlib.closing(sqlite3.connect("levels.db", isolation_level=None)) as database:
        database.execute("create table t (a)")
        for value in (1, 2):
            database.execute("insert into t values (?)", (value,))
            assert level("own.py") == value


def test_values_from_an_outside_program_are_not_remembered_into_the_next_solve():
    edit("own.py", PLUGIN.format("import subprocess", "float(subprocess.getoutput('cat b.txt'))"))
    for value in (1, 2):
        edit("b.txt", str(value))
        assert level("own.py") == value


def test_a_relative_name_follows_the_working_folder(monkeypatch, tmp_path):
    for value in (1, 2):
        edit(tmp_path / str(value) / "own.py", PLUGIN.format("", value))
    for value in (1, 2):
        monkeypatch.chdir(tmp_path / str(value))
        assert level("own.py") == value and len(engines_of("own.py")) == 1


def test_a_plugin_that_was_refused_is_loaded_once_it_is_mended():
    edit("own.py", "import deepen")
    with pytest.raises(deepen.DeepenError, match="marks no function"):
        level("own.py")
    edit("own.py", PLUGIN.format("", 3))
    assert level("own.py") == 3


def test_a_default_timeout_of_sockets_ends_no_process(threaded):
    url = threaded().url
    socket.setdefaulttimeout(0.001)
    try:
        for where in ({}, {"url": url}):
            found = deepen.minimize(sum, [1], bounds=[(1, 2)], workers=2, max_calls=4, **where)
            assert (found.fun, found.job.warnings) == (1, [])
    finally:
        socket.setdefaulttimeout(None)
