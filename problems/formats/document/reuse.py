"""What is kept from one reading of a document, so that a reading with new data is faster."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from problems.formats.language.array import Array
from problems.formats.language.lists import Value
from problems.formats.language.parser import Syntax
from problems.model import Block, Labels, Variables


class ReusedDocument(dict[str, Any]):
    """A document that is read several times, with the results that do not depend on the data.

    It must not be changed, and only one thread may read it at a time.
    """

    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(document)
        self.trees: dict[str, Syntax] = {}  # by the expression's text
        self.parameters: dict[str, Value] = {}  # the document's own values, checked
        self.arrays: dict[str, Array] = {}  # the same as arrays, for those that were used so
        # The result of `read_variables`, if no declaration uses a parameter.
        self.variables: tuple[Variables, dict[str, Block], dict[str, Labels]] | None = None
