"""The examples, and the commands and code of the manual, as typed in a fresh shell."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from problems.jit import cache
from service import local
from service.intake.submission import Files

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
PAGES = sorted(str(p.relative_to(ROOT)) for p in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")))
# A block that installs is left to test_install.py. These tools are not ours to run.
INSTALLS = re.compile(r"^pip install", re.M)
FOREIGN = re.compile(r"(docker|kubectl|sudo|sqlite3|\.venv/bin/pip) ")
# These run for long, or until stopped. The shell must find each, and its help must have the flags.
ENDLESS = re.compile(r"\S*deepen (serve|head|worker)\b|\S*python -m benchmarks\.\w+")
NEEDS_NO_SERVICE = re.compile(r"\S*deepen (solve|check|profile) (?!.*--(url|detach))|python ")
BLOCK = re.compile(r"^(?:`([\w.]+)`:\n\n)?```(\w*)\n(.*?)^```", re.M | re.S)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def commands(block):
    command = ""
    for line in block.splitlines(keepends=True):
        command += line
        unfinished = subprocess.run(["bash", "-n", "-c", command], capture_output=True)
        if not unfinished.returncode and not line.endswith("\\\n"):
            yield command
            command = ""
    assert not command


def stand_in(command):
    """What is run for a command: itself, unless that would take too long."""
    if FOREIGN.match(command):
        return ""
    if command.startswith("make "):
        return f"make --dry-run {command.removeprefix('make ')}"
    if endless := ENDLESS.match(command):
        flags = [word for word in shlex.split(command, comments=True) if word.startswith("--")]
        searches = "".join(f'grep -qwe {flag} <<<"$help"\n' for flag in flags)
        return f"help=$({endless[0]} --help)\n{searches}"
    return command


@pytest.fixture(scope="module")
def fresh():
    """The environment of a new terminal: no `deepen` on PATH, and no venv active."""
    folders = [f for f in os.get_exec_path() if not shutil.which("deepen", path=f)]
    path = os.pathsep.join(folders)
    if missing := [tool for tool in ("bash", "curl", "make") if not shutil.which(tool, path=path)]:
        pytest.skip(f"there is no {missing[0]}")
    kept = {name: os.environ[name] for name in ("HOME", "PYTHONPATH") if name in os.environ}
    return kept | {"PATH": path, cache.VARIABLE: str(cache.cache_root())}


@pytest.fixture
def shell(fresh, threaded, tmp_path):
    """Runs a block in a stand-in for the clone, with a service in place of port 8000."""
    url = threaded().url
    for entry in ROOT.iterdir():
        if not entry.name.startswith("."):
            (tmp_path / entry.name).symlink_to(entry)
    (tmp_path / ".venv").symlink_to(sys.prefix)

    def run(block):
        script = ""
        for command in commands(block):
            service = "" if NEEDS_NO_SERVICE.match(command) else url
            script += f"export DEEPEN_URL={service}\n{stand_in(command)}\n"
        script = re.sub(r"(http://)?(127\.0\.0\.1|localhost):8000", url, script)
        bash = ["bash", "-e", "-o", "pipefail", "-c", script]
        ended = subprocess.run(bash, cwd=tmp_path, env=fresh, capture_output=True, text=True)
        assert ended.returncode == 0, f"{script}\n{ended.stdout}\n{ended.stderr}"
        assert '"detail":' not in ended.stdout  # curl succeeds on a refusal
        return ended.stdout

    return run


def words(text):
    """The lines of an output without their numbers and units of time, which vary between runs."""
    text = re.sub(r"\b[0-9a-f]{16}\b|[-+]?\d[\d.,]*(e[-+]?\d+)?[kMG%]?( m?s\b)?", " ", text)
    return [" ".join(line.split()) for line in text.splitlines()]


@pytest.mark.parametrize("page", [page for page in PAGES if "```sh" in read(page)])
def test_what_a_page_shows_runs(shell, tmp_path, page):
    blocks = BLOCK.findall(read(page))
    scripts = [text for _, language, text in blocks if language == "sh"]
    for name, language, text in blocks:
        if name:
            (tmp_path / name).unlink(missing_ok=True)  # it may be a link into the clone
            (tmp_path / name).write_text(text, encoding="utf-8")
        if language == "python":
            is_imported = f"from {name.removesuffix('.py')} import" in read(page)
            assert name and (is_imported or name in "".join(scripts)), "no command runs this"
        if language == "sh" and not INSTALLS.search(text):
            printed = shell(text)
        if language == "text":  # what the commands before it print
            assert set(words(text)) <= set(words(printed)), printed


def test_the_shell_hides_no_environment(shell):
    with pytest.raises(AssertionError, match="deepen: command not found"):
        shell("deepen check g07\n")


@pytest.mark.parametrize("page", PAGES)
def test_the_links_and_paths_of_a_page_lead_somewhere(page):
    text = BLOCK.sub("", read(page))
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", read(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
    ours = "deepen|problems|scheduler|workers|service|tests|benchmarks|deploy|examples"
    for path in re.findall(rf"`((?:{ours})/[\w./]*)`", text):
        assert (ROOT / path).exists(), path


@pytest.mark.parametrize(
    ("name", "good", "plugins"),
    [("dispatch.json", 8235, []), ("pipeline.yaml", 8605, []), ("oven.json", 14.5, ["oven.py"])],
)
def test_an_example_problem_reaches_a_good_point(name, good, plugins):
    problem = Files((EXAMPLES / name).read_bytes(), name)
    job = local.solve(problem, {"target": good, "seed": 1}, [str(EXAMPLES / p) for p in plugins])
    assert (job["stop_reason"], job["warnings"]) == ("target", [])


def usage(example):
    """The commands with which its docstring ends."""
    return (EXAMPLES / example).read_text().split('"""')[1].split("\n\n")[-1]


def test_the_client_example(shell):
    assert re.search(r"^best 8\d{3}\.", shell(usage("client.py")), re.M)


def test_the_pyomo_example(shell):
    printed = shell(usage("pyomo_depots.py"))
    assert ": a b c\n" in printed
    assert ": d e f\n" in printed
