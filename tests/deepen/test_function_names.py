"""The names that `deepen.function` accepts."""

import pytest

import deepen
from problems.formats.language.tokens import KEYWORDS


@pytest.mark.parametrize("name", [3, 0, b"f", ["f"]])
def test_a_name_must_be_a_string(name):
    with pytest.raises(TypeError, match="must be a string"):
        deepen.function(name=name)


@pytest.mark.parametrize("name", sorted(KEYWORDS))
def test_a_keyword_of_expressions_is_refused(name):
    with pytest.raises(ValueError, match=f"it is a keyword. Try '{name}_'"):
        deepen.function(name=name)


def test_a_keyword_of_python_alone_is_accepted():
    assert deepen.function(lambda x: x, name="yield").__deepen_function__["name"] == "yield"
