import ctypes
import math
import subprocess
import sys
import textwrap

import pytest

import deepen
from problems import plugins
from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.formats.reading import read_problem

MODULE = """
import math
import deepen

calls = []

def doubled(v):
    return 2 * v

@deepen.function
def weighted(table, row: int, scale):
    if scale < 0:
        raise ValueError("negative scale")
    return doubled(table[row].sum()) * scale

@deepen.function(name="simulate")
def slow(a, b):
    calls.append((a, b))
    if a < 0:
        raise RuntimeError(f"diverged at {a}")
    return a + b

@deepen.function(native=False)
def count():
    return len(calls)

gamma = deepen.function(math.gamma)
"""


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    monkeypatch.setattr(plugins, "_plugins", {})
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def calls(tmp_path):
    path = tmp_path / "models.py"
    path.write_text(MODULE)
    assert plugins.load([str(path)]) == ["weighted", "simulate", "count", "gamma"]
    return plugins._files[path.resolve()].calls


def from_machine_code(name, shapes, *numbers):
    entry = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)(plugins.address(name, shapes))
    return entry((ctypes.c_double * len(numbers))(*numbers))


def problem(objective):
    return read_problem({"variables": [{"name": "x", "size": 2}], "minimize": objective})


def test_expressions_pass_numbers_integers_and_tables(calls):
    read = problem("weighted([[1, 2], x], 1, 10) + simulate(x[0], 1) + gamma(x[1])")
    assert check(read, [3, 4]).objective == 140 + 4 + 6


def test_a_compilable_function_is_native_and_survives_exceptions(calls):
    shapes = ((2, 2), (), ())
    assert plugins.is_native("weighted", shapes)
    assert from_machine_code("weighted", shapes, 1, 2, 3, 4, 1, 10) == 140
    assert math.isnan(from_machine_code("weighted", shapes, 1, 2, 3, math.nan, 0, 10))
    assert plugins.take_failures() == []
    for scale in (-1, -2):
        assert math.isnan(from_machine_code("weighted", shapes, 1, 2, 3, 4, 1, scale))
    (failure,) = plugins.take_failures()
    assert "weighted raised ValueError: negative scale" in failure
    assert math.isnan(from_machine_code("weighted", shapes, 1, 2, 3, 4, 7, 1))
    assert "IndexError" in plugins.take_failures()[0]


def test_plain_python_is_called_only_when_its_arguments_change(calls):
    assert not plugins.is_native("simulate", ((), ()))
    for a, b in [(1, 2), (5, 5), (1, 2), (5, 5), (1, 3)]:
        assert from_machine_code("simulate", ((), ()), a, b) == a + b
    assert plugins.call("simulate", ((), ()), [1, 2]) == 3
    assert math.isnan(plugins.call("simulate", ((), ()), [math.nan, 2]))
    assert calls == [(1, 2), (5, 5), (1, 3)]


def test_an_exception_is_a_bad_point_with_one_unchanging_report(calls):
    read = problem("simulate(x[0], x[1])")
    reports = []
    for a in (-1, -2.5e-9, -1):
        assert check(read, [a, 0]).max_violation == math.inf
        check(read, [a, 1])
        reports += plugins.take_failures()
    assert len(reports) == 3 and len(set(reports)) == 1
    assert "RuntimeError: diverged at #" in reports[0]
    assert plugins.take_failures() == []


def test_a_nl_file_may_import_a_plugin(calls):
    header = "g0\n1 0 1\n0 1\n0 0\n0 1 0\n0 1\n0 0\n0 0\n0 0\n0 0 0 0 0\n"
    read = read_problem({"nl": header + "F0 0 2 simulate\nO0 0\nf0 2\nv0\nn5\nb\n3\n"})
    assert check(read, [2]).objective == 7


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ("simulate(x[0])", r"It is simulate\(a, b\)"),
        ("simulat(1, 2)", "Did you mean 'simulate'"),
        ("weighted([[1], x], 0, 1)", "one length"),
        ("doubled(1)", "unknown function"),
    ],
)
def test_a_wrong_call_is_refused_when_it_is_read(calls, objective, message):
    with pytest.raises(ProblemError, match=message):
        problem(objective)


@pytest.mark.parametrize(
    ("text", "message"),
    [("1 / 0", "ZeroDivisionError"), ("x = 1", "marks no function"), (MODULE, "a second function")],
    ids=["raises", "empty", "clash"],
)
def test_a_module_that_cannot_be_used_says_why(calls, tmp_path, text, message):
    (tmp_path / "other.py").write_text(text)
    with pytest.raises(ProblemError, match=message):
        plugins.load([str(tmp_path / "other.py")])


def test_a_module_in_the_working_folder_may_share_a_name_with_ours(tmp_path, monkeypatch):
    (tmp_path / "problems.py").write_text(MODULE)
    monkeypatch.chdir(tmp_path)
    assert plugins.load(["problems"]) == plugins.load(["problems.py"])
    assert plugins.call("simulate", ((), ()), [1, 2]) == 3
    with pytest.raises(ProblemError, match="No module named 'absent'"):
        plugins.load(["absent"])


def test_the_mark_leaves_a_function_as_it_was():
    assert deepen.function(lambda v: v + 1, name="next_one")(1) == 2
    with pytest.raises(ValueError, match="give it a name"):
        deepen.function(lambda v: v)


def test_marking_a_function_and_importing_the_readers_load_no_compiler():
    code = """
        import sys, deepen
        from problems.formats.reading import read_problem
        deepen.function(abs)
        print(sorted({"numba", "llvmlite", "ray"} & set(sys.modules)))
    """
    output = subprocess.check_output([sys.executable, "-c", textwrap.dedent(code)], text=True)
    assert output.strip() == "[]"


ODD_RESULTS = """
import numpy as np
import deepen

@deepen.function
def compiled(a):
    return np.sqrt(a + 0j)

@deepen.function(outputs=2)
def pair(a):
    return np.emath.sqrt(np.array([a, 1]))

@deepen.function(native=False)
def hidden(a):
    return np.ma.array(2.0, mask=a < 0)
"""


@pytest.mark.parametrize("name", ["compiled", "pair", "hidden"])
def test_a_complex_or_masked_result_is_undefined(tmp_path, name):
    (path := tmp_path / "odd.py").write_text(ODD_RESULTS)
    plugins.load([str(path)])
    assert from_machine_code(name, ((),), 4) == 2
    assert math.isnan(from_machine_code(name, ((),), -4))
    assert ["complex" in text for text in plugins.take_failures()] == [True] * (name != "hidden")
