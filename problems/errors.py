"""The exceptions for a problem that is invalid or infeasible."""

from __future__ import annotations


class ProblemError(ValueError):
    """An error in the input, with its reason, field, position in the text and a hint for a fix."""

    def __init__(
        self, reason: str, field: str = "", position: int | None = None, hint: str = ""
    ) -> None:
        super().__init__(reason, field, position, hint)
        self.reason = reason
        self.field = field  # a path into the document, such as "constraints[2].expr"
        self.position = position  # 0-based offset into that field's text
        self.hint = hint

    def __str__(self) -> str:
        place = self.field
        if self.position is not None:
            place = f"{place}, character {self.position + 1}".lstrip(", ")
        message = f"{place}: {self.reason}" if place else self.reason
        return f"{message}. {self.hint}" if self.hint else message


class Infeasible(Exception):
    """Raised when it is proved that no point is feasible.

    `conflict` holds the indices of constraints that cannot hold together. `least` is true if the
    proof needs every one of them. `alone` is false if the proof also uses the fact that the
    objective and every definition must be defined.
    """

    def __init__(
        self,
        reason: str,
        conflict: list[int] | None = None,
        least: bool = True,
        alone: bool = True,
    ) -> None:
        super().__init__(reason, conflict, least, alone)
        self.reason, self.conflict, self.least, self.alone = reason, conflict, least, alone

    def __str__(self) -> str:
        return self.reason
