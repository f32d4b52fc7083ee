"""Deepen installed outside the checkout, and run from a folder whose files share our names."""

import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import httpx
import pytest

from benchmarks.harness import COLD_START, until
from problems.jit import cache

ROOT = Path(__file__).parents[2]
OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation")
PLUGIN = """import deepen

@deepen.function(native=False)
def distance(x):
    return abs(x - 3)
"""
GALLERY = (
    "portfolio",
    "curve_fit",
    "delivery_tour",
    "facility_layout",
    "job_sequence",
    "unit_commitment",
    "deliveries",
    "bin_packing",
    "job_shop",
    "project",
)
PROBLEM = "variables: [{name: x, values: [1, 3, 5]}]\nminimize: distance(x)\n"


def run(*command, **settings):
    ended = subprocess.run(command, capture_output=True, text=True, **settings)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def as_wheel(source):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", source / "dist", source)
    return next((source / "dist").glob("*.whl"))


def as_git_url(source):
    if not shutil.which("git"):
        pytest.skip("there is no git")
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.com")
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "All"]):
        run(*git, *words)
    return f"git+{source.as_uri()}"


@pytest.fixture(params=[as_wheel, as_git_url])
def installed(request, tmp_path):
    """The command, and the settings to run it with. Only the libraries come from this Python."""
    source, home, own = tmp_path / "source", tmp_path / "environment", tmp_path / "own"
    built = shutil.ignore_patterns(
        ".venv", ".git", ".*_cache", "__pycache__", "build", "*.egg-info"
    )
    shutil.copytree(ROOT, source, ignore=built)
    venv.create(home)
    (packages,) = home.glob("lib/python*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    env = {k: v for k, v in os.environ.items() if not k.startswith(("DEEPEN_", "PYTHONPATH"))}
    pip = (home / "bin" / "python", "-m", "pip", "install", "--ignore-installed", *OFFLINE)
    run(*pip, request.param(source), cwd=tmp_path, env=env)
    shutil.rmtree(source)
    own.mkdir()
    for name in ("problems", "service", "workers", "scheduler"):
        (own / f"{name}.py").write_text("raise SystemExit('this file belongs to the user')")
    (own / "mine.py").write_text(PLUGIN)
    (own / "mine.yaml").write_text(PROBLEM)
    env[cache.VARIABLE] = str(cache.cache_root())
    where = run(pip[0], "-c", "import deepen; print(deepen.__file__)", cwd=own, env=env)
    assert where.startswith(str(packages))
    return home / "bin" / "deepen", {"cwd": own, "env": env}


def test_it_solves_and_serves(installed, tmp_path, request):
    deepen, settings = installed
    for example in GALLERY if "as_wheel" in request.node.name else GALLERY[:1]:
        script = shutil.copy(ROOT / "examples" / f"{example}.py", settings["cwd"])
        assert len(Path(script).read_text().splitlines()) < 40
        assert "feasible: True" in run(deepen.with_name("python"), script, **settings)
    solve = (deepen, "solve", "mine.yaml", "--target", "0")
    assert "  x  3\n" in run(*solve, "--plugin", "mine", **settings)

    log = tmp_path / "log"
    flags = ("--port", "0", "--workers", "1", "--data-dir", tmp_path / "data", "--plugin", "mine")
    with log.open("w") as output:
        service = subprocess.Popen(
            [deepen, "serve", *flags], stdout=output, stderr=output, **settings
        )
    try:
        url = until(lambda: re.search(r"listening on (\S+)\n", log.read_text()))[1]
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
            assert "<title>Deepen</title>" in http.get("/").text
            for file in (ROOT / "service" / "web" / "static").iterdir():
                assert http.get(f"/static/{file.name}").content == file.read_bytes()
            assert http.get("/v1/problems/g07").json()["name"] == "g07"
            until(lambda: service.poll() or http.get("/readyz").is_success, COLD_START, 0.1)
        assert "  x  3\n" in run(*solve, "--url", url, **settings)
    finally:
        service.send_signal(signal.SIGINT)
        try:
            assert service.wait(60) == 0, log.read_text()
        finally:
            service.kill()
