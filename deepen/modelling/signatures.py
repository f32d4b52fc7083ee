"""Which of NumPy's array functions a model has, and which of their arguments it takes."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from deepen.modelling import array_functions as own
from deepen.modelling import combining, sequences
from deepen.modelling.indexing import rearranged
from deepen.modelling.nodes import DTYPES, Term, dense, kind_of
from deepen.modelling.operands import Operand, operand
from deepen.modelling.operations import where
from deepen.modelling.ufuncs import unknown

NO_OUT = "an array of numbers cannot take in variables: for a += x or out=a, write a = a + x"


class _Signature(NamedTuple):
    """The arguments of one NumPy function, and the function that builds its node."""

    # NumPy's names for the arguments, in order. A name that ends with * may hold expressions, and
    # one that ends with ** is a list of such arrays.
    arguments: str
    build: Callable[..., Term] | None = None  # None for a function that only moves members about


_SIGNATURES: dict[Callable[..., Any], _Signature] = {
    **{
        function: _Signature("a* axis dtype out keepdims", functools.partial(own.reduce, name))
        for function, name in ((np.sum, "sum"), (np.prod, "prod"), (np.mean, "mean"))
    },
    **{
        function: _Signature("a* axis out keepdims", functools.partial(own.reduce, name))
        for function, name in (
            (np.min, "min"), (np.amin, "min"), (np.max, "max"), (np.amax, "max"),
            (np.all, "all"), (np.any, "any"),
        )
    },
    np.linalg.norm: _Signature("x* ord axis keepdims", own.norm),
    np.var: _Signature("a* axis dtype out ddof keepdims", own.var),
    np.std: _Signature("a* axis dtype out ddof keepdims", own.std),
    np.diff: _Signature("a* n axis prepend* append*", sequences.diff),
    np.cumprod: _Signature("a* axis dtype out", sequences.cumprod),
    np.sort: _Signature("a* axis kind order", sequences.sort),
    np.convolve: _Signature("a* v* mode", sequences.convolve),
    **{
        function: _Signature("y* x* dx* axis", sequences.trapezoid)
        for name in ("trapezoid", "trapz")  # NumPy 1 has only the second name
        if (function := getattr(np, name, None))
    },
    np.average: _Signature("a* axis weights* returned", combining.average),
    np.select: _Signature("condlist** choicelist** default*", combining.select),
    np.isin: _Signature("element* test_elements* assume_unique invert", combining.isin),
    np.einsum: _Signature("subscripts operands**", combining.einsum),
    np.zeros_like: _Signature("a* dtype", own.filled_like),
    np.empty_like: _Signature("a* dtype", own.filled_like),
    np.ones_like: _Signature("a* dtype", lambda a, dtype=None: own.filled_like(a, 1, dtype)),
    np.full_like: _Signature("a* fill_value* dtype", own.filled_like),
    np.real: _Signature("val*", lambda val: val),
    np.imag: _Signature("val*", lambda val: own.filled_like(val)),
    np.copy: _Signature("a*"),
    np.lib.stride_tricks.sliding_window_view: _Signature("x* window_shape axis"),
    np.cumsum: _Signature("a* axis dtype out", own.cumsum),
    np.clip: _Signature("a* a_min* a_max* out", own.clip),
    np.round: _Signature("a* decimals out", own.round_to),
    np.around: _Signature("a* decimals out", own.round_to),
    np.dot: _Signature("a* b* out", own.dot),
    np.outer: _Signature("a* b* out", own.outer),
    np.trace: _Signature("a* offset axis1 axis2 dtype out", own.trace),
    np.diag: _Signature("v* k", own.diag),
    np.tril: _Signature("m* k", functools.partial(own.triangle, np.tril)),
    np.triu: _Signature("m* k", functools.partial(own.triangle, np.triu)),
    np.polyval: _Signature("p* x*", own.polyval),
    np.interp: _Signature("x* xp* fp* left right period", own.interp),
    np.where: _Signature("condition* x* y*", where),
    np.reshape: _Signature("a* shape order"),
    np.ravel: _Signature("a* order"),
    np.transpose: _Signature("a* axes"),
    np.swapaxes: _Signature("a* axis1 axis2"),
    np.moveaxis: _Signature("a* source destination"),
    np.roll: _Signature("a* shift axis"),
    np.flip: _Signature("m* axis"),
    np.fliplr: _Signature("m*"),
    np.flipud: _Signature("m*"),
    np.tile: _Signature("A* reps"),
    np.repeat: _Signature("a* repeats axis"),
    np.take: _Signature("a* indices axis out mode"),
    np.diagonal: _Signature("a* offset axis1 axis2"),
    np.squeeze: _Signature("a* axis"),
    np.expand_dims: _Signature("a* axis"),
    np.broadcast_to: _Signature("array* shape subok"),
    np.delete: _Signature("arr* obj axis"),
    np.append: _Signature("arr* values* axis"),
    np.atleast_1d: _Signature("array*"),
    np.atleast_2d: _Signature("array*"),
    np.concatenate: _Signature("arrays** axis out"),
    np.stack: _Signature("arrays** axis out"),
    np.hstack: _Signature("tup**"),
    np.vstack: _Signature("tup**"),
    np.column_stack: _Signature("tup**"),
}  # fmt: skip
if hasattr(np.linalg, "trace"):  # NumPy 2 has these too, and they work on the last two axes
    _SIGNATURES |= {
        np.linalg.trace: _Signature(
            "x*", lambda x, offset=0: own.trace(x, offset, axis1=-2, axis2=-1)
        ),
        np.linalg.diagonal: _Signature("x*"),
        np.linalg.outer: _Signature("a* b*", own.outer),
    }
_CLIP_KEYWORDS = {"min": "a_min", "max": "a_max"}
_OPTIONAL = "a_min", "a_max", "weights"  # arguments that may hold expressions, or be None
_FILLING = np.zeros_like, np.empty_like, np.ones_like, np.full_like


class Call:
    """A call of one of NumPy's functions, with expressions among its arguments."""

    def __init__(
        self, function: Callable[..., Any], args: Sequence[Any], keywords: dict[str, Any]
    ) -> None:
        self.name = f"{function.__module__.replace('numpy', 'np')}.{function.__name__}"
        if function not in _SIGNATURES:
            raise unknown(self.name)
        self._function, self._build = function, _SIGNATURES[function].build
        marked = _SIGNATURES[function].arguments.split()
        stars = {word.rstrip("*"): word.count("*") for word in marked}
        if function is np.einsum:
            if not isinstance(args[0], str):
                raise TypeError('in a model, np.einsum takes its subscripts as text, as in "ij,j"')
            args = args[0], args[1:]
        if len(args) > len(stars):
            raise TypeError(
                f"in a model, {self.name} takes at most {len(stars)} positional arguments"
            )
        renamed = _CLIP_KEYWORDS if function is np.clip else {}
        self._positional, self._keywords = list(stars)[: len(args)], list(keywords)
        self._names = self._positional + [renamed.get(word, word) for word in keywords]
        self.operands: list[Operand] = []
        self._options: dict[str, Any] = {}
        self._arrays: dict[str, int | slice] = {}  # where each argument is among the operands
        given = dict(zip(self._names, (*args, *keywords.values()), strict=True))
        # The operands are put in NumPy's order, even if keywords gave them in another.
        for name in dict.fromkeys([*(name for name in stars if name in given), *given]):
            value = given[name]
            first = len(self.operands)
            if stars.get(name) == 2:
                self.operands += map(operand, value)
                self._arrays[name] = slice(first, len(self.operands))
            elif stars.get(name) and not (value is None and _is_optional(function, name)):
                self.operands.append(operand(value))
                self._arrays[name] = first
            else:
                self._options[name] = value
        self._check_options()

    def run(self, values: Sequence[Any]) -> Any:
        """Call NumPy's own function, with these values in place of the operands."""
        arguments = self._arguments(values)
        given, count = [arguments[name] for name in self._names], len(self._positional)
        positional = [given[0], *given[1]] if self._function is np.einsum else given[:count]
        function = np.zeros_like if self._function is np.empty_like else self._function
        return function(*positional, **dict(zip(self._keywords, given[count:], strict=True)))

    def in_numpy(self, values: Sequence[Any]) -> Any:
        """Call NumPy's own function, with any sparse matrix among these values as an array."""
        return self.run([dense(value) for value in values])

    def build(self) -> Term:
        """Return the result's term."""
        terms = [dense(each.term) for each in self.operands]
        if self._build is None:
            return rearranged(self.run, terms)
        taken = _parameters(self._build)
        return self._build(**{k: v for k, v in self._arguments(terms).items() if k in taken})

    def _arguments(self, values: Sequence[Any]) -> dict[str, Any]:
        return self._options | {name: values[at] for name, at in self._arrays.items()}

    def _check_options(self) -> None:
        if self._function is np.where and len(self.operands) == 1:
            raise TypeError(
                "np.where(condition) cannot list the true members, because they depend on "
                "variables: write np.where(condition, a, b)"
            )
        for name, value in self._options.items():
            if name == "out" and value is not None:
                raise TypeError(NO_OUT)
            if name == "returned" and not value:
                continue
            if name == "dtype":
                self._check_dtype(value)
            elif name == "order" and value not in ("C", "F", None):
                raise TypeError('an expression has no layout in memory: give the order "C" or "F"')
            elif _holds_expression(value):
                raise TypeError(
                    f"the argument {name} of {self.name} must be numbers. "
                    "To pick members by variables, index a parameter or a variable, as in d[k]"
                )
            elif self._build and value is not None and name not in _parameters(self._build):
                raise TypeError(
                    f"in a model, {self.name} does not take {name}=. Leave it out, and "
                    "use np.where, np.concatenate or arithmetic for the same effect"
                )

    def _check_dtype(self, dtype: Any) -> None:
        integers = all(DTYPES[kind_of(each.term)] is not float for each in self.operands)
        rounds = self._function in (np.mean, np.var, np.std) or not integers
        rounds &= self._function not in _FILLING
        if dtype is not None and np.dtype(dtype) not in ((float,) if rounds else (float, np.int64)):
            raise TypeError(
                f"a model computes in doubles, so {self.name} does not take the dtype "
                f"{np.dtype(dtype)}. Leave it out, and use np.trunc(x) or x != 0 to convert"
            )


def supported_functions() -> list[Callable[..., Any]]:
    """Return NumPy's functions of whole arrays that a model has."""
    return list(_SIGNATURES)


def _is_optional(function: Callable[..., Any], name: str) -> bool:
    """Return whether None stands for an argument that is left out, and is no missing value."""
    return name in _OPTIONAL or (name == "x" and function.__name__.startswith("trap"))


@functools.cache
def _parameters(build: Callable[..., Term]) -> frozenset[str]:
    return frozenset(inspect.signature(build).parameters)


def _holds_expression(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_expression, value))
    return isinstance(value, Operand)
