"""An evaluator of problem documents that shares no code with Deepen.

Python's own `eval` computes every expression. It reads only plain documents: lists and not arrays,
definitions in the order of their use, and constraints that are comparisons or `all` of comparisons.
"""

import ast
import math

FUNCTIONS = vars(math) | {"dot": lambda a, b: sum(u * v for u, v in zip(a, b, strict=True))}


def evaluate(document, point):
    """Return the objective, and a list with the violation of each comparison in the constraints.

    `point` maps the name of each variable to a number or a list.
    """
    names = FUNCTIONS | document.get("parameters", {}) | point
    for name, text in document.get("definitions", {}).items():
        names[name] = eval(text, names)
    violations = []
    for constraint in document.get("constraints", []):
        text = constraint if isinstance(constraint, str) else constraint["expr"]
        violations += eval(_as_violations(ast.parse(text, mode="eval").body), names)
    return eval(document.get("minimize") or document["maximize"], names), violations


def _as_violations(node):
    """Return the text of an expression whose value is the list of a constraint's violations."""
    if isinstance(node, ast.Call) and node.func.id == "all":
        (loop,) = node.args
        clauses = "".join(map(ast.unparse, loop.generators))
        return f"[_miss {clauses} for _miss in {_as_violations(loop.elt)}]"
    forms = {ast.LtE: "max({} - {}, 0)", ast.GtE: "max({1} - {0}, 0)", ast.Eq: "abs({} - {})"}
    sides = [f"({ast.unparse(side)})" for side in (node.left, *node.comparators)]
    misses = (forms[type(op)].format(*sides[i : i + 2]) for i, op in enumerate(node.ops))
    return f"[{', '.join(misses)}]"


def random_point(document, chance):
    """Return a point within the variables' domains, drawn by `chance`, a `random.Random`."""
    point = {}
    for variable in document["variables"]:
        size = variable.get("size", 1)
        if variable.get("type") == "permutation":
            values = chance.sample(range(size), size)
        else:
            values = [_random_value(variable, index, chance) for index in range(size)]
        point[variable["name"]] = values if "size" in variable else values[0]
    return point


def _random_value(variable, index, chance):
    if "values" in variable:
        return chance.choice(variable["values"])
    if variable.get("type") == "binary":
        return chance.randint(0, 1)
    bounds = variable["lower"], variable["upper"]
    lower, upper = (bound[index] if isinstance(bound, list) else bound for bound in bounds)
    if step := variable.get("step", 1 if variable.get("type") == "integer" else None):
        return lower + step * chance.randint(0, int((upper - lower) / step))
    return chance.uniform(lower, upper)
