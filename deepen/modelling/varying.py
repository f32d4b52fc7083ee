"""An array whose length depends on a variable of the type `lists`."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from deepen.modelling import list_nodes
from deepen.modelling.expression import NO_INDEX, Expression
from deepen.modelling.indexing import reshaped
from deepen.modelling.list_nodes import ListNode
from deepen.modelling.loops import listed, placeholders_in, substituted
from deepen.modelling.nodes import ArrayNode, Builtin, Kind, in_order, kind_of, shape_of, unchanged
from deepen.modelling.operands import ListValued, dense_term
from deepen.modelling.operations import call_form, truth
from deepen.modelling.writer import sketch

# An array whose member takes more operations than this is written as a list of its own. Otherwise
# repeated steps such as `a = a * a` would double the text each time.
_MOST_FUSED = 24
# What a "ufunc" and any other "function" of NumPy do with these arrays. The rules build on this
# module, so `varying_functions` enters them here when the package's `lists` imports it.
NUMPY_RULES: dict[str, Callable[..., Any]] = {}
_NO_ARRAY = (
    "the length of this array depends on variables, so it cannot be used here. Reduce it to one "
    "number, as with .sum() or .max(initial=0), or pick a member, as in r[0]"
)
_ONE_DIMENSION = (
    "a list has one dimension, and cannot get another. For consecutive items write "
    "d[r[:-1], r[1:]]. For all pairs in a list, write held = np.isin(np.arange(len(d)), r), and "
    "then d * held[:, None] * held"
)
_NO_EDITING = (
    "a list has no bounds, and cannot be fixed. Add a constraint, such as "
    "deepen.list_of(routes, 5) == 0 or deepen.place_of(routes, 5) == 2"
)


def _operator(function: Callable[..., Any], reflected: bool = False) -> Callable[..., Any]:
    return lambda *sides: mapped(function, *(sides[::-1] if reflected else sides))


def _both(function: Callable[..., Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(function), _operator(function, reflected=True)


def _method(name: str) -> Callable[..., Any]:
    def method(self: VaryingArray, *args: Any, **keywords: Any) -> Any:
        return getattr(np, name)(self, *args, **keywords)

    method.__name__, method.__doc__ = name, f"Return what an array's `{name}` returns."
    return method


def _refusal(message: str) -> Callable[..., Any]:
    def refuse(*args: Any, **keywords: Any) -> NoReturn:
        raise TypeError(message)

    return refuse


class VaryingArray(ListValued):
    """A vector whose length depends on variables: a list of `Model.lists`, or a result from one.

    It works with Python's operators and NumPy's functions, together with single numbers and with
    arrays that are always as long. It can index a parameter or a variable, as in `demand[r]`.
    """

    __array_priority__ = __pandas_priority__ = 20_000
    ndim = 1

    def __init__(self, member: ArrayNode, operations: int = 0) -> None:
        self.member = member  # an expression of placeholders, which gives each member in turn
        self.operations = operations  # roughly how many of them the member's text holds
        self._node: ListNode | None = None
        self._tried_as_index = False

    @property
    def node(self) -> ListNode:
        """The node that lists all members."""
        self._node = self._node or listed(self.member)
        return self._node

    @property
    def source(self) -> ListNode:
        """One of the lists from which the members are computed. It has this array's length."""
        source = placeholders_in(self.member)[0].source
        assert source
        return source

    @property
    def size(self) -> Expression:
        """The number of members, which is an expression."""
        return Expression(list_nodes.size(self.source))

    @property
    def shape(self) -> tuple[Expression]:
        """The number of members, as a tuple of one expression."""
        return (self.size,)

    sum, prod, mean = _method("sum"), _method("prod"), _method("mean")
    min, max, all, any = _method("min"), _method("max"), _method("all"), _method("any")
    cumsum, cumprod, dot = _method("cumsum"), _method("cumprod"), _method("dot")
    round, copy = _method("round"), _method("copy")

    def clip(self, min: Any = None, max: Any = None) -> Any:
        """Return the array with each member limited to a range.

        Args:
            min: The lower limit, or None for no limit.
            max: The upper limit, or None for no limit.
        """
        return np.clip(self, min, max)

    def __getitem__(self, key: Any) -> Any:
        key = key[0] if isinstance(key, tuple) and len(key) == 1 else key
        if isinstance(key, slice):
            part = _constant_slice(key)
            member = substituted(self.member, lambda each: list_nodes.sliced(each, part).member)
            return VaryingArray(member, self.operations)
        if isinstance(key, VaryingArray):
            return mapped(lambda at: Expression(list_nodes.item(self.node, at.term)), key)
        if key is None or (isinstance(key, tuple) and any(part is None for part in key)):
            raise IndexError(_ONE_DIMENSION)
        at = None if key is ... or isinstance(key, tuple) else dense_term(key)
        is_constant = not isinstance(at, ArrayNode)
        if at is None or shape_of(at) or (is_constant and kind_of(at) is not Kind.INTEGER):
            raise IndexError(
                "an array whose length varies takes one integer or one slice as its index, as in "
                "r[0] or r[1:]. For several members write np.stack([r[0], r[-1]])"
            )
        return Expression(substituted(self.member, lambda each: list_nodes.item(each, at)))

    def picked_from(self, array: Any, key: tuple[Any, ...]) -> VaryingArray:
        """Return `array[key]`, where `self` is one of the subscripts in `key`."""
        return mapped(lambda *parts: array[parts if len(parts) > 1 else parts[0]], *key)

    __add__, __radd__ = _both(operator.add)
    __sub__, __rsub__ = _both(operator.sub)
    __mul__, __rmul__ = _both(operator.mul)
    __truediv__, __rtruediv__ = _both(operator.truediv)
    __floordiv__, __rfloordiv__ = _both(operator.floordiv)
    __mod__, __rmod__ = _both(operator.mod)
    __pow__, __rpow__ = _both(operator.pow)
    __and__, __rand__ = _both(operator.and_)
    __or__, __ror__ = _both(operator.or_)
    __le__, __lt__ = _operator(operator.le), _operator(operator.lt)
    __ge__, __gt__ = _operator(operator.ge), _operator(operator.gt)
    __eq__, __ne__ = _operator(operator.eq), _operator(operator.ne)
    __neg__, __pos__ = _operator(operator.neg), _operator(operator.pos)
    __abs__, __invert__ = _operator(operator.abs), _operator(operator.invert)
    __hash__ = object.__hash__

    def __round__(self, digits: int | None = None) -> Any:
        return self.round(digits or 0)

    def __matmul__(self, other: Any) -> Any:
        return np.matmul(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return np.matmul(other, self)

    __len__ = _refusal("the length of this array depends on variables: for len(r) write r.size")
    __iter__ = __reversed__ = _refusal(
        "Python cannot loop over an array whose length depends on variables. For sum(d[c] for c in "
        "r) write d[r].sum(), for max(a) write a.max(), and for a running value use "
        "deepen.accumulate"
    )
    __contains__ = _refusal("for `c in r` write (r == c).any(), or np.isin(c, r)")
    __bool__ = _refusal(
        "an array of variables is neither true nor false while the model is built. For `a if r "
        "else b` write np.where(r.size > 0, a, b); for max(a, b) write np.maximum(a, b); "
        "for 0 <= a <= 1 write (0 <= a) & (a <= 1)"
    )
    __setitem__ = _refusal(
        "an array whose length varies cannot be assigned to. Build another with np.where or "
        "np.concatenate"
    )
    __float__ = __int__ = _refusal(f"{_NO_ARRAY}. For math.exp(a) write np.exp(a)")
    fix = free = _refusal(_NO_EDITING)
    lower = upper = property(fix, fix)

    def __index__(self) -> NoReturn:
        self._tried_as_index = True  # NumPy drops this error, and asks for an array instead
        raise TypeError(NO_INDEX)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NoReturn:
        tried_as_index, self._tried_as_index = self._tried_as_index, False
        raise TypeError(NO_INDEX if tried_as_index else _NO_ARRAY)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return NUMPY_RULES["ufunc"](ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        return NUMPY_RULES["function"](function, args, keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        # The nodes come first for the reason that `Expression.__reduce__` gives.
        sources = [each.source for each in placeholders_in(self.member)]
        return _unpickled, (list(in_order([*sources, self.member])), self.operations)

    def __repr__(self) -> str:
        return f"<Expression {sketch(self.node)}, of varying length>"


def _unpickled(nodes: list[ArrayNode], operations: int) -> VaryingArray:
    return VaryingArray(nodes[-1], operations)


def _constant_slice(part: slice) -> slice:
    """Return a slice with Python's integers in it, or raise an error if it has anything else."""
    ends = part.start, part.stop, part.step
    if any(isinstance(end, Expression | ListValued) for end in ends):
        raise TypeError(
            "the ends of a slice must be plain integers. To leave out the members from position k "
            "on, write np.where(np.arange(a.size, like=a) < k, a, 0)"
        )
    if part.step == 0:
        raise ValueError("the step of a slice cannot be 0")
    return slice(*(end if end is None else operator.index(end) for end in ends))


def as_vector(value: Any) -> VaryingArray:
    """Return any vector as a `VaryingArray`, even if its length is fixed."""
    if isinstance(value, VaryingArray):
        return value
    if len(shape := shape_of(term := dense_term(value))) != 1:
        raise ValueError(f"a vector is needed here, and this has the shape {shape}")
    return VaryingArray(list_nodes.as_list(term).member)


def mapped(function: Callable[..., Any], *arguments: Any) -> VaryingArray:
    """Return the results of a function of single numbers, for each member of the arrays.

    The arguments are vectors that are always equally long, and single values.
    """
    given = [as_vector(each) if _is_array(each) else each for each in arguments]
    given = [VaryingArray(each.node.member) if _is_heavy(each) else each for each in given]
    arrays = [each for each in given if isinstance(each, VaryingArray)]
    for other in arrays[1:]:
        arrays[0].source.length.check_equal(other.source.length)
    result = function(*(Expression(a.member) if isinstance(a, VaryingArray) else a for a in given))
    if not isinstance(result, Expression):
        raise TypeError("an array whose length varies holds only real numbers")
    if result.shape:
        raise IndexError(
            "an array whose length varies has one axis, so give a subscript for every axis of the "
            "data. For xy[r] write xy[r, 0] and xy[r, 1]"
        )
    if not placeholders_in(result.term):  # the result is the same for all members
        places = VaryingArray(list_nodes.positions(arrays[0].source).member)
        return mapped(np.where, places >= 0, result, result)
    return VaryingArray(result.term, 1 + sum(each.operations for each in arrays))


def _is_array(value: Any) -> bool:
    if value is None or value is ... or isinstance(value, str | slice | ListValued):
        return False
    return bool(shape_of(dense_term(value)))


def _is_heavy(value: Any) -> bool:
    return isinstance(value, VaryingArray) and value.operations > _MOST_FUSED


def holding(array: VaryingArray, number: Any) -> Any:
    """Return whether an array holds a number. For an array of numbers, return that for each."""
    return for_each(lambda term: list_nodes.contains(array.node, term), number)


def for_each(build: Callable[[Any], ArrayNode], numbers: Any) -> Any:
    """Return the node that `build` makes from one number, or an array of them for any array."""
    if isinstance(numbers, VaryingArray):
        return mapped(lambda each: Expression(build(each.term)), numbers)
    if not (shape := shape_of(term := dense_term(numbers))):
        return Expression(build(term))
    source = list_nodes.as_list(reshaped(term, (math.prod(shape),)))
    return Expression(reshaped(as_array(listed(build(source.member))), shape))


def as_array(source: ListNode) -> ArrayNode:
    """Return a list whose length is fixed as an array."""
    form, shape = call_form(Builtin("array"), 1), (source.length.least,)
    array = ArrayNode("array", form, (source,), unchanged, shape, source.kind)
    return truth(array) if source.kind is Kind.TRUTH else array
