"""Gives a result the shape and the labels that pandas, np.matrix or SciPy's sparse types give it.

Those libraries have many rules of their own, which change between versions. So the library itself
is asked: it does the same operation on stand-ins for the variables, and we look at what it returns.
"""

from __future__ import annotations

import itertools
import sys
import warnings
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Any

import numpy as np

from deepen.errors import warn
from deepen.labels import labels_of, shown
from deepen.modelling.alignment import reordered
from deepen.modelling.axes import is_default
from deepen.modelling.indexing import Subscript, example_subscript, indexed, rearranged, reshaped
from deepen.modelling.nodes import DTYPES, ArrayNode, Kind, Term, dense, shape_of, value_of, varies
from deepen.modelling.operands import Container, Operand, contained, container_of, subscript
from deepen.modelling.ufuncs import NO_PRODUCT_OF_TRUTHS

Run = Callable[[list[Any]], Any]

_ROUNDING = 1e-6  # allows for another order of addition; another operation differs far more
_TO_ARRAY = "Convert the data first, with .to_numpy(), np.asarray or .toarray()"


def as_in_library(
    result: Term, operands: Sequence[Operand], what: str, run: Run, in_numpy: Run | None = None
) -> Operand:
    """Return `result` with the shape and labels that pandas, np.matrix or SciPy would give it.

    `result` is the outcome of an operation under NumPy's rules. To learn the rules of the operands'
    own types, the operation is tried on sample values of those types. `run` does the operation on a
    list of such values, and `what` names it in messages. `in_numpy`, if given, does it on plain
    arrays, and TypeError is raised unless the two agree.
    """
    containers = [each.container for each in operands if each.container]
    if not containers:
        return Operand(result)
    subject = f"{what} on {' and '.join(dict.fromkeys(each.name for each in containers))}"
    if len(shape_of(result)) > 2 and any(each.is_matrix for each in containers):
        raise ValueError(f"{subject} would have more axes than a matrix has. {_TO_ARRAY}")
    random = np.random.default_rng(0)
    arrays = [_stand_in(each.term, random) for each in operands]
    pairs = zip(operands, arrays, strict=True)
    try:
        example = _quietly(run, [o.container.wrap(a) if o.container else a for o, a in pairs])
    except Exception as error:
        if not all(each.labels for each in containers):
            reason = f"{subject} fails on plain numbers too ({error}). {_TO_ARRAY}"
            raise TypeError(reason) from None
        _warn_of_position(subject)
        return Operand(result)
    shape = np.shape(example)
    if [n for n in shape if n != 1] != [n for n in shape_of(result) if n != 1]:
        raise TypeError(
            f"{subject} gives the shape {shape}, and on arrays the shape {shape_of(result)}. "
            f"{_TO_ARRAY}, or give an axis"
        )
    if in_numpy and not _same_members(example, _quietly(in_numpy, arrays)):
        raise TypeError(f"{subject} does not mean what it does on arrays. {_TO_ARRAY}")
    return contained(reshaped(result, shape), container_of(example))


def _stand_in(term: Term, random: np.random.Generator) -> Any:
    """Return sample numbers that take the term's place when an operation is tried out.

    A term without variables gives its own value. Any other gives an array of its shape and type:
    ones for integers, and otherwise random values.
    """
    if not isinstance(term, ArrayNode):
        return term
    if not term.varies:
        return value_of(term)[()]
    if DTYPES[term.kind] is float:
        return np.asarray(random.uniform(0.5, 1.5, term.shape))[()]
    if term.kind is Kind.TRUTH:
        return np.asarray(random.random(term.shape) < 0.5)[()]
    return np.ones(term.shape, int)[()]  # other integers might not be valid under & and |


def _same_members(first: Any, second: Any) -> bool:
    """Return whether two results agree up to rounding.

    Members that are not finite are ignored, because they are undefined in a model.
    """
    a, b = (np.asarray(dense(each), float).ravel() for each in (first, second))
    finite = np.isfinite(a) & np.isfinite(b)
    scale = abs(b[finite]).max(initial=0)
    return np.allclose(a[finite], b[finite], rtol=0, atol=_ROUNDING * scale + _ROUNDING)


def _quietly(run: Callable[[Any], Any], given: Any) -> Any:
    """Return `run(given)` with warnings off, since warnings about stand-ins would only confuse."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        result = run(given)
    if (result if hasattr(result, "tocoo") else np.asarray(result)).dtype.kind not in "biuf":
        raise TypeError("the result is no array of numbers")
    return result


def _warn_of_position(subject: str) -> None:
    """Warn that pandas has no such operation, so that the data is taken by position.

    This is not an error, because NumPy gives the operation a meaning on which released programs
    rely.
    """
    warn(
        f"pandas has no {subject} with these arguments, so the data is taken by position, as in "
        "NumPy. To say that this is meant, write .to_numpy() after the data or the expression"
    )


def check_aligned(first: Any, second: Any) -> None:
    """Raise ValueError unless two indexes, which pandas would match by label, are the same."""
    if not first.equals(second):
        raise ValueError(
            f"pandas would match the labels {shown(first)} and {shown(second)} with each other, "
            "and a model takes data by position. Give both the same labels in the same order, "
            "as with b = b.reindex(a.index), or pass one as .to_numpy()"
        )


def check_all_aligned(operands: Sequence[Operand]) -> None:
    """Raise ValueError unless the operands of an elementwise operation have the same labels.

    As in pandas, a Series is matched with the columns of a DataFrame.
    """
    labelled = [each.container.labels[::-1] for each in operands if each.container]
    for first, second in itertools.combinations(labelled, 2):
        for own, other in zip(first, second, strict=False):
            check_aligned(own, other)


def indexed_in_library(array: ArrayNode, container: Container, key: Any) -> Operand:
    """Return `array[key]` by the indexing rules of a Series, a DataFrame or a matrix.

    `container` says which of these the array stands for. pandas may read the key as a label.
    """
    parts = key if isinstance(key, tuple) else (key,)
    if any(map(_holds_variable, parts)):
        return _indexed_by_variables(array, container, [subscript(part) for part in parts])
    known = [_known(part) for part in parts]
    key = tuple(known) if isinstance(key, tuple) else known[0]
    indices = np.arange(1, 1 + np.prod(array.shape, dtype=int)).reshape(array.shape)
    try:
        example = _quietly(lambda indices: container.wrap(indices)[key], indices)
    except Exception as error:
        by_label = len(parts) == 1 and (_may_be_label(container) or isinstance(key, str))
        if by_label or not container.labels:
            raise IndexError(f"a {container.name} has no members [{key!r:.60}]: {error}") from None
        result = indexed(array, [subscript(part) for part in parts])
        _warn_of_position(f"index on {container.name}")
        return Operand(result)
    chosen = example.toarray() if hasattr(example, "tocoo") else np.asarray(example)
    if chosen.dtype.kind == "f":  # pandas puts NaN wherever a mask of two axes is false
        raise IndexError("a DataFrame cannot be indexed by a mask: write np.where(mask, x, 0)")
    return contained(rearranged(lambda _: chosen - 1, [array]), container_of(example))


def _holds_variable(part: Any) -> bool:
    if isinstance(part, np.ndarray) and part.dtype == object:
        part = part.tolist()
    if isinstance(part, list | tuple):
        return any(map(_holds_variable, part))
    return isinstance(part, Operand) and varies(part.term)


def _known(part: Any) -> Any:
    """Return the value of an index that contains no variable.

    If the index stands for a pandas object or a matrix, the value has that type too.
    """
    if not isinstance(part, Operand):
        return part
    value = example_subscript(part.term)[()]
    return part.container.wrap(value) if part.container else value


def _may_be_label(container: Container) -> bool:
    """Return whether a number used as an index could be a label that differs from its position."""
    if not container.labels or container.labels[-1].get_level_values(0).dtype.kind not in "iuf":
        return False
    return len(container.labels) > 1 or not is_default(container.labels[0])


def _indexed_by_variables(array: ArrayNode, container: Container, key: list[Subscript]) -> Operand:
    """Return `array[key]` for a key with variables. A variable is a position, never a label."""
    if len(key) == 1 and _may_be_label(container):
        raise IndexError(
            f"pandas would take this index for one of the labels {shown(container.labels[-1])}, "
            "and a variable can only be a position. Write .to_numpy() after the data"
        )
    result = indexed(array, key)
    # pandas has no d[i, j], but that is what a parameter is for.
    if container.labels and len(key) > 1 and array.op != "name":
        _warn_of_position(f"index on {container.name}")
    if not container.is_matrix:
        return Operand(result)
    examples = tuple(map(example_subscript, key))
    matrix = Operand(array, container_of(np.zeros((1, 1)).view(np.matrix)))
    return as_in_library(result, [matrix], "this index", lambda values: values[0][examples])


def pandas_caller() -> FrameType | None:
    """Return the frame of the pandas method that is calling an expression, or None.

    The expression's method must call this function directly, since the search starts at that
    method's caller.
    """
    outermost, frame = None, sys._getframe(1).f_back
    while frame and frame.f_globals.get("__name__", "").startswith(("pandas.", "numpy.")):
        if frame.f_code.co_name != "__init__" and labels_of(frame.f_locals.get("self")):
            outermost = frame
            if frame.f_code.co_name == "dot":  # every way to write a product leads here
                break
        frame = frame.f_back
    return outermost


def as_used_by_pandas(operand: Operand, caller: FrameType) -> Operand:
    """Return the expression in the order in which pandas takes it apart, as for `series @ x`.

    pandas leaves most operators to the expression. For @, and for methods such as `mul`, it asks
    only for the members, and so the labels can be found nowhere but in its frame. Labelled
    variables are put in the order of those labels. For other variables, they are only compared.
    """
    owner, term = caller.f_locals["self"], operand.term
    if caller.f_code.co_name == "__getitem__" and term.choices:
        raise ValueError(
            'a choice cannot index pandas data directly. Write d = m.parameter("d", data), '
            "and index that"
        )
    labels = labels_of(owner)
    own = operand.container.labels if operand.container else ()
    gives_frame = len(labels) == 2
    if caller.f_code.co_name == "dot":
        pairs = [(labels[-1], 0)] if 1 <= len(term.shape) <= 2 else []
        if term.kind is Kind.TRUTH and np.asarray(owner).dtype == bool:
            raise TypeError(NO_PRODUCT_OF_TRUTHS)
        if term.labelled and len(own) == 2:
            raise TypeError(
                "pandas would compute this product itself, and drop the labels of the variables' "
                "columns. Write x.T @ series for series @ x, and (x.T @ frame.T).T for frame @ x"
            )
        gives_frame = len(own) == 2 or len(labels) == len(term.shape) == 2
    elif len(term.shape) == len(labels):
        pairs = list(zip(labels, itertools.count()))
    else:
        by_rows = caller.f_locals.get("axis") in (0, "index")
        pairs = [(labels[0 if by_rows else -1], 0)] if len(term.shape) == 1 else []
    for index, axis in pairs:
        if own and term.labelled:
            operand = reordered(operand, axis, index)
            term = operand.term
        elif own:
            check_aligned(index, own[axis])
        if len(index) == term.shape[axis]:
            term.axes[axis].label(index)
    if gives_frame:
        warn(
            "pandas works this out itself, and some of its methods, such as round, then pass over "
            "the result in silence. Write frame * x or frame * x[:, None] for frame.mul(x), "
            "and (x.T @ frame.T).T for frame @ x"
        )
    return operand
