"""The .nl reader: each operator, both encodings, what is refused, and files that Pyomo writes."""

import json
import math
import random
import struct
from decimal import ROUND_DOWN, Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from problems.errors import Infeasible, ProblemError
from problems.evaluation.check import check
from problems.formats.files import decode_file
from problems.formats.nl.opcodes import EXCHANGED, OPCODES, PLAIN
from problems.formats.reading import read_problem
from problems.presolve.reduce import presolve


def header(form="g", sizes="2 0 1", nonlinear="0 1", extras="0 0 0 1", entries="0 0"):
    lines = [f"{form}3 1 1 0", sizes, nonlinear, "0 0", "0 2 0", extras, "0 0 0 0 0", entries]
    return "\n".join([*lines, "0 0", "0 0 0 0 0", ""])


def minimizing(tokens, before=""):
    return {"nl": header() + before + "\n".join(["O0 0", *tokens.split(), "b", "3", "3", ""])}


@pytest.mark.parametrize(
    ("tokens", "value"),
    [
        ("o4 v0 v1", -1.5), ("o6 v0 v1", 0), ("o6 v1 v0", 9.5), ("o55 v0 v1", -3),
        ("o11 3 v0 v1 s1", -7.5), ("o12 2 v0 l-3", -3), ("o48 v0 v1", math.atan2(-7.5, 2)),
        ("o57 o0 v0 n1 n0", -6), ("o58 v0 n0", -7), ("o56 o2 v0 n123 n2", -920), ("o56 n0 v1", 0),
        ("o20 n0 v0", 1), ("o21 v0 n0", 0), ("o73 v0 v1", 1), ("o34 v0", 0), ("o72 v0 n0 n1", 0),
        ("o28 v1 v0", 1), ("o29 v1 v1", 0), ("o30 v0 v1", 1), ("o35 o22 v0 n0 v1 o43 v0", 2),
        ("o59 3 v0 n0 v1", 2), ("o60 4 v1 n2 v0 n2", 2), ("o70 2 v0 n0", 0), ("o71 2 v0 n0", 1),
        ("o62 n1 o59 2 v0 v1", 1), ("o63 n1 o59 2 v0 v1", 0), ("o66 n2 o59 2 v0 v1", 1),
        ("o67 n1 o59 2 v0 v1", 0), ("o68 n1 o59 2 v0 v1", 1), ("o69 n2 o59 2 v0 v1", 0),
        ("o74 3 v0 v1 n2", 0), ("o75 3 v0 v1 n2", 1), ("o77 v0", 56.25), ("o80 v0 v1", -56.25),
        ("o64 3 n-1 n-2 n3 n1 n5 v0", -0.5), ("o64 3 n-1 n-2 n3 n1 n5 v1", 8),
        ("o79 v1", 1 / (1 + math.exp(-2))), ("o43 v0", math.nan),
    ],
)  # fmt: skip
def test_an_operator_has_ampls_value(tokens, value):
    found = check(read_problem(minimizing(tokens)), [-7.5, 2]).objective
    assert found == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize(
    ("code", "number", "digits", "value"),
    [
        (58, 0.29, 2, 0.29), (58, -0.29, 2, -0.29), (58, 0.299, 2, 0.29), (58, 1299, -2, 1200),
        (58, -0.006, 2, 0), (58, 2.78, 1.9, 2.7), (58, 7.5, 400, 7.5), (58, 7.5, -400, 0),
        (57, 2.5, 0, 2), (57, 3.5, 0, 4), (57, 2.675, 2, 2.67), (57, -0.125, 2, -0.12),
        (57, 1.115, 2, 1.11), (57, 250, -2, 200), (57, 2.78, 1.9, 2.8), (57, 1e300, 20, 1e300),
        (56, 25.3, 0, 25.3), (56, 25.3, -1, 30), (56, 2.675, 3, 2.67), (56, 25, 1, 20),
        (56, 0, 3, 0), (56, 999.9999999999999, 16, 999.9999999999999), (56, -0.001234, 2, -0.0012),
    ],
)  # fmt: skip
def test_rounding_to_digits_is_exactly_ampls(code, number, digits, value):
    for first in ("v0", f"n{number}"):
        for second in ("v1", f"n{digits}"):
            problem = read_problem(minimizing(f"o{code} {first} {second}"))
            assert check(problem, [number, digits]).objective == value


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.integers(-(10**7), 10**7), st.integers(-6, 2), st.integers(1, 6))
def test_trunc_and_precision_agree_with_decimal_arithmetic(units, exponent, digits):
    written = Decimal(units).scaleb(exponent)
    point = [float(written), digits]
    cut = written.quantize(Decimal(1).scaleb(-digits), ROUND_DOWN)
    assert check(read_problem(minimizing("o58 v0 v1")), point).objective == float(cut)
    rounded = float(f"{point[0]:.{digits}g}")
    assert check(read_problem(minimizing("o56 v0 v1")), point).objective == rounded


def compound(parts):
    """Each expression as text and as .nl tokens."""
    forms = [
        ("({} + {})", "o0 {} {}"), ("({} - {})", "o1 {} {}"), ("({} * {})", "o2 {} {}"),
        ("({} / x1)", "o3 {} v1"), ("(-{})", "o16 {}"), ("({} ** 2)", "o5 {} n2"),
        ("sqrt(x0 + {})", "o39 o0 v0 {}"), ("atan({})", "o49 {}"), ("abs({})", "o15 {}"),
        ("sum([{}, {}, {}])", "o54 3 {} {} {}"), ("min({}, {}, {})", "o11 3 {} {} {}"),
        ("({1} if {0} <= x0 else {2})", "o35 o23 {} v0 {} {}"),
    ]  # fmt: skip

    def join(form, *operands):
        return tuple(form[side].format(*(o[side] for o in operands)) for side in (0, 1))

    return st.builds(join, st.sampled_from(forms), parts, parts, parts)


LEAVES = st.sampled_from([("x0", "v0"), ("x1", "v1"), ("0.25", "n0.25"), ("3", "n3")])
EIGHTHS = st.integers(-24, 24).map(lambda count: count / 8)


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(st.recursive(LEAVES, compound, max_leaves=20), st.tuples(EIGHTHS, EIGHTHS))
def test_the_two_readers_agree(expression, point):
    document = {"variables": [{"name": "x0"}, {"name": "x1"}], "minimize": expression[0]}
    expected = pytest.approx(check(read_problem(document), point).objective, nan_ok=True)
    assert check(read_problem(minimizing(expression[1])), point).objective == expected


def binary(order):
    def item(layout, *values):
        return struct.pack(order + layout, *(v.encode() if v == str(v) else v for v in values))

    opening = header("b", "2 1 1", extras=f"0 0 {' <>'.index(order)} 1", entries="1 0")
    return opening.encode() + b"".join([
        item("ciii8sii", "S", 0, 1, 8, "priority", 0, 5),
        item("ciiiid", "V", 2, 1, 0, 1, 10.0), item("ch", "s", 13),
        item("cici", "C", 0, "v", 2),
        item("ciicicicd", "O", 0, 1, "o", 2, "v", 0, "n", 2.5),
        item("ciid", "x", 1, 1, 0.5), item("ccd", "r", "1", 4.0),
        item("ccddc", "b", "0", -1.0, 1.0, "3"), item("cii", "k", 1, 1),
        item("ciiid", "J", 0, 1, 0, -1.0),
    ])  # fmt: skip


@pytest.mark.parametrize("order", "<>")
def test_a_binary_file_is_read_in_either_byte_order(order):
    problem = read_problem(json.loads(json.dumps(decode_file(binary(order)))))
    verdict = check(problem, [1, 2])
    assert (problem.maximize, verdict.objective, *verdict.violations) == (True, 2.5, 28)
    assert [(v.upper, v.start) for v in problem.variables] == [(1, None), (math.inf, 0.5)]


@pytest.mark.parametrize("written", ["nan", "NaN", "-nan(ind)", "inf", "-Infinity", "1e999"])
def test_a_hint_that_is_not_finite_counts_as_missing(written):
    hints = f"x2\n0 {written}\n1 1e-1\nd1\n0 {written}\nS4 1 ipopt_zL_in\n0 {written}\n"
    problem = read_problem(minimizing("v0", hints))
    assert [variable.start for variable in problem.variables] == [None, 0.1]


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_binary_file_may_lack_a_start_but_not_a_coefficient(value):
    def replacing(old):
        return {"nl": binary("<").replace(struct.pack("<d", old), struct.pack("<d", value))}

    assert read_problem(replacing(0.5)).variables[1].start is None
    with pytest.raises(ProblemError, match="byte .* number"):
        read_problem(replacing(10.0))


@pytest.mark.parametrize("argument", [-800, -50, 0, 3, 800])
def test_the_logistic_function_keeps_its_digits_in_the_tail(argument):
    expected = pytest.approx(float(1 / (1 + Decimal(-argument).exp())), rel=1e-14, abs=1e-300)
    for operand in ("v0", f"n{argument}"):
        assert (
            check(read_problem(minimizing(f"o79 {operand}")), [argument, 0]).objective == expected
        )


def test_a_file_cut_anywhere_is_refused():
    whole = binary("<")
    for length in range(len(whole)):
        with pytest.raises(ProblemError):
            read_problem({"nl": whole[:length]})


# x*y + 2*x >= 1 and x + y <= 4. The header counts four entries, two of them in no J segment.
AS_SCIP_WRITES = header(sizes="2 2 1", nonlinear="1 0", entries="4 1") + (
    "b|0 0 3|0 0 3|r|2 1|1 4|C0|o0|o2|v0|v1|o2|n2|v0|C1|n0|O0 0|n0|J1 2|0 1|1 1|G0 1|1 5|"
).replace("|", "\n")


def test_scips_nonlinear_rows_need_no_j_segment():
    problem = read_problem({"nl": AS_SCIP_WRITES})
    verdict = check(problem, [2, 3])
    assert (verdict.objective, *verdict.values, problem.warnings) == (15, 10, 5, ())


@pytest.mark.parametrize(
    "text",
    [
        AS_SCIP_WRITES,
        AS_SCIP_WRITES.replace("\n4 1\n", "\n4 0\n").partition("G0")[0],
        # Pyomo's order. Only the J segment has the 2*x of x*y + 2*x, and nothing follows it.
        header(sizes="2 1 1", nonlinear="1 0", entries="2 0")
        + "C0|o2|v0|v1|O0 0|n0|r|2 1|b|3|3|k1|1|J0 2|0 2|1 0|".replace("|", "\n"),
    ],
)
def test_a_text_file_cut_at_any_line_is_refused(text):
    read_problem({"nl": text})
    lines = text.splitlines(keepends=True)
    for count in range(len(lines)):
        with pytest.raises(ProblemError):
            read_problem({"nl": "".join(lines[:count])})


def test_a_file_that_is_either_scips_or_cut_short_is_read_with_a_warning():
    rest = "b|3|3|r|2 1|C0|o2|v0|v1|".replace("|", "\n")
    problem = read_problem({"nl": header(sizes="2 1 0", nonlinear="1 0", entries="2 0") + rest})
    assert "cut short" in problem.warnings[0]


def test_surplus_names_are_passed_over():
    source = {"nl": AS_SCIP_WRITES, "row": "area\nsum\nobj\n", "col": "x\ny\n"}
    assert read_problem(source).warnings == ()
    problem = read_problem(source | {"row": "area\nsum\nobj\nobj\n", "col": "x\ny\nfixed\n"})
    assert [part.name for part in (*problem.variables, *problem.constraints)] == [
        "x", "y", "area", "sum",
    ]  # fmt: skip
    assert [warning[:20] for warning in problem.warnings] == [
        "col: there are 3 nam", "row: there are 4 nam",
    ]  # fmt: skip


def bounded(bounds, discrete="0 0"):
    opening = header().replace("0 2 0\n0 0 0 1\n0 0", f"0 0 0\n0 0 0 1\n{discrete}")
    return read_problem({"nl": f"{opening}O0 0\nv0\nb\n0 0 1\n{bounds}\n", "col": "a\nload\n"})


@pytest.mark.parametrize(
    ("bounds", "discrete", "miss"),
    [("0 3 2", "0 0", 0.5), ("0 0.25 0.5", "0 1", 0.25), ("4 2.75", "0 1", 0.25),
     ("0 5 1", "0 1", 2), ("2 2", "1 0", 1), ("1 -3", "1 0", 3), ("0 0.5 0.75", "1 0", 0.25)],
)  # fmt: skip
def test_bounds_that_hold_no_value_prove_the_model_infeasible(bounds, discrete, miss):
    problem = bounded(bounds, discrete)
    assert check(problem, [0, problem.variables[1].lower]).max_violation == miss
    assert "variable load" in problem.warnings[0]
    with pytest.raises(Infeasible, match="load"):
        presolve(problem, 1e-6)


def test_bounds_that_cross_within_the_tolerance_prove_nothing():
    problem = bounded("0 0.30000000000000004 0.3")
    presolve(problem, 1e-6)
    assert check(problem, [0, 0.3]).max_violation < 1e-15


def test_a_logical_constraint_is_kept():
    text = header(sizes="2 0 1 0 0 1") + "L0\no20\no23\nv0\nn0\no28\nv1\nn5\nO0 0\nn0\nb\n3\n3\n"
    problem = read_problem({"nl": text})
    assert [check(problem, x).max_violation for x in ([0, 0], [9, 5], [9, 3])] == [0, 0, 2]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (minimizing("v0", "S0 1 sosno\n7 1\n"), "variable 7 is not defined"),
        (minimizing("v0", "F0 0 1 gsl_erf\n"), "imported function 'gsl_erf'"),
        ({"nl": header(sizes="2 0 2")}, "several objectives"),
        (minimizing("o99 v0"), "line 12: operator o99"),
        (minimizing("o0 v0 o0 v0 v7"), "line 16: variable 7"),
        (minimizing("h3:abc"), "string"),
        (minimizing("v0", "x1\n0 none\n"), "line 12: expected a number"),
        (minimizing("o0 v0 nnan"), "line 14: expected a number, found NaN"),
        (minimizing("v0", "S4 1 sosno\n0 nan\n"), "suffix sosno is NaN"),
        (minimizing("v0") | {"col": "a\n"}, "1 names for 2"),
        (minimizing("v0") | {"col": "a\na\n"}, "repeated"),
        (minimizing("v0") | {"cols": ""}, "Did you mean 'col'"),
        ({"nl": "model.nl"}, "not a .nl file"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(source, words):
    with pytest.raises(ProblemError, match=words):
        read_problem(source)


def test_a_pyomo_model_keeps_its_names_kinds_and_values(tmp_path):
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    places = ["both", "row", "goal", "linear"]  # each is a block of its own in the file
    model.x = pyo.Var(places, bounds=(-5, 5), initialize=1.5)
    model.k = pyo.Var(places, within=pyo.Integers, initialize=2)
    model.on = pyo.Var(within=pyo.Binary, initialize=1)
    x, k = model.x, model.k
    model.shared = pyo.Expression(expr=x["both"] * k["both"] + 3 * x["both"])
    model.cap = pyo.Constraint(
        expr=(1, model.shared + x["row"] ** k["row"] + x["linear"] - k["linear"] + model.on, 2)
    )
    kink = pyo.Expr_if(x["goal"] >= 1, abs(k["goal"]), 0)
    model.gain = pyo.Objective(expr=pyo.sin(model.shared) + kink + 4, sense=pyo.maximize)
    model.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})

    problem = read_problem({p: (tmp_path / f"m.{p}").read_text() for p in ("nl", "col", "row")})
    kinds = {"x": "continuous", "k": "integer", "o": "binary"}
    assert {v.name: v.kind for v in problem.variables} == {
        v.name: kinds[v.name[0]] for v in model.component_data_objects(pyo.Var)
    }
    verdict = check(problem, [v.start for v in problem.variables])
    assert problem.maximize and verdict.objective == pytest.approx(pyo.value(model.gain))
    assert problem.constraints[0].name == "cap"
    assert verdict.max_violation == pytest.approx(pyo.value(model.cap.body) - 2)


def random_tokens(rng, depth):
    if not depth or rng.random() < 0.2:
        return rng.choice(["v0", "v1", "v7", "v2", "n0", "n1", "n-1", "n2", "n0.1", "n1e200", "s3"])
    code = rng.choice([0, 1, 2, 2, 16, 54, rng.choice(list(PLAIN | EXCHANGED))])
    arity = OPCODES[code][0] or rng.randrange(4)
    opening = [f"o{code}"] + [str(arity)] * (code == 54)
    return " ".join(opening + [random_tokens(rng, depth - 1) for _ in range(arity)])


@pytest.mark.parametrize("seed", range(10))
def test_the_kernel_and_the_builder_round_alike(seed):
    rng = random.Random(seed)
    for _ in range(40):
        tokens, values = random_tokens(rng, 4), set()
        defined = rng.choice(["0 0\nn0.7", "0 0\no2\nn0.3\nv1", "1 0\n0 0.3\no41\nv1"])
        # An `if` is left to the builder, and so is all that uses one.
        for wrapper, inner in (("{}", ""), ("o35 n1 {} n0", ""), ("{}", "o35\nn0\nn0\n")):
            before = f"V7 {defined}\nV2 1 0\n7 -3\n{inner}n0\n"
            problem = read_problem(minimizing(wrapper.format(tokens), before))
            values.add(repr(check(problem, [0.3, -1.7]).objective + 0.0))
        assert len(values) == 1, tokens


def test_numbers_are_read_to_the_last_bit():
    rng = random.Random(1)
    texts = ["5.", ".5", "+2", "1E3", "-0.0", "9007199254740993", "0." + "0" * 30 + "1", "1" * 40]
    texts += [f"{rng.uniform(-1, 1) * 10 ** rng.randint(-9, 9):.{d % 19}f}" for d in range(2000)]
    bounds = "".join(f"4 {text}  # a comment\r\n\n" for text in texts)
    problem = read_problem({"nl": header(sizes=f"{len(texts)} 0 0") + f"b\n{bounds}"})
    assert problem.variables.upper.tolist() == list(map(float, texts))


@pytest.mark.parametrize("whole", [binary("<"), AS_SCIP_WRITES.encode()], ids=["binary", "text"])
def test_a_damaged_file_is_read_or_refused(whole):
    rng, refused = random.Random(1), 0
    for _ in range(1500):
        damaged = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(header()) - 4, len(damaged))
            damaged[place : place + rng.randrange(2)] = [rng.choice(whole + b"-9\xff\x7fVSFLfdK#")]
        try:
            problem = read_problem({"nl": bytes(damaged)})
        except ProblemError:
            refused += 1
        else:
            assert 0 <= problem.graph.operand.min(initial=0) <= problem.graph.operand.max(initial=0)
            assert problem.graph.operand.max(initial=0) < len(problem.graph)
    assert 0 < refused < 1500
