"""MPS and LP files: what they mean, what is refused, and the files of HiGHS and Pyomo."""

import gzip
import math
import re

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import deepen
from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.formats.files import decode_file
from problems.formats.reading import read_problem

INF = math.inf
MPS = """\
* a comment
NAME          small
OBJSENSE
    MAX
ROWS
 N  gain
 L  most
 G  least
 E  up
 E  down
COLUMNS
    x         gain      1.0            most      2.0
    x         least     1.0D0
    MARKER    'MARKER'                 'INTORG'
    k         gain      3              up        1
    MARKER    'MARKER'                 'INTEND'
    y         gain      -1             down      1e-12
RHS
    RHS       gain      -7             most      10
    RHS       least     1              up        2
    RHS       down      2
RANGES
    RNG       most      4              least     -3
    RNG       up        5              down      -5
BOUNDS
 UP BND       k         9
 MI BND       y
 UP BND       y         -1
QUADOBJ
    x         x         -4
    x         y         3
ENDATA
"""
LP = r"""\ a comment
Maximize
 gain: x + 3 k - y + [ -4 x ^ 2 + 6 x * y ] / 2 + 7
Subject To
 most: 6 <= 2 x <= 10
 least: 4 >= x >= 1
 up: 3 <= k + 1 <= 8
 down: -3 <= 1e-12 y <= 2
Bounds
 k <= 9
 -inf <= y <= -1
General
 k
End
"""


def read(text, name=""):
    return read_problem(decode_file(text if isinstance(text, bytes) else text.encode(), name))


def meaning(problem):
    verdict, rows, variables = check(problem, [2, 3, -5]), problem.constraints, problem.variables
    columns = (
        variables.lower,
        variables.upper,
        variables.step,
        verdict.values,
        rows.lower,
        rows.upper,
    )
    return problem.maximize, verdict.objective, [column.tolist() for column in columns]


def test_an_mps_file_has_its_documented_meaning():
    problem = read(MPS)
    assert (list(problem.variables.names), problem.name) == (["x", "k", "y"], "small")
    assert list(problem.constraints.names) == ["most", "least", "up", "down"]
    columns = [0, 0, -INF], [INF, 9, -1], [0, 1, 0], [4, 2, 3, -5e-12], [6, 1, 2, -3], [10, 4, 7, 2]
    assert meaning(problem) == (True, 16 - 8 - 30 + 7, list(columns))


FULL_MATRIX = MPS.replace("QUADOBJ", "QMATRIX").replace("ENDATA", "    y  x  3\nENDATA")
SAVED = {
    "lp": LP,
    "lp in one case": LP.upper(),
    "lp without spaces": LP.replace(" ^ ", "^").replace(" * ", "*").replace("2 x", "2x"),
    "lp with keyword names": LP.replace(" k", " gen").replace(" y", " end").replace(" x", " st"),
    "lp with a legacy comment": LP.replace("a comment", "café").encode("cp1252"),
    "lower case": MPS.lower(),
    "line ends": MPS.replace("\n", "\r\n"),
    "tabs": MPS.replace("    ", "\t"),
    "no indent": "\n".join(map(str.strip, MPS.splitlines())),
    "no vector names": re.sub(r"(?<= )(RHS|BND|RNG)", "   ", MPS),
    "fixed, with spaces": re.sub(r"(?m)\by(  |$)", "y 1", re.sub(r"(?m)most( |$)", "m ost", MPS)),
    "accents": MPS.replace("least", "größe"),
    "UTF-16": MPS.encode("utf-16"),
    "gzip": gzip.compress(MPS.encode()),
    "a dollar comment": MPS.replace("1.0D0", "1.0D0  $ not this"),
    "the full matrix": FULL_MATRIX,
    "the sense on its heading": MPS.replace("OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"),
}  # fmt: skip


@pytest.mark.parametrize("form", SAVED)
def test_a_file_means_the_same_however_it_is_saved(form):
    assert meaning(read(SAVED[form])) == meaning(read(MPS))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (MPS.replace("ENDATA\n", ""), "without ENDATA"),
        (MPS + "QUADOBJ\n", "after ENDATA"),
        (MPS.replace("QUADOBJ", "INDICATORS"), "line 29: indicator constraints"),
        (MPS.replace("RANGES", "RANGE"), "unknown section 'RANGE'"),
        (MPS.replace("x         least", "x         most"), "two entries"),
        (MPS.replace("x         least", "x         lest "), "no row is named 'lest'.*least"),
        (MPS.replace("1.0D0", "1,5"), "expected a number"),
        (MPS.replace("RHS       down", "RHS2      down"), "several RHS vectors"),
        (MPS.replace(" MI BND       y\n", ""), "negative upper bound"),
        (MPS.replace(" MI BND", " FR BND"), "another bound"),
        (MPS.replace("QUADOBJ", "QMATRIX"), "whole symmetric"),
        (FULL_MATRIX.replace("QMATRIX", "QUADOBJ"), "one triangle"),
        (MPS.replace("QUADOBJ", "QSECTION most"), "different ways"),
        (LP.replace("End\n", ""), "without End"),
        (LP.replace("] / 2", "]"), "line 3: brackets"),
        (LP.replace("6 <= 2 x <= 10", "x <= 2 y"), "right side is one number"),
        (LP.replace("6 <= 2 x <= 10", "x y <= 2"), "found 'y'"),
        (LP.replace("6 <= 2 x <= 10", "k = 1 -> x <= 2"), "indicator"),
        (LP.replace("6 <= 2 x <= 10", "x * y <= 2"), "outside brackets"),
        (LP.replace("6 <= 2 x <= 10", "1,5 x <= 2"), "decimal point"),
        (LP.replace("4 >= x", "4 <= x"), "same way"),
        (LP.replace("least", "most"), "two rows"),
        (LP.replace("General", "General Constraints"), "general constraints"),
        ("max: 3x;\nc1: x <= 4;", "lp_solve"),
    ],
)
def test_what_cannot_be_read_safely_is_refused_with_its_cause(text, said):
    with pytest.raises(ProblemError, match=said):
        read(text, "a.mps" if "ROWS" in text else "a.lp")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (MPS.replace(" UP BND       k         9\n", ""), "is 0 or 1"),
        (MPS.replace(" L  most", " N  most"), "'most', restricts nothing"),
        ("*SENSE:Maximize\n" + MPS.replace("OBJSENSE\n    MAX\n", ""), "is minimised"),
        (LP.replace("General\n k", "General\n K"), "misspelt"),
    ],
)
def test_a_form_that_is_easily_misread_gets_a_warning(text, said):
    assert [said in warning for warning in read(text).warnings] == [True]


def solve(problem):
    return deepen.solve(problem, workers=1, seed=1, time_limit=60)


SETS_IN_LP = """min\n obj: -a - 2 b - 3 c + s + 2 t\nst\n s + t >= 1\nbounds\n a <= 1
 b <= 1\n c <= 1\n 3 <= s <= 9\nsemi-continuous\n s\nsos\n two: S2:: a:1 c:3 b:2\nend"""
SETS_IN_MPS = """NAME\nROWS\n N obj\n G r\nCOLUMNS\n a obj -1\n b obj -2\n c obj -3\n s obj 1 r 1
 t obj 2 r 1\nRHS\n RHS r 1\nBOUNDS\n UP B a 1\n UP B b 1\n UP B c 1\n LO B s 3\n SC B s 9
SOS\n S2 SOS two\n a 1\n c:3\n two b 2\nENDATA"""


@pytest.mark.parametrize("source", [{"lp": SETS_IN_LP}, {"mps": SETS_IN_MPS}])
def test_ordered_sets_and_semicontinuous_variables(source):
    job = solve(source)
    assert job.status == "optimal"
    assert job.x == pytest.approx({"a": 0, "b": 1, "c": 1, "s": 0, "t": 1}, abs=1e-6)


def random_model(seed):
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    domains = [(pyo.Reals, pyo.Integers, pyo.Binary)[k] for k in random.integers(3, size=6)]
    model.x = pyo.Var(range(6), domain=lambda _, j: domains[j], bounds=(-4, 5.5))
    model.rows = pyo.ConstraintList()
    for weights in random.integers(-4, 5, (5, 6)) / 2:
        body = sum(w * model.x[j] for j, w in enumerate(weights)) + model.x[0] / 4
        model.rows.add((random.choice([None, -3.0]), body, random.integers(0, 9)))
    cost = sum(w * model.x[j] for j, w in enumerate(random.normal(size=6))) + 2.5
    model.cost = pyo.Objective(expr=cost, sense=(pyo.minimize, pyo.maximize)[seed % 2])
    return model


def highs_of(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)  # as Deepen does: all uses in a process must agree
    highs.setOptionValue("mip_rel_gap", 0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    return highs


@pytest.mark.parametrize("suffix", ["mps", "lp"])
@pytest.mark.parametrize("seed", range(4))
def test_the_files_of_pyomo_and_highs_have_the_optimum_that_highs_finds(tmp_path, seed, suffix):
    first, second = tmp_path / f"pyomo.{suffix}", tmp_path / f"highs.{suffix}"
    random_model(seed).write(str(first), io_options={"symbolic_solver_labels": True})
    highs = highs_of(first)
    highs.writeModel(str(second))
    for path in (first, second):
        assert solve(path).objective == pytest.approx(highs.getObjectiveValue(), abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "OBJSENSE\n MAX\n" + MPS.replace("OBJSENSE\n    MAX\n", ""),
        MPS.replace("ROWS\n", "ROWS $ a note\n"),
    ],
)
def test_the_sense_may_come_first_and_a_heading_may_have_a_comment(text):
    assert meaning(read(text)) == meaning(read(MPS))


@pytest.mark.parametrize("row", ["x²", "x–y", "2·x", "2×x"])
def test_a_typographic_operator_is_not_part_of_a_name(row):
    with pytest.raises(ProblemError, match="line 4: unexpected"):
        read(f"Maximize\n x\nSubject To\n c: {row} <= 4\nEnd\n")


@pytest.mark.parametrize("row", ["x/2 + y", "2(x + y)"])
def test_a_name_that_looks_like_a_formula_gets_a_warning(row):
    problem = read(f"Maximize\n x + y\nSubject To\n c: {row} <= 4\nEnd\n")
    assert "no division and no parentheses" in str(problem.warnings)


@pytest.mark.parametrize(("column", "row"), [("name", "c"), ("BOUND", "RHS"), ("OBJSENSE", "rows")])
def test_highs_reads_a_written_file_whose_names_are_keywords(tmp_path, column, row):
    m = deepen.Model()
    x, y = m.continuous(column, lower=0, upper=2), m.continuous("y", lower=0, upper=2)
    m.add(x + y <= 3, name=row)
    m.maximize(2 * x + y)
    deepen.write(m, tmp_path / "model.mps")
    highs = highs_of(tmp_path / "model.mps")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(5)
