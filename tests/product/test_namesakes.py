"""A user's modules may be named `problems`, `scheduler`, `service` or `workers`, as ours are."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from benchmarks.harness import COLD_START

ROOT = Path(__file__).parents[2]
# One module of each form: a file, a package, and a folder without `__init__.py`. `service.config`
# and `workers.pool` are also names of Deepen's.
OWN = {
    "problems.py": "A = 1",
    "scheduler.py": "B = 10",
    "service/__init__.py": "from .config import C",
    "service/config.py": "C = 100",
    "workers/pool.py": "D = 1000",
    "helper.py": "from problems import A",
    "mine.py": """
import deepen
import helper
import service.config
from workers import pool

@deepen.function(native=False)
def level(x):
    import scheduler
    return helper.A + scheduler.B + service.config.C + pool.D + x
""",
}
PROBLEM = {"variables": [{"name": "x", "values": [0, 1]}], "minimize": "level(x)"}
LEVEL = 1111


@pytest.fixture
def own(tmp_path):
    """The user's folder."""
    for name, text in {**OWN, "problem.json": json.dumps(PROBLEM)}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def python(code, *words, path):
    """Run Python code with the folders `path` ahead of Deepen's, and return what it prints."""
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, [*path, ROOT]))}
    command = [sys.executable, "-P", "-c", code, *map(str, words)]
    ended = subprocess.run(command, env=env, capture_output=True, text=True, timeout=COLD_START)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def command(*words, path):
    """Run the command as the script that pip installs does."""
    entry = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["deepen"]
    module, function = entry.split(":")
    return python(f"from {module} import {function}; exit({function}())", *words, path=path)


def test_help_works_with_them_on_the_path(own):
    assert "usage: deepen" in command("--help", path=[own])


@pytest.mark.parametrize("on_path", [False, True])
def test_a_plugin_of_the_command_imports_them(own, on_path):
    words = "solve", own / "problem.json", "--plugin", own / "mine.py", "--max-probes", 20, "--json"
    job = json.loads(command(*words, path=[own] * on_path))
    assert job["incumbent"]["objective"] == LEVEL


def test_a_plugin_may_be_named_as_a_module_of_one_of_them(own):
    (own / "service" / "local.py").write_text(OWN["mine.py"])
    words = "check", own / "problem.json", "--plugin", "service.local"
    assert "a valid problem" in command(*words, path=[own])


def test_a_plugin_without_a_namesake_gets_our_package(tmp_path):
    text = "import deepen\nfrom scheduler.theory import optimum\nf = deepen.function(abs)"
    (tmp_path / "mine.py").write_text(text)
    code = "import sys; from problems import plugins; print(*plugins.load(sys.argv[1:]))"
    assert python(code, tmp_path / "mine.py", path=[]) == "abs\n"


def test_a_script_keeps_them_while_it_solves(own):
    # With `call_timeout`, the function runs in a further process.
    code = f"""
import deepen, problems, scheduler, service
for options in ({{"max_probes": 20}}, {{"max_calls": 2, "call_timeout": 600}}):
    print(deepen.solve({PROBLEM}, plugins=["mine"], workers=1, **options).objective)
def total(x):
    return problems.A + scheduler.B + service.C + 1000 + x
print(deepen.solve(
    {PROBLEM} | {{"functions": {{"level": {{}}}}}}, functions={{"level": total}},
    max_calls=2, call_timeout=600,
).objective)
"""
    assert python(code, path=[own]).split() == [f"{LEVEL}.0"] * 3


def test_the_theory_is_there_beside_a_users_scheduler(own):
    code = "import deepen, scheduler; print(deepen.theory.expected_time(5, 1.0), scheduler.B)"
    assert python(code, path=[own]) == "5.0 10\n"


def test_a_services_readers_and_workers_tell_them_from_ours(own, serve):
    env = {"PYTHONPATH": os.pathsep.join(map(str, [own, ROOT]))}
    running = serve("--plugin", own / "mine.py", workers=1, env=env)
    assert running.solve(PROBLEM, max_probes=20)["incumbent"]["objective"] == LEVEL
