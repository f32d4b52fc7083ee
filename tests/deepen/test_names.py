"""An invalid name is refused with its true cause."""

import pytest

import deepen

DECLARATIONS = {
    "continuous": lambda m, name: m.continuous(name),
    "integer": lambda m, name: m.integer(name, 3),
    "binary": lambda m, name: m.binary(name),
    "permutation": lambda m, name: m.permutation(name, 3),
    "parameter": lambda m, name: m.parameter(name, [1, 2]),
    "define": lambda m, name: m.define(name, m.binary("x") + 1),
    "call": lambda m, name: m.call(abs, m.binary("x"), name=name),
}
NOT_IDENTIFIERS = [
    ("flow rate", "contains a space"),
    ("flow-rate", "contains the character '-'"),
    ("x[0]", "contains the character '['"),
    ("2nd", "begins with a digit"),
]


def refusal(action):
    with pytest.raises(ValueError) as raised:
        action()
    return str(raised.value)


@pytest.mark.parametrize("method", DECLARATIONS)
@pytest.mark.parametrize(("name", "cause"), [*NOT_IDENTIFIERS, ("lambda", "Python keyword")])
def test_a_model_says_what_is_wrong_with_a_name(method, name, cause):
    message = refusal(lambda: DECLARATIONS[method](deepen.Model(), name))
    assert repr(name) in message and cause in message
    assert "first" not in message


def test_an_empty_name_is_called_empty():
    assert "is empty" in refusal(lambda: deepen.Model().continuous(""))


@pytest.mark.parametrize(
    "mistake",
    [
        lambda m: m.continuous(3),
        lambda m: m.continuous(3, "x"),
        lambda m: m.integer(3, 0, 9),
        lambda m: m.parameter([1, 2], "d"),
        lambda m: m.define(m.binary("x") + 1, "total"),
    ],
)
def test_a_name_that_is_missing_or_misplaced_is_said_to_come_first(mistake):
    assert "name comes first" in refusal(lambda: mistake(deepen.Model()))


def test_the_name_of_a_call_is_not_said_to_come_first():
    message = refusal(lambda: DECLARATIONS["call"](deepen.Model(), 3))
    assert "must be a string" in message and "first" not in message


@pytest.mark.parametrize(("name", "cause"), NOT_IDENTIFIERS)
def test_a_plug_in_says_what_is_wrong_with_the_name_that_it_was_given(name, cause):
    message = refusal(lambda: deepen.function(lambda x: x, name=name))
    assert cause in message and "give it a name" not in message


@pytest.mark.parametrize("name", ["flow_rate", "_x2", "Δp", "match"])
def test_a_valid_name_is_accepted(name):
    m = deepen.Model()
    m.continuous(name)
    assert m.document()["variables"] == [{"name": name}]
