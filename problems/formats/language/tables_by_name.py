"""Parameters that are objects, such as {"oak": 3, "steel": 5}, and that a choice indexes."""

from __future__ import annotations

from problems.errors import ProblemError
from problems.expressions.terms import Term
from problems.formats.language.lists import Lists, Value
from problems.spelling import quoted, suggestion


class TablesByName:
    """A document's parameters with named members, and the choice variables that can index them."""

    def __init__(self, lists: Lists) -> None:
        self._lists = lists
        self.tables: dict[str, dict[str, Value]] = {}  # by the parameter's name
        self.choices: dict[int, tuple[str, ...]] = {}  # the names of each choice, by its node
        self._ordered: dict[tuple[str, int], list[Value]] = {}  # by table, and the id of the names

    def member(self, name: str, subscript: Value) -> Value:
        """Return the member of the parameter `name` whose key is the choice `subscript`."""
        is_plain = isinstance(subscript, Term) and subscript.weight == 1
        if not is_plain or not (keys := self.choices.get(subscript.node)):
            raise needs_choice(name)
        if (name, id(keys)) not in self._ordered:
            table = self.tables[name]
            for key in keys:
                if key not in table:
                    hint = suggestion(key, table, "Give a value for every name of the choice.")
                    raise ProblemError(f"{quoted(name)} has no value for {quoted(key)}", hint=hint)
            self._ordered[name, id(keys)] = [table[key] for key in keys]
        return self._lists.index(self._ordered[name, id(keys)], subscript)


def needs_choice(name: str) -> ProblemError:
    """Return the error for a parameter with named members that no choice variable indexes."""
    return ProblemError(
        f"{quoted(name)} has named members, so it can only be indexed by a choice variable",
        hint=f"Write {name}[stuff], where stuff has the type 'choice'. Or make it a list.",
    )
