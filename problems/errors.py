"""What can be wrong with a problem."""

from __future__ import annotations


class ProblemError(ValueError):
    """Bad input: what is wrong, in which field, where in its text, and the likely mend."""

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
    """A proof that no point is feasible. `conflict` numbers constraints that cannot hold together.

    If it is `least`, the proof needs each of them. Unless they conflict `alone`, the proof also
    uses that the objective and every definition must be defined.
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
