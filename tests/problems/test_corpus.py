"""Published problems in both forms, against an independent evaluator. Needs ../shared.

Every fourth is read, or all with DEEPEN_TEST_CORPUS=all. `test_reference.py` makes the same kind of
check on the problems that come with Deepen, and needs nothing else.
"""

import json
import os
import random
import runpy
from pathlib import Path

import pytest

from problems import catalogue
from problems.errors import ProblemError
from problems.evaluation.check import check
from problems.formats.files import decode_file
from problems.formats.reading import read_problem

SHARED = Path(__file__).parents[3] / "shared"
STRIDE = 1 if os.environ.get("DEEPEN_TEST_CORPUS") == "all" else 4

pytestmark = pytest.mark.skipif(not (SHARED / "corpus").is_dir(), reason="no ../shared/corpus")


def assert_agree(document, problems):
    evaluate = runpy.run_path(str(SHARED / "tools/reference.py"))["evaluate"]
    chance = random.Random(1)
    for width in (0.8, 10):
        point = {}
        for v in problems[0].variables:
            low = v.lower if v.lower > -1e9 else min(v.upper - 1, 0.1)
            point[v.name] = v.nearest(chance.uniform(low, min(v.upper, low + width)))
        expected = evaluate(document, problems[0].named(list(point.values())))
        for problem in problems:
            verdict = check(problem, [point[v.name] for v in problem.variables])
            found = verdict.objective, verdict.max_violation
            assert found == pytest.approx(expected, rel=1e-9, abs=1e-9, nan_ok=True), problem.name
            assert problem.maximize == ("maximize" in document)


@pytest.mark.parametrize("suite", ["classic", "cute", "minlp", "rough", "large"])
def test_each_form_has_the_reference_values(suite):
    for path in sorted((SHARED / "corpus" / suite).glob("*.json"))[::STRIDE]:
        document = json.loads(path.read_bytes())
        problems = [read_problem(document)]
        if (nl := path.with_suffix(".nl")).exists():
            source = decode_file(nl.read_bytes(), nl.name, path.with_suffix(".col").read_bytes())
            problems.append(read_problem(source))
            first, second = (
                {v.name: (v.lower, v.upper, v.step) for v in problem.variables}
                for problem in problems
            )
            assert first == second
        assert_agree(document, problems)


def test_files_from_other_writers_are_read_or_refused_by_name():
    refusals = {}
    for path in (SHARED / "nl-samples").glob("*.nl"):
        try:
            read_problem(decode_file(path.read_bytes(), path.name))
        except ProblemError as error:
            refusals[path.stem] = error.reason
    assert refusals == {"ampl_element": "the imported function 'element' is unknown"}


@pytest.mark.parametrize("name", catalogue.names())
def test_the_catalogue_agrees_with_the_corpus(name):
    (path,) = (SHARED / "corpus").glob(f"*/{name}.json")
    theirs, ours = read_problem(json.loads(path.read_bytes())), read_problem(name)
    assert [(v.lower, v.upper, v.step, v.values) for v in ours.variables] == [
        (v.lower, v.upper, v.step, v.values) for v in theirs.variables
    ]
    chance = random.Random(1)
    for _ in range(20):
        x = [v.nearest(chance.uniform(v.lower, v.upper)) for v in ours.variables]
        found, expected = check(ours, x), check(theirs, x)
        assert found.objective == pytest.approx(expected.objective, nan_ok=True)
        assert sorted(found.violations) == pytest.approx(sorted(expected.violations))
