"""`solve`, `check` and `profile`: each behaves the same here and on a service."""

import io
import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.harness import DEEPEN
from service.cli.options import JOB_OPTIONS, PROFILE_OPTIONS

BRIEF = ("--max-probes", "3e4", "--seed", 1)
CRATES = {
    "name": "crates",
    "variables": [{"name": "n", "size": 2, "type": "integer", "lower": 0, "upper": 9}],
    "maximize": "3*n[0] + 2*n[1]",
    "constraints": [
        {"name": "weight", "expr": "2*n[0] + n[1] <= 11"},
        {"name": "room", "expr": "sum(n) <= 50"},
    ],
}
# No bound shows that this cannot hold, so it takes a search to find nothing.
HOPELESS = {
    "variables": [{"name": "x", "lower": 0, "upper": 7}],
    "minimize": "x",
    "constraints": [{"name": "reach", "expr": "sin(x) + cos(x) >= 1.9"}],
}
NOISY = """import ctypes, os, deepen

@deepen.function(native=False)
def noisy(x):
    print("from Python")
    ctypes.CDLL(None).puts(b"from C")
    os.system("echo from a child")
    return x
"""


def test_the_report_names_variables_and_tight_constraints(deepen, anywhere, saved):
    status, out, _ = deepen("solve", saved(CRATES), "--target", 21)
    assert status == 0
    assert out.startswith(("feasible: crates, objective 21,", "optimal: crates, objective 21,"))
    assert "reached its target" in out
    assert out.endswith("  n[0]  1\n  n[1]  9\n\nTight constraints\n  weight  11  <= 11\n")
    assert "room" in deepen("solve", saved(CRATES), "--target", 21, "--all").out


def test_json_is_the_final_job_and_nothing_else(deepen, anywhere, saved):
    job = deepen("solve", saved(CRATES), "--target", 21, "--seed", 5, "--json").json
    assert (job["state"], job["stop_reason"], job["options"]["seed"]) == ("finished", "target", 5)
    assert job["incumbent"]["x"] == {"n": [1, 9]}
    assert [row["name"] for row in job["incumbent"]["constraints"]] == ["weight", "room"]


def test_no_feasible_point_is_status_1_with_the_violated_constraint(deepen, anywhere, saved):
    status, out, _ = deepen("solve", saved(HOPELESS), *BRIEF)
    assert status == 1
    assert "no feasible point found" in out
    assert "Violated constraints\n  reach" in out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["g77"], "no problem named"),
        (["missing.json"], "cannot read missing.json"),
        (["g07", "--algorithm", "sa"], "algorithm"),
        (["g07", "--time-limit", "-1"], "time_limit"),
        (["g07", "--time-limit", "nan"], "time_limit"),
        (["g07", "--schedule", "deepening"], "needs a target"),
        (["g07", "--start", "y=1"], "no variable is named"),
        (["g07", "--start", "x"], "NAME=VALUE"),
        (["g07", "--time-limt", "1"], "--time-limt"),
    ],
)
def test_bad_input_is_status_2_with_its_cause(deepen, anywhere, words, cause):
    status, out, err = deepen("solve", *words)
    assert (status, out) == (2, "")
    assert cause in err


def test_an_error_is_marked_at_its_place_in_the_file(deepen, anywhere):
    Path("p.yaml").write_text("variables: [{name: width}]\nminimize: 2 * widht\n")
    status, _, err = deepen("check", "p.yaml")
    message, place, line, mark = err.splitlines()
    assert (status, place) == (2, "  p.yaml:2:15")
    assert "width" in message
    assert line[mark.index("^") :] == "widht"


def test_check_describes_a_problem(deepen, anywhere, saved):
    assert "2 variables, 2 of them discrete" in deepen("check", saved(CRATES)).out
    assert deepen("check", "g07", "--json").json["constraints"] == 8


def test_standard_input_is_a_file(deepen, anywhere, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(json.dumps(CRATES).encode())))
    assert deepen("solve", "-", "--target", 21, "--json").json["name"] == "crates"


def test_a_negative_target_with_an_exponent_is_a_number(deepen):
    assert deepen("solve", "g06", "--target", "-5e3", "--json").json["options"]["target"] == -5000


def test_resume_goes_on_from_saved_json_and_start_overrides_it(deepen, anywhere, saved):
    earlier = deepen("solve", saved(CRATES), "--target", 21, "--json").out
    Path("earlier.json").write_text(earlier, encoding="utf-16")  # as PowerShell's > saves it
    again = ("solve", "problem.json", "--resume", "earlier.json", "--max-probes", 2, "--json")
    assert deepen(*again).json["incumbent"]["objective"] == 21
    assert deepen(*again, "--start", "n=[2,3]").json["options"]["start"] == {"n": [2, 3]}


def test_a_name_cannot_command_the_terminal(deepen, anywhere, saved):
    named = CRATES | {"constraints": [{"name": "\x1b[2J重量", "expr": "2*n[0] + n[1] <= 11"}]}
    out = deepen("solve", saved(named), "--target", 21).out
    assert "\\x1b[2J重量" in out
    assert "\x1b" not in out


def test_what_a_plugin_prints_stays_out_of_the_json(saved):
    Path("noisy.py").write_text(NOISY)
    problem = saved({"variables": [{"name": "x", "values": [1, 2]}], "minimize": "noisy(x)"})
    command = [*DEEPEN, "solve", problem, "--plugin", "noisy.py", "--target", "1", "--json"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(ended.stdout)["incumbent"]["x"] == {"x": 1}
    assert all(f"from {place}" in ended.stderr for place in ("Python", "C", "a child"))


def test_profile_prints_a_row_for_each_number_of_workers(deepen, anywhere):
    measure = ("profile", "g08", "--algorithm", "csa", "--seed", 1, "--max-probes", "3e5")
    status, out, _ = deepen(*measure, "--target", 0.02)
    assert status == 0
    rows = out.partition("More workers\n")[2].split("\n\n")[0].splitlines()[1:]
    assert [int(row.split()[0]) for row in rows] == [2**i for i in range(11)]


def test_profile_predicts_nothing_without_successes(deepen, anywhere):
    status, out, _ = deepen("profile", "g08", "--algorithm", "csa", "--target", 1, *BRIEF)
    assert status == 1
    assert "More workers" not in out


def test_every_option_of_the_service_has_a_flag():
    from service.intake.options import JobOptions
    from service.profiles import ProfileOptions

    assert {*JOB_OPTIONS, "start", "start_duals", "data", "calls", "tags"} == set(
        JobOptions.model_fields
    )
    assert {*PROFILE_OPTIONS, "start", "data", "tags"} == set(ProfileOptions.model_fields)


def test_a_terminal_shows_progress_and_ctrl_c_prints_the_best_so_far(anywhere):
    screen, terminal = pty.openpty()
    command = [*DEEPEN, "solve", "g02", "--time-limit", "3600", "--workers", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, text=True) as process:
        os.close(terminal)
        try:
            shown = b""
            while b" best " not in shown or b"probes/s" not in shown.partition(b" best ")[2]:
                shown += os.read(screen, 1000)
            process.send_signal(signal.SIGINT)
            out, _ = process.communicate(timeout=60)
        finally:
            process.kill()
            os.close(screen)
    assert b"\r" in shown
    assert "was cancelled" in out
    assert "x[9]" in out
    assert process.returncode == (1 if "no feasible point" in out else 0)


@pytest.mark.parametrize("words", [["--help"], ["-v"], ["solve", "--help"]])
def test_help_and_version_load_nothing_heavy(words):
    traced = [sys.executable, "-X", "importtime", *DEEPEN[1:], *words]
    ended = subprocess.run(traced, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"ray", "numba", "numpy", "fastapi", "httpx", "pydantic"}


@pytest.mark.filterwarnings("error::deepen.DeepenWarning")
def test_a_warning_is_shown_once_whatever_is_printed(deepen, anywhere, saved):
    file = saved({"variables": [{"name": "x", "size": 2, "upper": 4}], "maximize": "np.max(2*x)"})
    for words in (("solve", file, *BRIEF), ("check", file)):
        status, out, err = deepen(*words)
        assert (status, out.count("Warning: "), err.count("Warning")) == (0, 1, 0)
        as_json = deepen(*words, "--json")
        assert as_json.err.count(f"Warning: {as_json.json['warnings'][0]}\n") == 1


@pytest.mark.parametrize(
    ("target", "said"), [(23.5, ["The target 23.5 was missed by 2.5."]), (21, [])]
)
def test_a_missed_target_is_mentioned(deepen, saved, target, said):
    status, out, _ = deepen("solve", saved(CRATES), *BRIEF, "--target", target)
    assert (status, [line for line in out.splitlines() if "missed" in line]) == (0, said)


def test_a_problem_is_named_after_its_file(deepen, anywhere, saved):
    file = saved(CRATES | {"name": None}, "loading.json")
    assert deepen("solve", file, *BRIEF).out.startswith(("feasible: loading", "optimal: loading"))


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["slove", "g07"], "no command 'slove'. Did you mean 'solve'?"),
        (["g07"], "put `solve` before it"),
        (["solve", "--timelimit", "2", "g07"], "Did you mean '--time-limit'?"),
        (["solve", "g07", "--time_limit=2"], "Did you mean '--time-limit'?"),
        (["profile", "g07", "-target", "2"], "Did you mean '--target'?"),
        (["serve", "--datadir", "d"], "Did you mean '--data-dir'?"),
        (["jobs", "--everything"], "`deepen jobs --help` lists them"),
        (["--verison"], "Did you mean '--version'?"),
        (["catalogue", "g007"], "Did you mean 'g07'?"),
    ],
)
def test_a_misspelt_command_or_flag_gets_a_hint(deepen, words, hint):
    status, _, err = deepen(*words)
    assert status == 2
    assert hint in err


def test_the_catalogue_is_listed_and_a_problem_of_it_is_printed(deepen, remote):
    listed = deepen("catalogue", "--json").json
    assert listed == remote.get("/v1/problems")["problems"]
    names = [line.split()[0] for line in deepen("catalogue").out.splitlines()]
    assert names == [entry["name"] for entry in listed]
    Path("mine.json").write_text(deepen("catalogue", "g07").out)
    assert deepen("check", "mine.json").out == deepen("check", "g07").out


def test_the_local_solvers_steps_are_printed_on_request():
    words = [*DEEPEN, "solve", "g07", "--workers", "1", "--max-probes", "9000", "--log-steps"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0 and "violation" in done.stderr and "CONVERGED after" in done.stderr
    assert "filter_steps" not in done.stderr  # which only the warm-up makes
    remote = subprocess.run([*words, "--url", "http://127.0.0.1:9"], capture_output=True, text=True)
    assert remote.returncode == 2 and "leave out --url" in remote.stderr
