"""How large a problem may be, so that a few bytes of input cannot take all time or memory."""

from __future__ import annotations

from dataclasses import dataclass

from problems.errors import ProblemError


@dataclass(frozen=True)
class Limits:
    """The largest sizes that are accepted for a submitted problem."""

    body_bytes: int = 512 * 2**20  # the size of a file or a request, also after unzipping
    variables: int = 1_000_000
    nodes: int = 20_000_000  # the nodes of the expression graph, plus one for each constraint
    nesting: int = 200  # the depth of brackets, powers and loops in one expression, as in Python
    expansion: int = 150_000_000  # roughly the number of tokens with every loop written out

    def exceeded(self, name: str, what: str, field: str = "") -> ProblemError:
        """Return the error to raise when the limit `name` is exceeded. `what` gives the cause."""
        kind = TooLarge if name == "body_bytes" else ProblemError
        return kind(
            f"{what}: the limit is {getattr(self, name):,}",
            field,
            hint=f"Make the problem smaller, or have the operator raise the limit '{name}'.",
        )


class TooLarge(ProblemError):
    """Raised for an input of more than `Limits.body_bytes` bytes."""


DEFAULT_LIMITS = Limits()
