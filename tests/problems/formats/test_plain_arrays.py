"""Arrays of plain numbers cost what their data costs, and still count against the limits."""

import tracemalloc

import numpy as np
import pytest

import deepen
from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.expressions.operators import OPERATORS
from problems.formats.language.functions import OF_ONE, OF_TWO
from problems.formats.reading import read_problem
from problems.limits import DEFAULT_LIMITS, Limits

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(2, 300, 300))
SMALL = Limits(expansion=1_000_000)
SQUARE = "array(range(200))[:, None] * array(range(200)) / 7"  # 40,000 members from little text


def values(text, limits=DEFAULT_LIMITS, definitions=None, **data):
    """Return the members of a constant expression, as the bounds of the rows that it makes."""
    document = {
        "parameters": {name: np.asarray(value).tolist() for name, value in data.items()},
        "variables": [{"name": "x"}],
        "definitions": definitions or {},
        "minimize": "x",
        "constraints": [f"x <= ({text})"],
    }
    return read_problem(document, limits).constraints.upper


def product_in_order(left, right):
    """Return `left @ right`, with the terms of each sum added from first to last."""
    return sum(left[:, [k]] * right[k] for k in range(len(right)))


def test_a_product_of_large_matrices_adds_its_terms_in_order_and_holds_only_its_data():
    values("[1] @ [1]")  # loads the kernel, whose memory must not be measured
    tracemalloc.start()
    try:
        found = values("a @ b", a=A, b=B)
        assert tracemalloc.get_traced_memory()[1] < 40 * A.nbytes
    finally:
        tracemalloc.stop()
    assert (found == product_in_order(A, B).ravel()).all()
    assert found == pytest.approx((A @ B).ravel())


def test_a_product_of_integers_is_exact():
    a, b = RANDOM.integers(-(10**6), 10**6, (2, 300, 300))
    assert values("a @ b", a=a, b=b).tolist() == (a @ b).ravel().tolist()


def test_the_sums_of_a_product_keep_their_last_digits():
    a, b = A[:40], B[:, :50]
    expected = np.asfortranarray(product_in_order(a, b)).sum(axis=1)
    assert (values("sum(a @ b, axis=1)", a=a, b=b) == expected).all()


def test_large_stacks_of_matrices_are_multiplied():
    stack = A.reshape(3, 100, 300)
    expected = [(row * np.ascontiguousarray(B.T)).sum(axis=-1) for row in A]
    assert (values("s @ b", s=stack, b=B) == np.ravel(expected)).all()
    found = values("dot(array(b), s)", s=stack.transpose(0, 2, 1), b=B)
    assert found == pytest.approx(np.dot(B, stack.transpose(0, 2, 1)).ravel())


def test_a_sparse_matrix_multiplies_large_data_from_either_side():
    rows, columns = np.divmod(np.arange(80_000), 300)
    dense = np.append(A.ravel()[:80_000], np.zeros(10_000)).reshape(300, 300)
    data = {"v": A.ravel()[:80_000], "r": rows, "c": columns, "b": B}
    matrix = "sparse(v, r, c, [300, 300])"
    assert values(f"{matrix} @ b", **data) == pytest.approx((dense @ B).ravel())
    assert values(f"b @ {matrix}", **data) == pytest.approx((B @ dense).ravel())


def test_a_zero_on_the_left_skips_an_infinite_number_and_an_overflow_is_refused():
    assert values("[[0, 2]] @ [[inf], [3]]").tolist() == [6]
    for text in ("[[1, 2]] @ [[inf], [3]]", "[1e200] @ [1e200]", "[[[1e200]]] @ [1e200]"):
        with pytest.raises(ProblemError, match="undefined or too large"):
            values(text)


@pytest.mark.parametrize("op", [*OF_ONE, *OF_TWO, "log", "round", "hypot"])
def test_a_function_of_an_array_has_the_last_digits_of_the_function_of_a_number(op):
    operator = OPERATORS[op]
    low, high = np.clip(operator.domain, 0 if op == "pow" else -9, 9)
    operands = np.random.default_rng(1).uniform(low, high, (operator.arity, 40_000))
    found = values(f"{op}({', '.join(f'array(d[{i}])' for i in range(len(operands)))})", d=operands)
    assert found.tolist() == list(map(operator.apply, *operands.tolist()))


@pytest.mark.parametrize("text", ["log(v)", "v ** -1", "(v - 1) ** 0.5", "exp(1000 * v)"])
def test_an_undefined_member_is_refused(text):
    with pytest.raises(ProblemError, match="undefined or too large"):
        values(text, definitions={"v": "array([1, 0, 2])"})


def test_infinite_members_pass_through_functions():
    found = values("array([exp(-v), floor(v), tanh(v)])", definitions={"v": "array([0, inf])"})
    assert found.tolist() == [1, 0, 0, np.inf, 0, 1]


def test_equal_members_are_counted_without_making_all_pairs():
    assert values("alldiff(array(range(10**5)))").tolist() == [1]
    document = {"variables": [{"name": "x"}], "minimize": "x"}
    problem = read_problem(document | {"constraints": ["alldiff(array(range(9000)) % 3000)"]})
    assert check(problem, [0]).values.tolist() == [3 * 3000]


@pytest.mark.parametrize(
    "step",
    [
        "sum(m * i)", "(m + i)[0, 0]", "sum(m[1:])", "max(m)", "(m ** 2)[0, 0]", "len(m > i)",
        "cumsum(m)[-1]", "roll(m, i)[0, 0]", "reshape(m, [-1])[i]", "concatenate([m, m])[0, 0]",
        "(m @ m[i])[0]", "where(m, m, i)[0, 0]",
    ],
)  # fmt: skip
def test_an_array_that_has_been_freed_counts_for_little(step):
    # If all 40,000 members counted in each of the 30 turns, this would exceed the limit.
    assert len(values(f"sum({step} for i in range(30))", SMALL, {"m": SQUARE})) == 1


@pytest.mark.parametrize(
    "kept", ["m * 2", "-m", "(m + 1)[0]", "max(reshape(m, [2, -1]), axis=0)", "roll(m, 1)"]
)
def test_arrays_that_are_kept_count_in_full(kept):
    definitions = {"m": SQUARE} | {f"copy{i}": kept for i in range(50)}
    with pytest.raises(ProblemError, match="expansion"):
        values("0", SMALL, definitions)


@pytest.mark.parametrize(
    "text",
    [
        "sum((m * i)[0, 0] for i in range(300))",
        "sum((-m)[0, 0] + i * m[0] @ m[1] for i in range(1500))",
        "sum((m @ m)[0, 0] + m[i] @ m[i] for i in range(10))",
        "(m[:, None] @ m[:, :, None] + m[None] @ m)[0, 0, 0]",
        "sum(exp(-m - i)[0, 0] for i in range(30))",
        " + ".join(["m"] * 2000),
    ],
    ids=["multiples", "negations", "products", "stacks", "functions", "long sum"],
)
def test_the_time_of_plain_arithmetic_is_limited(text):
    with pytest.raises(ProblemError, match="expansion"):
        values(text, SMALL, {"m": SQUARE})


def test_a_huge_product_is_refused_before_it_is_computed():
    wide = {"m": "array(range(1, 3001))[:, None] + array(range(3000))"}
    with pytest.raises(ProblemError, match="expansion"):
        values("m @ m", definitions=wide)
    with pytest.raises(ProblemError, match="too many members"):
        values("v[:, None] @ v[None]", definitions={"v": "array(range(10**5))"})


def bounds_in_a_model(build):
    m = deepen.Model()
    x = m.continuous("x")
    m.minimize(x)
    m.add(x <= build(m))
    return read_problem(m.document()).constraints.upper


def test_a_model_multiplies_large_parameters():
    found = bounds_in_a_model(lambda m: m.parameter("a", A) @ m.parameter("b", B))
    assert (found == product_in_order(A, B).ravel()).all()


@pytest.mark.parametrize("count", [2, 8, 5000])
def test_a_model_interpolates_large_data_as_it_does_small_data(count):
    random = np.random.default_rng(count)
    points = np.sort(random.integers(0, 2 * count, count + 2)) / 7  # with steps
    heights = np.append(random.integers(0, 4, count), [4, 5]) / 3  # with flat pieces
    at = np.append(points, random.uniform(-1, points[-1] + 1, 60_000))

    def interpolated(data):
        return bounds_in_a_model(lambda m: np.interp(m.parameter("at", data), points, heights))

    found = interpolated(at)
    assert found == pytest.approx(np.interp(at, points, heights))
    assert (found[-15:] == interpolated(at[-15:])).all()
