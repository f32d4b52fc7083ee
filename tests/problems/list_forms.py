"""Random documents with variables of the type `lists`, and their meaning in Python.

`document(seed)` gives a small valid document, `point` a random point of it, and `truth` what
Python's own `eval` makes of the two.
"""

import ast
import itertools
import math
import random

from problems.errors import ProblemError
from problems.formats.reading import read_problem

_TABLE = 7  # the length of each table, which is more than the largest item


class Writer:
    """A writer of random expressions. `numbers` and `lists` are the names that are in scope.

    With `risky`, many expressions are undefined at some points.
    """

    def __init__(self, rng, variables, risky):
        self.rng, self.risky, self.variables = rng, risky, variables
        self.items, self.counters, self.numbers, self.lists = [], [], [], []
        self._names = itertools.count()

    def form(self, *forms, risky=()):
        """Choose one of the forms, in which `{kind}` stands for an expression of that kind."""
        return self.rng.choice([*forms, *(risky if self.risky else ())])

    def fill(self, form, depth):
        """Replace each `{kind}` in a form by what the method of that name writes."""
        head, *parts = form.split("{")
        for part in parts:
            kind, rest = part.split("}")
            head += getattr(self, kind)(depth - 1) + rest
        return head

    def variable(self, _):
        return self.rng.choice(self.variables)["name"]

    def small(self, _):
        return str(self.rng.randint(-3, 4))

    def own(self, depth):
        """Write one of a variable's own lists, or a name for a list."""
        if self.lists and self.rng.random() < 0.7:
            return self.rng.choice(self.lists)
        variable = self.rng.choice(self.variables)
        size = variable["size"]
        index = self.rng.choice([self.rng.randrange(-size, size)] * 5 + [f"k % {size}"])
        return f"{variable['name']}[{'k' if self.risky and self.rng.random() < 0.03 else index}]"

    def position(self, depth):
        """Write an integer for a subscript, a slice or a range."""
        forms = ["{small}", "{small}", "len({own})", "len({own}) - 1", "len({own}) - len({own})"]
        forms += ["len({own}) // 2", "min(len({own}), 2)", "len({route})", "-len({own})"]
        forms += ["k", "place_of({variable}, {item})", "{item} - 2"]
        forms += [name + shift for name in self.counters for shift in ("", " + 1", " - 1")]
        return self.fill(
            self.form(*forms) if depth > 0 else self.form("{small}", *self.counters), depth
        )

    def route(self, depth):
        """Write a list of items, which can be subscripts of the tables."""
        if depth <= 0:
            return self.own(0)
        form = self.form(
            *["{own}"] * 2, "([0] + {route} + [0])", "({route} + {route})", "({route} + [{item}])",
            "{route}[1:]", "{route}[:-1]", "{route}[::-1]", "{route}[{position}:{position}]",
            "{route}[{position}:]", "{route}[:{position}]", "{route}[{end}:{end}:{step}]",
            "list(reversed({route}))", "({route} if {test} else {route})", "({own} * 2)",
            "({route} if {test} else [2, 0])", "list(accumulate({route}, max))", "{mapped}",
            "([1, 2, 3, 4, 5, 6] + {own})", "(list(p) + {own})", "[3, 1, 4, 1, 5][:len({own})]",
        )  # fmt: skip
        return self.fill(form, depth)

    def mapped(self, depth):
        return f"[{self.loop('item', depth, plain=True)}]"

    def end(self, depth):
        return self.form("", self.position(depth))

    def step(self, _):
        return str(self.rng.choice([-3, -2, -1, -1, 1, 2, 3]))

    def item(self, depth):
        leaves = [*self.items * 4, str(self.rng.randrange(_TABLE)), "k", "p[1]"]
        forms = ["max({route}, default=0)", "([0] + {route})[-1]", "({route} + [0])[0]"]
        forms += ["({item} if {test} else {item})", "after[{item}]", "{end_item}"]
        risky = ["{route}[{position}]", "{route}[{small}]", "{route}[k]", "min({route})"]
        return self.fill(
            self.form(*leaves, *forms, risky=risky) if depth > 0 else self.form(*leaves), depth
        )

    def end_item(self, depth):
        route = self.route(depth)
        return f"({route}[{self.form(0, -1)}] if {route} else 0)"

    def series(self, depth):
        """Write a list of any numbers, which can be indexed."""
        kind = self.rng.randrange(5) if depth > 0 else 0
        if kind == 0:
            return self.route(depth)
        if kind == 1:
            return f"[{self.loop('number', depth, plain=True)}]"
        if kind == 2:
            forms = "{series}[{end}:{end}:{step}]", "({series} + {series})", "{series}[1:]"
            return self.fill(self.form(*forms, "list(accumulate({series}))"), depth)
        return self._accumulated(depth)

    def _accumulated(self, depth):
        source = self.fill(self.form("{route}", "{route}", "{route}", "p", "after"), depth)
        state, member = self._name(), self._name()
        initial = self.form("", ", initial=0", f", initial={self.number(depth - 2)}")
        is_pair = self.rng.random() < 0.25
        self.items.append(member)
        first, second = (self.number(depth - 1) for _ in range(2))
        self.items.pop()
        if is_pair:
            body = f"({state}[1] + {first}, max({state}[0], {second}))"
            pairs = f"accumulate({source}, lambda {state}, {member}: {body}, initial=(0, x))"
            return f"[pair[{self.form(0, 1)}] for pair in {pairs}]"
        body = self.form(
            f"{state} + {first}", f"max({state} + {first}, {second})", f"{state} / 2 - {first}",
            f"({first} if {state} > 2 else {state} + {member})", f"{member} - {state}",
            risky=[f"{state} + 1 / ({member} - 2)", f"[{state}, 1 / ({state} - 2)][0] + {member}"],
        )  # fmt: skip
        return f"list(accumulate({source}, lambda {state}, {member}: {body}{initial}))"

    def _name(self):
        return f"v{next(self._names)}"

    def _clause(self, depth, plain):
        """Write a `for` clause, and bring its names into scope."""
        a, b = self._name(), self._name()
        choices = [
            (a, "{route}", [self.items]),
            (a, "{route}", [self.items]),
            (a, "{series}", [self.numbers]),
            (f"{a}, {b}", "pairwise({route})", [self.items, self.items]),
            (f"{a}, {b}", "zip({route}, {series})", [self.items, self.numbers]),
            (f"{a}, {b}", "zip(q, {route})", [self.numbers, self.items]),
            (f"{a}, {b}", "enumerate({route})", [self.counters, self.items]),
            (f"{a}, {b}", "enumerate({series}, {small})", [self.counters, self.numbers]),
            (a, "range(len({own}))", [self.counters]),
            (a, "range({position}, {position}, {step})", [self.counters]),
            (a, "{variable}", [self.lists]),
        ]
        target, source, scopes = self.rng.choice(choices + [choices[-1]] * (not plain))
        text = f" for {target} in {self.fill(source, depth)}"
        for scope, name in zip(scopes, (a, b), strict=False):
            scope.append(name)
        return text + (
            f" if {self.test(depth - 1)}" if not plain and self.rng.random() < 0.3 else ""
        )

    def loop(self, kind, depth, plain=False):
        """Write a loop without its brackets. A `plain` one has one `for` and no `if`."""
        saved = [list(scope) for scope in (self.items, self.counters, self.numbers, self.lists)]
        count = 1 if plain else self.rng.choice([1, 1, 2])
        clauses = "".join(self._clause(depth, plain) for _ in range(count))
        member = getattr(self, kind)(depth - 1)
        self.items, self.counters, self.numbers, self.lists = saved
        return member + clauses

    def members(self, depth):
        """Write any list of numbers. It may have no positions."""
        loop = self.loop("number", depth)
        return self.fill(self.form(f"({loop})", f"({loop})", f"[{loop}]", "{series}"), depth + 1)

    def tests(self, depth):
        return self.loop("test", depth)

    def filtered(self, depth):
        return f"[{self.loop('number', depth)}]"

    def tour(self, depth):
        route, i = self.route(depth), self._name()
        leg = self.form(
            f"d[{route}[{i} - 1]][{route}[{i}]]",
            f"d[{route}[{i}]][{route}[({i} + 1) % len({route})]]",
            risky=[f"d[{route}[{i}]][{route}[{i} + 1]]", f"q[{route}[{i} - 2]]"],
        )
        return f"sum({leg} for {i} in range(len({route})))"

    def number(self, depth):
        leaves = [*(self.numbers + self.counters) * 2, "x", "{small}", "q[{item}]", "{item}"]
        leaves += ["d[{item}][{item}]", "len({own})", "y[{item}]"]
        if depth <= 0:
            return self.fill(self.form(*leaves), 0)
        form = self.form(
            *leaves, *["sum({members})"] * 4, "({number} + {number})", "({number} - {number})",
            "({number} * {number})", "abs({number})", "max({number}, {number})", "{tour}",
            "max({members}, default={number})", "min({members}, default=9)", "len({filtered})",
            "len({series})", "prod({route})", "({number} if {test} else {number})", "({test})",
            "list_of({variable}, {item})", "place_of({variable}, {item})", "([0] + {series})[-1]",
            "list_of({variable}, {number})", "place_of([{route}, {route}], {item})",
            "min(cap[{item}], {number})", "({number} // 2)", "({number} % 3)",
            risky=[
                "{series}[{position}]", "{series}[-1]", "max({members})", "({number} / {number})",
                "q[{item} + {small}]", "sqrt({number})", "({number} % len({own}))",
            ],
        )  # fmt: skip
        return self.fill(form, depth)

    def test(self, depth):
        forms = [
            "{number} <= {number}",
            "{number} >= {small}",
            "{item} == {item}",
            "{item} < {item}",
        ]
        forms += ["{item} in {route}", "{small} not in {route}", "not {route}"]
        if depth > 0:
            forms += ["any({tests})", "all({tests})", "({test} and {test})", "({test} or {test})"]
            forms += ["{number} in {series}", "{number} in {filtered}", "{number} <= cap[{item}]"]
            forms += ["any({series})", "not {filtered}"]
        return f"({self.fill(self.form(*forms), depth)})"

    def comparison(self, depth):
        forms = ["{number} <= {number} + 4", "{number} >= {small}", "{number} <= cap[{item}]"]
        return self.fill(
            self.form(*forms * 2, "{number} == {number}", "-2 <= {number} <= 6"), depth + 1
        )

    def constraint(self, depth):
        family = f"all({self.loop('comparison', depth)})"
        return self.form(family, family, family, self.comparison(depth), self.test(depth))


def draft(seed, risky=False, depth=None):
    """Return a random document, which the reader may refuse."""
    rng = random.Random(seed)
    variables = [
        {
            "name": name,
            "type": "lists",
            "size": rng.randint(1, 3),
            "lower": (low := rng.randint(0, 1)),
        }
        | {"upper": low + rng.choice([0, 2, 3, 4, 4]), "optional": rng.random() < 0.4}
        for name in ("routes", "bins")[: rng.randint(1, 2)]
    ]
    writer, depth = Writer(rng, variables, risky), depth or rng.randint(2, 4)

    def table(*values):
        return [rng.choice(values) for _ in range(_TABLE)]

    found = {
        "variables": [
            {"name": "x", "lower": -2, "upper": 2},
            *variables,
            {"name": "k", "type": "integer", "lower": 0, "upper": 2},
            {"name": "p", "type": "permutation", "size": 3},
            {"name": "y", "type": "binary", "size": _TABLE},
        ],
        "parameters": {
            "q": table(-1, 0, 0.5, 1, 2, 3),
            "d": [table(*range(9)) for _ in range(_TABLE)],
            "after": table(*range(_TABLE)),
            "cap": table(2, 5, 9, 20, math.inf),
        },
        "constraints": [],
    }
    if rng.random() < 0.3:
        found["definitions"] = {"shown": writer.series(depth - 1), "trip": writer.route(depth - 1)}
        writer.lists.append("trip")
    goal = writer.fill(writer.form("sum({members})", "sum({members}) + {number}"), depth + 1)
    found[rng.choice(["minimize", "maximize"])] = goal
    for _ in range(rng.choice([0, 1, 1, 2])):
        if rng.random() < 0.25:
            text = f"all({writer.loop('comparison', depth - 1)})"
            found["constraints"].append({"expr": text, "penalty": 2})
        else:
            found["constraints"].append(writer.constraint(depth - 1))
    return found


def document(seed, risky=False):
    """Return a small document that the reader accepts, and whose objective depends on lists.

    It may have no feasible point. With `risky`, it is often undefined at some points.
    """
    for attempt in range(100):
        found = draft(f"{seed}.{attempt}", risky)
        try:
            if read_problem(found).graph.compounds:
                return found
        except ProblemError:
            continue
    raise AssertionError(f"the reader refuses every draft for the seed {seed}")


def point(document, rng):
    """Return random values for the document's variables, by name."""
    values = {"x": rng.randint(-4, 4) / 2, "k": rng.randint(0, 2), "p": rng.sample(range(3), 3)}
    values["y"] = [rng.randint(0, 1) for _ in range(_TABLE)]
    for variable in document["variables"]:
        if variable.get("type") == "lists":
            items = list(range(variable["lower"], variable["upper"] + 1))
            count = rng.randint(0, len(items)) if variable.get("optional") else len(items)
            lists = values[variable["name"]] = [[] for _ in range(variable["size"])]
            for item in rng.sample(items, count):
                rng.choice(lists).append(item)
    return {variable["name"]: values[variable["name"]] for variable in document["variables"]}


def _excess(op, left, right):
    return max({"LtE": left - right, "GtE": right - left, "Eq": abs(left - right)}[op], 0)


def _as_violation(node):
    """Return an expression for the sum of the violations of a comparison, or of a family."""
    if isinstance(node, ast.Call):
        loops = "".join(ast.unparse(loop) for loop in node.args[0].generators)
        return f"sum({_as_violation(node.args[0].elt)}{loops})"
    sides = [ast.unparse(side) for side in (node.left, *node.comparators)]
    pairs = zip(node.ops, sides, sides[1:], strict=False)
    return " + ".join(f"_excess({type(op).__name__!r}, {a}, {b})" for op, a, b in pairs)


_FUNCTIONS = {
    "pairwise": itertools.pairwise,
    "accumulate": itertools.accumulate,
    "sqrt": math.sqrt,
    "prod": math.prod,
    "inf": math.inf,
    "list_of": lambda lists, item: next((k for k, one in enumerate(lists) if item in one), -1),
    "place_of": lambda lists, item: next((one.index(item) for one in lists if item in one), -1),
    "_excess": _excess,
}


def truth(document, values):
    """Return the objective, whether the point is feasible, and the definitions, by Python's `eval`.

    Return None where Python raises an error.
    """
    scope = {**_FUNCTIONS, **document.get("parameters", {}), **values}
    definitions, feasible = document.get("definitions", {}), True
    try:
        for name, text in definitions.items():
            scope[name] = eval(text, scope)
        sense = 1 if "minimize" in document else -1
        objective = eval(document.get("minimize") or document["maximize"], scope)
        for constraint in document.get("constraints", []):
            if isinstance(constraint, str):
                feasible &= bool(eval(constraint, scope))
            else:
                text = _as_violation(ast.parse(constraint["expr"], mode="eval").body)
                objective += sense * constraint["penalty"] * eval(text, scope)
    except (ArithmeticError, ValueError, IndexError, TypeError):
        return None
    return float(objective), feasible, {name: scope[name] for name in definitions}
