"""Converts and checks calls. Clients and the store use JSON records; workers use `CallRecord`."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from deepen.text import harmless
from problems import plugins
from problems.describe import function_names
from problems.errors import ProblemError
from problems.formats.files import decode_json
from problems.limits import Limits
from problems.model import Problem
from problems.spelling import quoted, suggestion
from service.storage.store import Json
from workers.search.calls import CallRecord, packed, unpacked

_LONGEST_ERROR = 1000


def functions_of(problem: Problem) -> Json:
    """Return the problem's functions by name, with `outputs` (a count) and `external`.

    An external function is evaluated by a client, and any other by a plug-in.
    """
    names, own = function_names(problem.graph), problem.external
    counts = {name: own[name] if name in own else plugins.outputs(name) for name in names}
    return {name: {"outputs": counts[name] or 1, "external": name in own} for name in names}


def external_names(functions: Json) -> list[str]:
    """Return the names of the functions that a client evaluates."""
    return [name for name, own in functions.items() if own["external"]]


def record_of(number: int, call: CallRecord) -> Json:
    """Return the JSON record of a call that has this number."""
    numbers, arguments = unpacked(call.arguments), []
    for shape in call.shapes:
        arguments.append(numbers[: math.prod(shape)].reshape(shape).tolist())
        numbers = numbers[math.prod(shape) :]
    outputs = call.outputs and [value if math.isfinite(value) else None for value in call.outputs]
    return {
        "number": number,
        "function": call.function,
        "arguments": arguments,
        "outputs": outputs or None,
        "error": call.error and harmless(call.error),
        "seconds": call.seconds,
        "point": unpacked(call.point).tolist(),
    }


def call_of(record: Json) -> CallRecord:
    """Return the call that a JSON record describes."""
    arrays = [np.array(argument, float) for argument in record["arguments"]]
    outputs = record["outputs"] and tuple(np.array(record["outputs"], float).tolist())
    return CallRecord(
        record["function"],
        tuple(array.shape for array in arrays),
        b"".join(map(packed, arrays)),
        packed(record["point"]),
        () if record["error"] else outputs,
        record["error"],
        record["seconds"],
    )


def read_answer(given: Any, function: str, count: int, field: str = "") -> Json:
    """Check an evaluator's answer, and return the fields `outputs`, `error` and `seconds`.

    `count` is the function's number of outputs. An output of null means that it is undefined.
    """
    hint = f'Send {{"outputs": [{count} number{"s" * (count > 1)}]}}, or {{"error": "why"}}'
    if not isinstance(given, Mapping):
        raise ProblemError("must be a JSON object", field.removesuffix("."), hint=hint)
    outputs, error, seconds = (given.get(key) for key in ("outputs", "error", "seconds"))
    if seconds is not None and not (_is_number(seconds) and seconds >= 0):
        raise ProblemError("must be a number from 0 up", f"{field}seconds")
    if error is not None:
        if not isinstance(error, str) or outputs is not None:
            raise ProblemError("must be text, and come without outputs", f"{field}error", hint=hint)
        return {
            "outputs": None,
            "error": harmless(error[:_LONGEST_ERROR]) or "failed",
            "seconds": seconds,
        }
    outputs = [outputs] if _is_number(outputs) else outputs
    if not isinstance(outputs, list) or not all(v is None or _is_number(v) for v in outputs):
        raise ProblemError("must be a flat list of numbers", f"{field}outputs", hint=hint)
    if len(outputs) != count:
        reason = f"{function} has {count} output{'s' * (count > 1)}, not {len(outputs)}"
        raise ProblemError(reason, f"{field}outputs", hint=hint)
    return {"outputs": outputs, "error": None, "seconds": seconds}


def decode_answer(body: bytes, function: str, count: int, limits: Limits) -> Json:
    """Return the same as `read_answer`, for an answer that is still JSON text."""
    return read_answer(decode_json(body, limits), function, count)


def read_calls(given: Sequence[Any], problem: Problem, functions: Json) -> list[Json]:
    """Check the calls of an earlier job, and return them as numbered records.

    Calls that were never answered, and duplicates, are left out.
    """
    forms = {(plugins.split(name)[0], shapes) for name, shapes in problem.graph.calls}
    calls: dict[Any, CallRecord] = {}
    for place, record in enumerate(given):
        field = f"calls[{place}]."
        name = record.get("function") if isinstance(record, Mapping) else None
        if not isinstance(name, str) or name not in functions:
            hint = suggestion(name, functions, f"It calls {', '.join(functions)}")
            reason = f"the problem calls no function {quoted(name)}"
            raise ProblemError(reason, f"{field}function", hint=hint)
        if record.get("outputs") is None and record.get("error") is None:
            continue
        answer = read_answer(record, name, functions[name]["outputs"], field)
        try:
            call = call_of({**record, **answer, "point": record.get("point") or []})
        except (KeyError, TypeError, ValueError, OverflowError):
            call = None
        numbers = unpacked(call.arguments + call.point if call else b"")
        if call is None or call.key[:2] not in forms or not np.isfinite(numbers).all():
            shapes = next(list(map(list, own)) for function, own in forms if function == name)
            reason = f"must be a list of {name}'s arguments, whose shapes are {shapes}"
            raise ProblemError(reason, f"{field}arguments")
        calls.setdefault(call.key, call)
    return [record_of(n, call) | {"earlier": True} for n, call in enumerate(calls.values(), 1)]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max
