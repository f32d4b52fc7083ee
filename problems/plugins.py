"""Users' own functions, which the operator names at start-up and expressions may call."""

from __future__ import annotations

from collections.abc import Sequence

from problems.errors import ProblemError

Shapes = tuple[tuple[int, ...], ...]


def call(name: str, shapes: Shapes, arguments: Sequence[float]) -> float:
    """The function's value on flattened arguments; NaN if one is NaN or the function raises."""
    raise ProblemError(f"no plug-in function is named {name}")


def address(name: str, shapes: Shapes) -> int:
    """`call` for machine code: a C function `double (const double *)` that needs no GIL held."""
    raise ProblemError(f"no plug-in function is named {name}")


def take_failures() -> list[str]:
    """A message for each function that has raised in this process since this was last asked."""
    return []


def exists(name: str) -> bool:
    return False


def names() -> list[str]:
    return []


def check_arity(name: str, count: int) -> None:
    raise ProblemError(f"no plug-in function is named {name}")
