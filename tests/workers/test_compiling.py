"""Child processes compile the kernels in parts, and a job waits only for those that it needs."""

import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from problems.formats.reading import read_problem
from problems.jit import cache, portable
from service import local
from workers import compiling

ROOT = Path(__file__).parents[2]
# A part with one small kernel stands in for the real ones, which take a minute to compile.
SMALL = """
from workers import compiling
compiling.PARTS.clear()
compiling.PARTS["presolve"] = ("problems.jit.grouping",)
"""


@pytest.fixture
def run(tmp_path):
    """Runs a script with only the small part, in all its processes, and with a cache of its own."""
    (tmp_path / "sitecustomize.py").write_text(SMALL)

    def run(script, folder=tmp_path / "cache", before=()):
        path = os.pathsep.join(map(str, (tmp_path, ROOT)))
        env = {**os.environ, "PYTHONPATH": path, cache.VARIABLE: str(folder)}
        command = [*before, sys.executable, "-c", f"from workers import compiling\n{script}"]
        return subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout

    return run


ENSURE = "compiling.ensure(['presolve'], print)\n"
LOAD = """
compiling.load(['presolve'])
from problems.jit import grouping
stats = [k.stats for k in vars(grouping).values() if hasattr(k, 'stats')]
print('compiled' if any(s.cache_misses for s in stats) else 'loaded')
"""


def test_a_child_compiles_a_part_once_and_other_processes_load_it(run):
    assert run(ENSURE + LOAD).splitlines() == [
        compiling.NOTICE,
        "Compiled 1 of 1: presolve",
        "loaded",
    ]
    assert run(ENSURE + LOAD) == "loaded\n"


def test_portable_kernels_are_loaded_only_on_a_processor_that_can_run_them(run):
    run(f"compiling.ensure(['presolve'], variables={portable.compiler_settings()})")
    choice = "from problems.jit import portable; portable.runs_here = lambda: {}\n"
    if portable.runs_here():
        assert run(choice.format(True) + LOAD) == "loaded\n"
    assert run(choice.format(False) + LOAD) == "compiled\n"


def test_without_a_writable_folder_the_message_names_the_variable_and_the_kernel_still_runs(
    run, tmp_path
):
    (tmp_path / "a file").touch()
    said = run(ENSURE + LOAD, tmp_path / "a file" / "cache")
    assert cache.VARIABLE in said and said.endswith("compiled\n")


def test_a_filled_cache_is_only_read(run):
    run(ENSURE)
    refuse = """
import os, sys
def refuse(event, args):
    writes = event == 'open' and args[2] & (os.O_WRONLY | os.O_RDWR)
    if (writes or event in ('os.mkdir', 'os.utime')) and '__pycache__' not in str(args[0]):
        raise PermissionError(args[0])
sys.addaudithook(refuse)
"""
    assert run(refuse + ENSURE + LOAD) == "loaded\n"


def test_kernels_that_nothing_has_loaded_for_a_week_are_removed(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    names = "numba-0.1/old", "numba-0.2/old", "numba-0.2/used", "notes/old"
    for name in names:
        (tmp_path / name).mkdir(parents=True)
        os.utime(tmp_path / name, (0, time.time() - 8 * 24 * 3600))
    cache.mark_as_used(tmp_path / "numba-0.2/used")
    cache.remove_unused()
    left = {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*")}
    assert left == {"numba-0.2", "numba-0.2/used", "notes", "notes/old"}


def test_every_module_with_a_kernel_is_in_one_part():
    files = [*ROOT.glob("problems/**/*.py"), *ROOT.glob("workers/**/*.py")]
    with_kernels = [file for file in files if re.search(r"(?m)^@kernel", file.read_text("utf-8"))]
    modules = [".".join(file.relative_to(ROOT).with_suffix("").parts) for file in with_kernels]
    assert sorted(modules) == sorted(name for part in compiling.PARTS.values() for name in part)


@pytest.mark.parametrize(
    ("variable", "objective", "more"),
    [
        ({}, "abs(x[0])", ()),
        ({}, "floor(x[0])", ("integers",)),
        ({"type": "permutation"}, "x[0]", ("integers", "permutations")),
    ],
)
def test_a_job_needs_only_the_parts_for_its_problem(variable, objective, more):
    problem = read_problem(
        {"variables": [{"name": "x", "size": 3, **variable}], "minimize": objective}
    )
    assert compiling.parts_for(problem, published=False) == (*compiling.CONTINUOUS, *more)


def test_a_job_stays_queued_and_its_clock_stands_while_its_kernels_compile(monkeypatch):
    compiled, seen = threading.Event(), []
    monkeypatch.setattr(compiling, "missing", lambda parts: [p for p in parts if p == "integers"])
    monkeypatch.setattr(
        compiling, "ensure", lambda parts, *_: "integers" in parts and compiled.wait()
    )

    def watch(job):
        if not compiled.is_set():
            seen.append((job["state"], job["progress"]["elapsed"]))
        if len(seen) == 5:
            compiled.set()

    problem = {"variables": [{"name": "k", "type": "binary"}], "minimize": "k"}
    job = local.solve(problem, {"time_limit": 60}, on_progress=watch)
    assert seen == [("queued", 0.0)] * 5 and job["status"] == "optimal"


def test_a_solve_works_where_a_child_cannot_inherit_a_socket_and_posix_calls_are_absent():
    script = """if 1:
        import os, sys
        sys.modules["fcntl"] = None
        del os.killpg
        import deepen
        from deepen import children
        children._INHERITS_SOCKETS = False
        print(deepen.solve("g06", workers=1, target=-6961).feasible)
        found = deepen.minimize(lambda x: abs(x[0]), bounds=[(-1, 2)], max_calls=5, call_timeout=60)
        print(found.nfev)"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True\n5\n"


def test_no_two_structs_share_a_name():
    # A kernel's annotations are looked up by name, so it would be compiled for the wrong struct.
    files = [*ROOT.glob("problems/**/*.py"), *ROOT.glob("workers/**/*.py")]
    texts = (file.read_text("utf-8") for file in files)
    names = [name for text in texts for name in re.findall(r"(?m)^class (\w+)\(Struct\)", text)]
    assert len(names) == len(set(names)) > 10
