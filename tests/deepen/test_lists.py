"""Lists in a `Model` mean what NumPy arrays mean, both in `job.value` and in the document."""

import itertools
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import deepen
from deepen.modelling.symbols import evaluate
from deepen.plain import with_plain_inputs
from problems.evaluation.check import check
from problems.formats.reading import read_problem, read_start

RNG = np.random.default_rng(1)
DATA = {"d": RNG.integers(1, 20, (8, 8)), "q": RNG.uniform(1, 5, 8), "k": RNG.integers(0, 8, 8)}


def plain_accumulate(function, *arrays, initial=None):
    if initial is None:
        return np.array(list(itertools.accumulate(arrays[0], function)))
    turns = zip(*arrays, strict=True)
    states = np.array(
        list(itertools.accumulate(turns, lambda s, turn: function(s, *turn), initial=initial))
    )
    return tuple(states.T) if isinstance(initial, tuple) else states


def plain_list_of(lists, item):
    find = lambda c: next((k for k, r in enumerate(lists) if c in r), -1)  # noqa: E731
    return np.vectorize(find, otypes=[int])(item)


def plain_place_of(lists, item):
    find = lambda c: next((list(r).index(c) for r in lists if c in r), -1)  # noqa: E731
    return np.vectorize(find, otypes=[int])(item)


def names(routes, given, library):
    r, s = routes[0], routes[1]
    trip = np.concatenate([[0], r, [0]])
    own = {"routes": routes, "r": r, "s": s, "t": trip, "in_model": not is_fixed(r)}
    return {"np": np, **own, **given, **library}


def built():
    m = deepen.Model()
    routes = m.lists("routes", 3, range(1, 8), optional=True)
    given = {name: m.parameter(name, data) for name, data in DATA.items()}
    given |= {"x": m.continuous("x", 8, 0, 9), "n": m.integer("n", (), 0, 7)}
    library = {name: getattr(deepen, name) for name in ("accumulate", "list_of", "place_of")}
    return m, names(routes, given, library)


def points():
    rng = np.random.default_rng(2)
    for sizes in [(0, 0), (1, 2), (2, 0), (3, 3), (5, 1), (7, 0)]:
        parts = np.split(rng.permutation(7) + 1, np.cumsum([*sizes, 1]))[:3]
        routes = [part.tolist() for part in parts]
        yield {"routes": routes, "x": rng.uniform(0, 9, 8).tolist(), "n": int(rng.integers(8))}


def in_numpy(text, point):
    routes = [np.array(r, int) for r in point["routes"]]
    library = {"accumulate": plain_accumulate, "list_of": plain_list_of, "place_of": plain_place_of}
    return eval(text, names(routes, DATA | {"x": np.array(point["x"]), "n": point["n"]}, library))


def verdict(m, point):
    problem = read_problem(m.document())
    return check(problem, read_start(problem, point))


def weighted(value):
    """Return one number that depends on every member and on its position."""
    if np.ndim(value) == 0:
        return 1 * value
    return (value * (1 + np.arange(value.size, like=None if is_fixed(value) else value))).sum()


def is_fixed(value):
    return isinstance(value, np.ndarray | deepen.Expression)


FORMS = """
r
r.size
t[1] + t[-2] * t[0] + t[r.size]
np.where(r.size > 0, q[r][0] + r[-1], 0) if in_model or r.size else 0
np.where(r.size > 0, q[r].mean() + q[r].min() - np.max(x[r]), 0) if in_model or r.size else 0
d[t[:-1], t[1:]]
d[n, r] + d[r, 2] + d[0][r] + x[k[r]] * n
n - r + x[0] / q[r] + 2 ** (r % 3) + np.float64(2) * -r // 2
(2 * x)[r] * x[r].sum()
np.sqrt(q[r]) + np.maximum(x[1], x[r]) + abs(r - 3) + np.round(q[r], 1)
np.where((r > 2) & ~(x[r] > 5) | (n == r), q[r], n)
np.clip(x[r], 2, q[r] + 3) + x[r].clip(max=4) + np.clip(x[0], q[r], 7)
r[::-1]
q[t][1::2]
r[-2:]
r[2:-1]
t[-2:0:-1]
np.hstack([n, r, x[:2], s, np.arange(10), 4])
np.append(r, s)[1:] - np.append(s, r)[:-1]
np.concatenate([r > 2, [True], s > 3])
np.concatenate([r, np.zeros(0, int)])
q[r].prod() + np.sum(x[s], initial=2) + np.count_nonzero(r > 3)
q[r].max(initial=2) + np.min(x[r], initial=n) + np.maximum.reduce(t)
(r > 5).any() + 2 * np.all(x[r] > 2) + 4 * k[r].all()
np.cumsum(q[r])
(r > 3).cumsum()
r.cumprod()
np.diff(x[t])
np.diff(r, 2, prepend=0)
np.diff(r > 3)
np.maximum.accumulate(x[r])
q[r] @ x[r] + np.dot(r, r)
np.roll(r, 1) * r
np.roll(q[r], -2)
np.roll(r, 3)
q[np.arange(r.size, like=r)] * r
t[np.arange(r.size, like=r)]
(r == 3).any() + 2 * (n == t).any() + 4 * np.isin(5, r)
np.isin([1, 2, 3], r)
np.isin(r, [1, 4, 5])
np.isin(r + 1, s, invert=True)
np.isin(r, [])
np.interp(x[r], [0, 3, 9], [1, 5, 2])
accumulate(lambda at, leg, o: np.maximum(at + leg, o), d[t[:-1], t[1:]], x[t[1:]], initial=0)[1:]
accumulate(lambda a, c: a / 2 + q[c] * x[0], r, initial=n)[-1]
accumulate(lambda a, c: a * 2 - c, r)
accumulate(lambda a, c: 1, r, initial=0)
accumulate(lambda a, c: (a[0] + d[a[1], c], c), r, initial=(0, 0))[0]
accumulate(lambda a, c: (a[0] + a[1], np.maximum(a[1], c)), x[r], initial=(0, 1))[0]
accumulate(lambda a, c: a + (r * c > a).sum(), r, initial=0)
accumulate(lambda a, u, v: np.maximum(a, u) + v, x, q, initial=0)
accumulate(lambda a, c: (a[1], a[0] + c), np.arange(12), initial=(n, 1))[1]
list_of(routes, 3) + 5 * place_of(routes, n) + list_of(routes, 9)
list_of(routes, np.arange(9))
place_of(routes, [1, 5])
list_of(routes, k[r])
np.maximum(x[r].max(initial=-np.inf), 1) + np.minimum(q[r].min(initial=np.inf), 9)
""".strip().splitlines()


@pytest.mark.parametrize("text", FORMS)
def test_an_expression_has_numpys_value(text):
    m, scope = built()
    expression = eval(text, scope)
    m.minimize(weighted(expression))
    problem = read_problem(pickle.loads(pickle.dumps(m)).document())
    for point in points():
        expected, value = in_numpy(text, point), evaluate(expression, point)
        assert np.shape(value) == np.shape(expected)
        np.testing.assert_allclose(value, expected)
        objective = check(problem, read_start(problem, point)).objective
        assert objective == pytest.approx(weighted(expected))


def test_a_comparison_is_one_row_with_the_largest_violation():
    m, scope = built()
    texts = ["np.cumsum(q[r])[1:] - 6", "x[t] - 4", "x[r] - x[0]"]
    first, second, third = (eval(text, scope) for text in texts)
    shared = second <= 0
    m.add([first <= 0, shared & (third.size >= 0)])
    m.add(m.define("ok", shared))
    m.add((every := (third <= 0).all()) & every)
    for point in points():
        a, b, c = (in_numpy(text, point).max(initial=0) for text in texts)
        np.testing.assert_allclose(verdict(m, point).violations, [a, b, 0, b, c, c])


def test_a_penalty_is_paid_for_each_member():
    m, scope = built()
    m.add(eval("x[r] <= 4", scope), penalty=3)
    assert m.document()["constraints"][0]["expr"] == "all(x[_a] <= 4 for _a in routes[0])"
    assert m.document()["constraints"][0]["penalty"] == "3"
    read_problem(m.document())


def test_the_model_may_use_the_names_of_loops_and_functions():
    m = deepen.Model()
    own = ["_a", "_a_", "_b", "zip", "len", "sum", "accumulate", "list", "range", "list_of"]
    total = sum(m.parameter(name, 1) for name in [*own, "initial", "default", "max"])
    (r, _) = routes = m.lists("routes", 2, 3)
    ahead = np.append(r, np.arange(9))
    running = deepen.accumulate(lambda a, b, c: a + b * c * m["_a"], r, r[::-1], initial=m["_b"])
    places = np.arange(r.size, like=r) * m["_a_"]
    cost = running[-1] + ahead.sum() + places.max(initial=0) + deepen.list_of(routes, 0) + total
    m.minimize(cost)
    point = {"routes": [[2, 1], [0]]}
    assert verdict(m, point).objective == evaluate(cost, point) == 5 + 39 + 1 + 1 + 13


def test_repeated_steps_keep_the_document_short():
    m, scope = built()
    a = scope["x"][scope["r"]]
    for _ in range(30):
        a = (a + a) / 2
    m.minimize(a.sum())
    assert len(str(m.document())) < 5000
    point = list(points())[3]
    assert verdict(m, point).objective == pytest.approx(in_numpy("x[r].sum()", point))


def test_definitions_copies_and_starts():
    m, scope = built()
    routes, q = scope["routes"], scope["q"]
    m.define("loads", [q[r].sum() for r in routes])
    m.define("first", q[routes[0]])
    m.define("running", [q[r].cumsum() for r in routes])
    point = list(points())[3]
    for twin in (m, m.copy(), pickle.loads(pickle.dumps(m))):
        assert twin.document() == m.document()
        assert [r.tolist() for r in evaluate(twin["routes"], point)] == point["routes"]
        np.testing.assert_allclose(evaluate(twin["first"], point), in_numpy("q[r]", point))
        np.testing.assert_allclose(
            evaluate(twin["running"], point)[1], in_numpy("q[s].cumsum()", point)
        )
        twin.add(twin["first"] <= twin["routes"][0] + twin["loads"][0], f"c{id(twin)}")
        assert np.isfinite(verdict(twin, point).max_violation)
        twin.remove(f"c{id(twin)}")
    assert evaluate(m["first"], point, data={"q": [1] * 8}).tolist() == [1, 1, 1]
    for start in (point, SimpleNamespace(x=point)):
        assert with_plain_inputs(m, {"start": start})["start"] == point
    assert repr(routes) == "<Lists 'routes': 3 of the items 1 to 7>"
    assert repr(routes[0][1:]) == "<Expression routes[0][1:], of varying length>"
    m.lists("bins", 3, 4, start=[np.array([2, 0]), (1,)])
    assert m.document()["variables"][-1]["start"] == [[2, 0], [1]]


def test_a_pickle_from_before_lists_loads():
    m = deepen.Model()
    m.binary("x")
    del m._lists
    assert pickle.loads(pickle.dumps(m))["x"].shape == ()


def test_the_only_list_combines_with_vectors_of_its_length():
    m = deepen.Model()
    (order,) = m.lists("order", 1, 3)
    m.minimize(np.array([1, 10, 100]) @ order)
    assert verdict(m, {"order": [[2, 0, 1]]}).objective == 102


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("r + s", "equally long"),
        ("r + t", "equally long"),
        ("r + np.append(r[1:], 0)", "may be empty"),
        ("q * r", "equally long"),
        ("d[r, t]", "equally long"),
        ("accumulate(lambda a, b, c: a, r, s, initial=0)", "equally long"),
        ("len(r)", "r.size"),
        ("list(r)", "r.size|cannot loop"),
        ("[c for c in r]", "cannot loop"),
        ("3 in r", "np.isin"),
        ("bool(r)", "r.size > 0"),
        ("r.fix([1])", "constraint"),
        ("routes.fix([[1]])", "constraint"),
        ("np.ones(8)[r]", "m.parameter"),
        ("np.ones((8, 8))[r, r]", "m.parameter"),
        ("np.arange(r.size)", "^the size of a list.{0,90}like=r"),
        ("d[r[:, None], r]", "one dimension"),
        ("r[..., None]", "one dimension"),
        ("range(r.size)", "like=r"),
        ("d[r]", "every axis"),
        ("d[r, :]", "every axis"),
        ("r[r > 2]", "np.where"),
        ("q[r > 2]", "np.where"),
        ("r[:n]", "plain integers"),
        ("routes[n]", "plain integer"),
        ("q[routes]", "one at a time"),
        ("np.sort(r)", "no np.sort"),
        ("r.sum(keepdims=True)", "keepdims"),
        ("m.minimize(q[r])", "Reduce it"),
        ("m.call(sum, r)", "Reduce it"),
        ("m.add(r)", "must compare"),
        ("list_of(routes[:2], 1)", "all the lists"),
        ("accumulate(r, max)", "function first"),
        ("accumulate(lambda a, c: (a, c), r, initial=0)", "as many"),
        ("accumulate(lambda a, c: m.define('z', a), r) is m.document()", "only inside"),
        ("m.lists('a', 0, 3)", "number of lists"),
        ("m.lists('a', 2, [1, 2])", "a range"),
        ("m.lists('a', 2, range(0, 6, 2))", "step 1"),
        ("m.lists('a', 2, 3, start=[0, 1])", "list of lists"),
        ("m.lists('a', 2, 3, start=[[0], [0]])", "twice"),
        ("m.lists('a', 2, 3, start=[[3]])", "no item"),
    ],
)
def test_what_is_not_supported_says_what_to_write(text, advice):
    m, scope = built()
    with pytest.raises((TypeError, ValueError, IndexError), match=advice):
        eval(text, scope | {"m": m})
