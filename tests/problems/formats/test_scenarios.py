"""A CSV file of scenarios is read as people save it, and nothing in it is guessed."""

import pytest

from problems.errors import ProblemError
from problems.formats.scenarios import read_scenarios
from problems.limits import Limits

EXPECTED = [{"a": 1234.5, "b[0]": -2}, {"a": 0.25, "b[0]": 7}]


def read(text, encoding="utf-8"):
    return read_scenarios(text.encode(encoding), ["a", "b"], Limits())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "a,b[0]\n1234.5,-2\n0.25,7",
        'a, b[0],,\r\n"1,234.5", −2,,\r\n,,,\r\n.25,+7,,\r\n\r\n',
        "sep=;\na;b[0]\n1.234,5;-2\n0,25;7\n",
        "Cases for May\n\n# by hand\na\tb[0]\n1 234,5\t-2\na\tb[0]\n2,5E-1\t7\n",
    ],
)
def test_saved_forms_give_the_same_scenarios(text, encoding):
    assert read(text, encoding) == EXPECTED


def test_one_column_may_have_decimal_commas_and_an_index_names_the_rows():
    assert read("a\n1,5\n2") == [{"a": 1.5}, {"a": 2}]
    assert read(',b\nfirst,"[1, 2]"') == [{"scenario": "first", "b": [1, 2]}]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a;b\n1.234;2\n5;6", "may be a fraction or some thousands"),
        ("a\n1,234\n5", "may be a fraction or some thousands"),
        ("a,b\n,2\n5,6", "the value of 'a' is missing"),
        ("a,b\n5%,2\n5,6", "'5%' for 'a' is not a number"),
        ("a,b\n1,5,2\n5,6", "more values than the header"),
    ],
)
def test_a_doubtful_row_becomes_its_own_error(text, words):
    first, second = read(text)
    assert first.startswith("line 2: ") and words in first and second["a"] == 5


@pytest.mark.parametrize(
    ("text", "words"),
    [("x,y\n1,2", "no row names a parameter"), ("a,a\n1,2", "twice"), ("a,b\n", "no scenario")],
)
def test_a_wrong_header_is_refused(text, words):
    with pytest.raises(ProblemError, match=words):
        read(text)


def test_a_missing_value_in_a_single_column_is_a_scenario_and_capitals_may_differ():
    first, second, third = read_scenarios(b'Demand\n10\n""\n\n20\n', ["demand"], Limits())
    assert (first, third) == ({"demand": 10}, {"demand": 20}) and "is missing" in second
