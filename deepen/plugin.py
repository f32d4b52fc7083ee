"""The decorator that lets a problem's expressions call a function of your own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, overload

from deepen.names import why_not_identifier

F = TypeVar("F", bound=Callable[..., Any])

# The keywords of the expression language. Python's other keywords, such as `yield`, are free there.
_KEYWORDS = ("and", "else", "for", "if", "in", "not", "or")


@overload
def function(
    target: F, /, *, name: str | None = None, native: bool = True, outputs: int | None = None
) -> F: ...
@overload
def function(
    *, name: str | None = None, native: bool = True, outputs: int | None = None
) -> Callable[[F], F]: ...
def function(
    target: Any = None,
    /,
    *,
    name: str | None = None,
    native: bool = True,
    outputs: int | None = None,
) -> Any:
    """Mark a function in a plug-in module, so that a problem's expressions can call it.

    Use it as `@deepen.function` or `@deepen.function(...)`, in a module that is named with
    `--plugin`. Python code can still call the function as before.

    Args:
        target: The function. It receives floats, ints where a parameter is annotated `int`, and
            arrays for lists. It returns one number unless `outputs` is given.
        name: The name by which expressions call the function. The default is its own name.
        native: Whether to try to compile the function with numba.
        outputs: How many numbers the function returns. Expressions index them, as in
            `simulate(x)[0]`.
    """
    if name is not None and not isinstance(name, str):
        raise TypeError(f"the name of a function must be a string, not {name!r}")
    if name in _KEYWORDS:
        raise ValueError(f"expressions cannot call {name!r}: it is a keyword. Try '{name}_'")
    if outputs is not None and (type(outputs) is not int or outputs < 1):
        raise ValueError(f"outputs is a whole number from 1 up, not {outputs!r}")

    def mark(marked: Any) -> Any:
        if not callable(marked):
            raise TypeError("deepen.function marks a function; give a name as name='...'")
        known_as = name or getattr(marked, "__name__", "")
        if not known_as.isidentifier():
            reason = why_not_identifier(name) if name else "give it a name='...'"
            raise ValueError(f"expressions cannot call {known_as!r}: {reason}")
        try:
            marked.__deepen_function__ = {"name": known_as, "native": native, "outputs": outputs}
        except AttributeError:  # a built-in or a bound method takes no attributes
            return function(
                lambda *arguments: marked(*arguments), name=known_as, native=False, outputs=outputs
            )
        return marked

    return mark if target is None else mark(target)
