"""Finds out how much of a loop over a list must be done again when a part of the list changes.

If turn i reads only the items near position i, the turns before a change keep their states. If
each state's update is also made of sums and maxima, all turns after the change are one function
`max(state + a, other state + b, ..., c)`. Its coefficients are a segment's summary (Vidal and
others 2013), which is derived here from the expression itself. Any other loop is replayed from the
change.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from problems.expressions.graph import Node

# Before and after a list's items there is room for this many more, so a turn may read beyond them.
PADDING = 8
_MOST_STATES = 4  # each state may be a maximum or a minimum, and all combinations are tried
_COMPARISONS = ("lt", "le", "eq", "ne")


class Position(NamedTuple):
    """The integer `counter * i + length * n + constant`, in turn i over a list of n items."""

    counter: float
    length: float
    constant: float


@dataclass(eq=False)
class Coefficient:
    """A number that depends on a turn's items but on no state. None stands for minus infinity."""

    op: str  # "add", "max" or "select"
    parts: tuple[Coefficient | None, ...] = ()
    steps: tuple[tuple[float, int], ...] = ()  # the weighted steps that are added, or the condition


# The maximum over the keys of `state + coefficient`. The key None has no state.
MaxPlus = dict[int | None, Coefficient]


@dataclass
class Summary:
    """How the turns from any one to the last change a loop's result."""

    signs: dict[int, int]  # -1 for a state that is made of minima, and so is negated here
    updates: dict[int, MaxPlus]  # by the state
    keys: list[int | None]  # what the result depends on, and so has a coefficient in a summary


@dataclass
class Stream:
    """A loop that makes `extra` more turns than its list has items, and reads them in order."""

    extra: int
    # A turn i depends only on the positions from i + `behind` to i + `ahead`. That includes whether
    # the list has them.
    behind: int = 0
    ahead: int = -PADDING
    offsets: set[int] = field(default_factory=set)  # of the items that a turn reads
    counts_places: bool = False  # whether a turn uses its own number, so that a shift changes it
    summary: Summary | None = None


class _Irregular(Exception):
    """Raised where a loop does not have the form that is being tried."""


class LoopAnalysis:
    """The analysis of one outermost loop of a program. `stream` is None if it must run whole."""

    def __init__(self, steps: Sequence[Node], loop: int) -> None:
        self._steps, self.loop = steps, loop
        self.end = next(i for i, s in enumerate(steps) if s.op == "repeat" and s.args[0] == loop)
        carried = steps[self.end].args[1:]
        self.updates = dict(zip(carried[::2], carried[1::2], strict=True))
        self.result = steps[self.end + 1].args[0]
        self.position = functools.cache(self._position)
        self._has_state = functools.cache(self._uses_state)
        self.stream: Stream | None
        try:
            self.stream = self._stream()
        except _Irregular:
            self.stream = None

    @property
    def is_order_free(self) -> bool:
        """Whether the result does not depend on the order of the items."""
        stream = self.stream
        if not stream or not stream.summary or len(self.updates) > 1 or len(stream.offsets) > 1:
            return False
        update = stream.summary.updates[self.result]
        own = update.get(self.result)
        is_plain = len(update) == 1 or bool(own and own.op == "add" and not own.parts + own.steps)
        return is_plain and all(stream.extra >= -offset >= 0 for offset in stream.offsets)

    def _position(self, step: int) -> Position | None:
        op, args, data = self._steps[step]
        if step == self.loop or op == "length":
            return Position(step == self.loop, op == "length", 0)
        if op == "const":
            return Position(0, 0, data) if isinstance(data, float) and data % 1 == 0 else None
        parts = [part for arg in args if op == "sum" and (part := self.position(arg))]
        if op != "sum" or len(parts) < len(args):
            return None
        return Position(*np.dot(data, parts).tolist())

    def _stream(self) -> Stream:
        turns = self._steps[self.loop].args[0]
        op, args, _ = self._steps[turns]
        is_clamped = op == "max" and self.position(args[1]) == (0, 0, 0)
        count = self.position(args[0] if is_clamped else turns)
        if count is None or count[:2] != (0, 1):
            raise _Irregular
        stream = Stream(int(count.constant), ahead=-int(count.constant))
        self._scan(stream, [self._steps[state].args[0] for state in self.updates], is_turn=False)
        self._scan(stream, list(self.updates.values()), is_turn=True)
        stream.behind = min(stream.behind, stream.ahead)
        if max(-stream.behind, abs(stream.extra) + abs(stream.ahead)) >= PADDING - 1:
            raise _Irregular
        if not stream.counts_places and len(self.updates) <= _MOST_STATES:
            stream.summary = self._summary()
        return stream

    def _scan(self, stream: Stream, waiting: list[int], is_turn: bool) -> None:
        """Record in the stream how these steps depend on the list."""
        seen = set(self.updates)
        while waiting:
            if (step := waiting.pop()) in seen:
                continue
            seen.add(step)
            op, args, _ = self._steps[step]
            if op == "item":
                if not is_turn or (at := self.position(args[0])) is None or at[:2] != (1, 0):
                    raise _Irregular
                stream.offsets.add(offset := int(at.constant))
                stream.behind, stream.ahead = min(stream.behind, offset), max(stream.ahead, offset)
            elif op in ("length", "final"):
                raise _Irregular
            elif step == self.loop:
                stream.counts_places = True
            elif op not in _COMPARISONS or not self._tests_an_end(stream, op, *args):
                waiting += args

    def _tests_an_end(self, stream: Stream, op: str, left: int, right: int) -> bool:
        """Return whether a comparison only tells the first or the last few turns from the rest."""
        first, second = self.position(left), self.position(right)
        if first is None or second is None or abs(sign := first.counter - second.counter) != 1:
            return False
        length, constant = (sign * (first[i] - second[i]) for i in (1, 2))
        if length == -1 and constant < PADDING / 2 and -constant < PADDING / 2:
            stream.ahead = max(stream.ahead, int(constant))
            return True
        first_alike = int(-constant) + (op != ("lt" if sign > 0 else "le"))
        if length or first_alike >= PADDING / 2:
            return False
        stream.behind = min(stream.behind, -first_alike)
        return True

    def _uses_state(self, step: int) -> bool:
        is_inside = step > self.loop
        return step in self.updates or (
            is_inside and any(map(self._has_state, self._steps[step].args))
        )

    def _summary(self) -> Summary | None:
        for choice in itertools.product((1, -1), repeat=len(self.updates)):
            signs = dict(zip(self.updates, choice, strict=True))
            known: dict[tuple[int, int], MaxPlus] = {}
            try:
                updates = {
                    s: self._form(u, signs[s], signs, known) for s, u in self.updates.items()
                }
            except _Irregular:
                continue
            keys: list[int | None] = [self.result]
            for key in keys:
                keys += [
                    other
                    for other in (updates[key] if key is not None else ())
                    if other not in keys
                ]
            return Summary(signs, updates, keys)
        return None

    def _form(
        self, step: int, sign: int, signs: dict[int, int], known: dict[tuple[int, int], MaxPlus]
    ) -> MaxPlus:
        """Return `sign * step` as a maximum of terms `signs[state] * state + coefficient`."""
        if (step, sign) in known:
            return known[step, sign]
        op, args, data = self._steps[step]
        varying = [place for place, arg in enumerate(args) if self._has_state(arg)]
        form: MaxPlus
        if not self._has_state(step):
            form = {None: Coefficient("add", (), ((sign, step),))}
        elif step in signs and signs[step] == sign:
            form = {step: Coefficient("add")}
        elif op == "sum" and len(varying) == 1:
            rest = tuple((sign * data[i], arg) for i, arg in enumerate(args) if i != varying[0])
            inner = self._form(args[varying[0]], int(sign * data[varying[0]]), signs, known)
            form = {key: Coefficient("add", (part,), rest) for key, part in inner.items()}
        elif op == ("max" if sign > 0 else "min"):
            a, b = (self._form(arg, sign, signs, known) for arg in args)
            form = a | b | {key: Coefficient("max", (a[key], b[key])) for key in a if key in b}
        elif op == "select" and 0 not in varying:
            a, b = (self._form(arg, sign, signs, known) for arg in args[1:])
            form = {k: Coefficient("select", (a.get(k), b.get(k)), ((1, args[0]),)) for k in a | b}
        else:
            raise _Irregular
        known[step, sign] = form
        return form


def outermost_loops(steps: Sequence[Node]) -> dict[int, LoopAnalysis]:
    """Return the analysis of each loop that is not inside another, by its first step."""
    loops: dict[int, LoopAnalysis] = {}
    end = -1
    for index, step in enumerate(steps):
        if step.op == "loop" and index > end:
            loops[index] = LoopAnalysis(steps, index)
            end = loops[index].end
    return loops
