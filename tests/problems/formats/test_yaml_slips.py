"""A slip in a YAML file gives the same problem, a refusal or a warning, and never silence."""

import json
import random
import re

import pytest
import yaml

from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.formats.files import decode_with_warnings
from problems.formats.reading import read_problem

VARIABLES = """\
variables:  # Größen, 数量
  - {name: x, lower: 1, upper: 5}
  - {name: y, lower: 2, upper: 7}
"""


def warnings_of(text, name="plan.yaml"):
    return decode_with_warnings(text.encode(), name).warnings


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("minimize: >\n  4*x  # wages\n  + y\n", r"line 6: '\+ y' is left out"),
        ("minimize: >-\n  4*x\n  # wages\n  + y\n", r"line 7: '\+ y' is left out"),
        ('minimize: "4*x # größe\n\n  + 1 # one\n  + y"\n', r"line 7: '\+ y' is left out"),
        ("minimize: &cost '4*x # it''s dear\n  - y'\n", "line 5: '- y' is left out"),
        ("minimize: >\n  x *  # wages\n  y\n\n  + 1\n", "line 6: 'y' is left out"),
        ("minimize: 4*x#wages\n  + y\n", r"line 5: '\+ y' is left out"),
        ("minimize: '4*x # wages\\n + y'\n", r"line 4: '\+ y' is left out"),
        ("constraints: >\n  x <= 2 # a\n  or y <= 3\n", "line 6: 'or y <= 3' is left out"),
        ("constraints:\n  x >= 2\n  -y <= -3\n", "line 6: '-y <= -3' is read as a part"),
        ("constraints: |\n  x >= 2\n  + y <= 9\n", r"line 6: '\+ y <= 9' is read as a part"),
        ("constraints: |\n  - x <= 2\n", "line 5: the dash .* is read as a minus sign"),
        ("constraints:\n  -x <= 2\n", "line 5: the dash .* is read as a minus sign"),
        ("constraints:\n  - x <= 2\n   - y\n", "line 6: '- y' is read as a part"),
        ("constraints:\n- x <= 2\n  – y <= 3\n", "line 6: .* is read as a part"),
        ("constraints:\n- alldiff([x, y])\n  - y <= 3\n", "line 6: .* is read as a part"),
        ("constraints:\n- x <= 2\n  - (y <= 3 or y >= 5)\n", "line 6: .* is read as a part"),
        ("constraints: [x <= 2\n  -y <= -3]\n", "line 5: .* is read as a part"),
        ("minimize: x\n  - y <= 3\n", "line 5: .* is read as a part"),
        ("definitions:\n  d:\n  - x\n    - y\n", "line 7: '- y' is read as a part"),
        ("definitions:\n d: x\n constraints:\n - y <= 3\n", "line 7: .*constrains nothing"),
        ("description: |\n Plan\n constraints:\n  - y <= 3\n", "line 6: .*part of the description"),
        ("constraints:\n- expr: x <= 2\n  name: a\n   - y <= 3\n", "line 7: .*part of the name"),
        ("parameters:\n  c:\n  - 4\n  - - 5\n", "line 7: a list starts inside a list"),
        ("parameters:\n  t:\n  - - 4\n    - 5\n  - 6\n", "line 6: a list starts inside a list"),
        ("minimize: x + 1e -3\n", "line 4: '1e -3' is a product with e"),
        ("parameters: {c: [3,000]}\n", "line 4: the comma in '3,000'"),
        ("parameters: {c: [3,250, 4,750]}\n", "line 4: the comma in '3,250'"),
        ("parameters: {c: [9, 1,234,567.5]}\n", "line 4: the comma in '1,234,567.5'"),
        ("parameters: {c: [[1, 2], [-0,5, 3]]}\n", "line 4: the comma in '0,5'"),
        ("parameters:\n  c: [1,5,  # a\n      2,5]\n", "line 5: the comma in '1,5'"),
        ("definitions: {d: [2,5*x, y]}\n", "line 4: the comma in '2,5'"),
        ("minimize: max(x, 2,5)\n", "line 4: the comma in '2,5'"),
    ],
)
def test_a_warning_names_the_line_and_what_is_read(rest, words):
    (warning,) = warnings_of(VARIABLES + rest)
    assert re.match(words, warning)
    request = "problem:\n" + re.sub(r"(?m)^(?=.)", "  ", VARIABLES + rest)
    assert len(warnings_of(request)) == 1


@pytest.mark.parametrize(
    "rest",
    [
        "minimize: |\n  4*x  # wages\n  # and then\n  - y  # sales\n",
        "minimize: >\n  4*x\n  - y  # sales\n",
        "minimize: >\n  4*x  # wages\n    - y\n",
        "minimize: >\n  4*x  # wages\n\n  - y\n",
        "minimize: >\n  4*x  # the wages of\n  one year\n",
        'minimize: "4*x # wages\\n\n  + y"\n',
        "minimize:\n  4*x\n  - y if x > 2 else y\n",
        "minimize: 4*x\n  - (9 if y > 3 else 0)\n",
        "constraints: -x <= 2\n",
        "constraints: |\n  x\n  - y <= 2\n",
        "constraints:\n  - x <= 2\n    - y\n",
        "constraints:\n  - 0 <= x\n    + y <= 9\n",
        "constraints:\n  - 0 <=\n    -x\n    <= 9\n",
        "constraints:\n  - 0 <= (x\n    - y) <= 9\n",
        "constraints:\n  - x <= 2\n    or y <= 3\n",
        "constraints:\n  - x <= 2 and\n    -y <= 3\n",
        "constraints:\n  - sum(v for v in [x, y] if v > 2)\n    - y <= 3\n",
        "description: >\n  It costs 1,000 (or 1,500, at most). # Really\n  - x <= 3\n",
        "parameters: {c: [100,200,300], d: [0,5], t: [[1,2], [3,4]]}  # [1,000, 2]\n",
        "parameters: {c: [1,2,3, 4,5,6], d: [0.5,1.5, 2], m: [08,09,10]}\n",
        "parameters:\n  c: [100,200,300,\n      400,500,600]\n",
        "parameters:\n  t:\n  - - 1\n    - 2\n  - - 3\n",
        "minimize: sum(t[0,1], x1,2) + 2e - 3\n",
    ],
)
def test_ordinary_yaml_gets_no_warning(rest):
    assert warnings_of(VARIABLES + rest) == []


def test_a_number_with_a_comma_is_found_in_json_too():
    text = '{"description": "[1,500, 2]",\n "parameters": {"c": [1,500, 2]}}'
    (warning,) = warnings_of(text, "plan.json")
    assert warning.startswith("line 2: the comma in '1,500'")
    assert not warnings_of(json.dumps({"c": [[1, 500], [2, 5]]}, separators=",:"), "plan.json")


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("minimize: 4*x  # wages\n  + y\n", "line 5.*A comment ends plain text"),
        ("constraints: [x[0] <= 2]\n", "line 4.*quote an expression in them"),
    ],
)
def test_a_slip_that_yaml_rejects_gets_its_mend(rest, words):
    with pytest.raises(ProblemError, match=words):
        warnings_of(VARIABLES + rest)


BY_HAND = [
    """\
name: bakery
description: >
  Loaves and cakes
  for one day.
parameters:
  price: [1250, 2.5, 30000]
  table: [[1.5, 2000], [-0.25, 4]]
  shift:
    - -4
    - 1500
    - 2.5
variables:
  - {name: a, lower: -1.5, upper: 5000}
  - name: b
    description: cakes
    type: integer
    upper: 1200
  - {name: c, values: [0.5, 1000, 2750]}
  - {name: z, size: 3, lower: 0, upper: [1000, 2.5, 7]}
definitions:
  parts:
    - 2*a
    - -b
    - c
  pair: [1.5*a, 2000*b]
maximize: >
  dot(price, z) + sum(parts)
  - max(a, 2.5, sum(pair))
  + sum(shift) * table[1][0] * 1e-3
constraints:
  - a <= 4000
  - -2*b <= 12.5
  - all(v <= 3 for v in z)
  - (a <= 1 or b >= 2)
  - 0 <= a + c <= 9
  - name: oven
    expr: 3*a + 2*b <= 1800
  - b != 3
""",
    """\
variables:
- name: p
  lower: 0.5
- name: q
  upper: 2500
definitions:
 gain: "3*p
  - 1.5*q
  + 2"
constraints:
- -p <= 1
- q >= 0.25 if p > 2 else q == 0
- |
  p
  - q <= 1000
- p*q <= 7
minimize: gain
  + p**2
  - q
""",
    """\
variables: [{name: u, upper: 1000}, {name: v, lower: 2.5}]
minimize: |
  u
  - 2*v
constraints: [0 <= 1.5*u <= 3000,
  -v <= 4,
  u + v >= 1]
""",
    "variables:\n  - {name: w}\nminimize: 'w\n  + 1'\nconstraints:\n  - w >= 2\n",
]


def one_slip(text, rng):
    """Return the text with one slip of the kinds that people make."""
    pattern, replacement = rng.choice(
        [
            (r"(?m)^(?=.)", " " * rng.choice([1, 1, 2, 4])),
            (r"(?m)^ ", ""),
            (r"(?m)^  ", ""),
            (r"(?m)(?<=.)$", rng.choice(["  # a note", " # in m/s", "#note"])),
            (r"(?m)^( *)(?=\S)", r"\1# a note\n\1"),
            (r"(?m)^( *)- (?=.*[<>=])", rng.choice([r"\1", r"\1  ", r"\1-", r"\1– "])),
            (r"(?m)^constraints:$", rng.choice(["", "constraints: |", "constraints: >"])),
            (r"(?<=\d)(?=\d{3}\b)", rng.choice(", ")),
            (r"(?<=\d)\.(?=\d)", ","),
            (r"(?m),$", ""),
            (r"(?<=:) ", ""),
            (r"(?<=\S)(?=\S)", " "),
            (r"[>|](?=\n)", rng.choice(["", ">", "|"])),
        ]
    )
    if not (places := list(re.finditer(pattern, text))):
        return text
    found = rng.choice(places)
    return text[: found.start()] + found.expand(replacement) + text[found.end() :]


def meaning(source):
    """Return the variables of a problem, and its objective and violations at a few points."""
    problem, rng = read_problem(source), random.Random(0)
    points = [[rng.uniform(-9, 9) * 10**size for _ in problem.variables] for size in range(4)]
    verdicts = [check(problem, point) for point in points]
    values = [(found.objective, *found.violations, *found.values) for found in verdicts]
    return list(problem.variables), problem.maximize, repr(values)


def dumped(text, **style):
    return yaml.safe_dump(yaml.safe_load(text), sort_keys=False, **style)


SAMPLES = [*BY_HAND, *map(dumped, BY_HAND[:3]), dumped(BY_HAND[0], default_flow_style=None)]


@pytest.mark.parametrize("seed", range(len(SAMPLES)))
def test_one_slip_never_changes_the_problem_in_silence(seed):
    text, rng, warned = SAMPLES[seed], random.Random(seed), 0
    source, warnings = decode_with_warnings(text.encode(), "plan.yaml")
    meant = meaning(source)
    assert warnings == []
    for slipped in sorted({one_slip(text, rng) for _ in range(600)}):
        try:
            source, warnings = decode_with_warnings(slipped.encode(), "plan.yaml")
            found = meaning(source)
        except ProblemError:
            continue
        assert warnings or found == meant, slipped
        warned += found != meant
    assert warned, "the slips must include some that only a warning reveals"


@pytest.mark.parametrize(
    ("row", "warned"),
    [
        ("x <= 20% y", True),
        ("x <= 2.5% y", True),
        ("x % 2 <= 1", False),
        ("x <= y  # 20% more", False),
    ],
)
def test_a_percentage_that_is_read_as_a_remainder_gets_a_warning(row, warned):
    document = yaml.safe_load(VARIABLES) | {"minimize": "x", "constraints": [row]}
    assert any("remainder" in each for each in read_problem(document).warnings) == warned
