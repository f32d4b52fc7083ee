"""The kernel that cuts the body of a .nl file, text or binary, into items.

kind           index                 value
C L O          the segment's         an objective's sense; its expression's items follow
V J G          the segment's         how many pairs follow; then, for V, its expression's items
F S            a function's number   a word follows, and for S, pairs
X D K R B                            these open the segments x, d, k, r and b
p j g s x d    a pair's index        its value; `p` is of V, and the others of their capital
r b            a bound's code        the lower side, and in the next item the upper
w              a word's length       its offset
o f            opcode or function    the number of operands, which follow
v              the variable
n                                    the number
"""

from __future__ import annotations

import enum
import math

import numpy as np

from problems.formats.nl.opcodes import LISTED, OPCODES, PIECEWISE
from problems.jit.kernels import Bytes, Floats, Int32s, inline, kernel, routine, signed
from problems.jit.structs import Struct


class Fault(enum.IntEnum):
    SEGMENT, EXPRESSION, BOUND = 1, 2, 3  # `detail` is the letter that was found, or -1
    OPERATOR = 4  # `detail` is its code
    INTEGER = 5  # `detail` is where the field begins
    OPERANDS, REPEATED, MISSING, CUT, FULL = 6, 7, 8, 9, 10


_ARITY = np.array([OPCODES[code][0] if code in OPCODES else -1 for code in range(max(OPCODES) + 1)])
COMPLEMENTS = 5  # the code of a bound whose two items are a kind, and a variable from 1
_MAY_BE_EMPTY = (54, 59)  # a sum and a count
_NEWLINE, _SPACE, _HASH, _PLUS, _MINUS, _POINT, _ZERO = b"\n #+-.0"
_C, _F, _G, _J, _K, _L, _O, _S, _V = b"CFGJKLOSV"
_LOWER = 32  # added to a capital, it gives the small letter
_BOUNDS, _RANGES, _STARTS, _DUALS, _COLUMNS = b"brxdk"
_OPERATOR, _FUNCTION, _VARIABLE, _NUMBER, _SHORT, _LONG, _PAIR, _WORD = b"ofvnslpw"
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # those that are exact


class Scanner(Struct):
    data: Bytes
    at: int  # in a text, this is on the line that was read last
    binary: bool
    big_endian: bool
    variables: int
    constraints: int
    kind: Bytes
    index: Int32s
    value: Floats  # in a text file, NaN stands for a number that is in `spill`
    count: int
    spill: Bytes  # fields, with a space after each
    spilled: int
    fault: int  # the first `Fault`, or 0
    fault_at: int
    detail: int


@kernel
def scan(s: Scanner) -> None:
    has_bounds = has_ranges = False
    while not s.fault:
        letter = _letter(s)
        if letter < 0:
            return
        pairs, whole = 0, False
        if letter in (_C, _L, _O, _V, _J, _G):
            index = _integer(s)
            second = 0 if letter in (_C, _L) else _integer(s)
            pairs = 0 if letter == _O else max(second, 0)
            if letter == _V:
                _integer(s)
            _emit(s, letter, index, second if letter == _O else pairs)
        elif letter in (_F, _S):
            index, second = _integer(s), _integer(s)
            if letter == _F:
                _integer(s)
            else:
                pairs, whole = second, s.binary and not index & 4
            _emit(s, letter, index, 0)
            _word(s)
        elif letter in (_STARTS, _DUALS, _COLUMNS, _K):
            letter, pairs = letter & ~_LOWER, _integer(s)
            _emit(s, letter, 0, 0)
        elif letter in (_BOUNDS, _RANGES):
            count = s.variables if letter == _BOUNDS else s.constraints
            if count and (has_bounds if letter == _BOUNDS else has_ranges):
                _fail(s, Fault.REPEATED, 0)
            has_bounds, has_ranges = (
                has_bounds or letter == _BOUNDS,
                has_ranges or letter == _RANGES,
            )
            _intervals(s, letter, count)
        else:
            _fail(s, Fault.SEGMENT, letter)
        while pairs > 0 and not s.fault:
            _next_line(s)
            index, pairs = _integer(s), pairs - 1
            if letter != _K:
                kind = _PAIR if letter == _V else letter + _LOWER
                _emit(s, kind, index, _integer(s) if whole else _real(s))
        if letter in (_C, _L, _O, _V):
            _expression(s)


@inline
def _intervals(s: Scanner, letter: int, count: int) -> None:
    _emit(s, letter - _LOWER, 0, 0)
    for _ in range(count):
        code = _letter(s) - _ZERO
        if not 0 <= code <= 4 + (letter == _RANGES):
            _fail(s, Fault.BOUND, code + _ZERO)
        if s.fault:
            return
        if code == COMPLEMENTS:
            _emit(s, letter, code, _integer(s))
            _emit(s, letter, code, _integer(s))
            continue
        _emit(s, letter, code, _real(s) if code % 2 == 0 else -math.inf)
        _emit(s, letter, code, _real(s) if code <= 1 else math.inf)


@inline
def _expression(s: Scanner) -> None:
    wanted = 1
    while wanted and not s.fault:
        letter, wanted = _letter(s), wanted - 1
        if letter == _NUMBER or (letter in (_SHORT, _LONG) and not s.binary):
            _emit(s, _NUMBER, 0, _real(s))
        elif letter in (_SHORT, _LONG):
            _emit(s, _NUMBER, 0, _bytes(s, 2 if letter == _SHORT else 4))
        elif letter in (_VARIABLE, _OPERATOR, _FUNCTION):
            index = _integer(s)
            arity = _integer(s) if letter == _FUNCTION else 0
            if letter == _OPERATOR:
                arity = _ARITY[index] if 0 <= index < len(_ARITY) else -1
                if arity < 0:
                    _fail(s, Fault.OPERATOR, index)
                elif arity == LISTED:
                    _next_line(s)
                    arity = _integer(s) * (2 if index == PIECEWISE else 1)
            if arity < (letter == _OPERATOR and index not in _MAY_BE_EMPTY):
                _fail(s, Fault.OPERANDS, 0)
            _emit(s, letter, index, arity)
            wanted += arity
        else:
            _fail(s, Fault.EXPRESSION, letter)


@inline
def _emit(s: Scanner, kind: int, index: int, value: float) -> None:
    _store(s, signed(kind), signed(index), float(value))  # one compilation for all literals


@routine
def _store(s: Scanner, kind: int, index: int, value: float) -> None:
    if s.count == len(s.kind):
        _fail(s, Fault.FULL, 0)
    else:
        s.kind[s.count], s.index[s.count], s.value[s.count] = kind, index, value
        s.count += 1


@inline
def _fail(s: Scanner, fault: Fault, detail: int) -> None:
    if not s.fault:
        s.fault, s.fault_at, s.detail = fault.value, s.at, detail


@inline
def _is_space(byte: int) -> bool:
    return byte == _SPACE or 9 <= byte <= 13


@routine
def _next_line(s: Scanner) -> None:
    """To the first field of the next line that has one."""
    data, at = s.data, s.at
    while at < len(data) and not s.binary:
        while at < len(data) and data[at] != _NEWLINE:
            at += 1
        while at < len(data) and _is_space(data[at]):
            at += 1
        if at < len(data) and data[at] != _HASH:
            break
    s.at = at


@routine
def _letter(s: Scanner) -> int:
    """The character that opens the next segment, token or bound; -1 at the end."""
    _next_line(s)
    if s.at == len(s.data):
        return -1
    s.at += 1
    return signed(s.data[s.at - 1])


@routine
def _field(s: Scanner) -> int:
    """Pass the next field of this line. Returns where it begins."""
    data, at = s.data, s.at
    while at < len(data) and data[at] != _NEWLINE and _is_space(data[at]):
        at += 1
    start = at
    while at < len(data) and data[at] != _HASH and not _is_space(data[at]):
        at += 1
    s.at = at
    if at == start:
        _fail(s, Fault.MISSING, 0)
    return start


@inline
def _bytes(s: Scanner, size: int) -> int:
    """A signed integer of a binary file."""
    if s.at + size > len(s.data):
        _fail(s, Fault.CUT, 0)
        return 0
    bits = 0
    for place in range(size):
        bits = bits << 8 | signed(s.data[s.at + (place if s.big_endian else size - 1 - place)])
    s.at += size
    return bits << (64 - 8 * size) >> (64 - 8 * size)


@routine
def _integer(s: Scanner) -> int:
    if s.binary:
        return _bytes(s, signed(4))
    start, number = _field(s), 0
    if start == s.at:
        return 0
    first = start + (s.data[start] in (_PLUS, _MINUS) and s.at > start + 1)
    for at in range(first, s.at):
        digit = signed(s.data[at]) - _ZERO
        number = 10 * number + digit
        if not 0 <= digit <= 9 or number >= 2**31:
            _fail(s, Fault.INTEGER, start)
            return 0
    return -number if s.data[start] == _MINUS else number


@routine
def _real(s: Scanner) -> float:
    """Exact where the digits and the power of ten are (Clinger 1990). Others are left to Python."""
    if s.binary:
        return float(np.int64(_bytes(s, signed(8))).view(np.float64))
    start = _field(s)
    data, end = s.data, s.at
    if start == end:
        return 0.0
    at, digits, count, point = start + (data[start] == _MINUS), 0, 0, -1
    while at < end and digits < 2**53:
        if _ZERO <= data[at] <= _ZERO + 9:
            digits, count = 10 * digits + signed(data[at]) - _ZERO, count + 1
        elif data[at] == _POINT and point < 0:
            point = count
        else:
            break
        at += 1
    decimals = count - point if point >= 0 else 0
    if at == end and count and digits < 2**53 and decimals < len(_POWERS_OF_TEN):
        return (-1.0 if data[start] == _MINUS else 1.0) * digits / _POWERS_OF_TEN[decimals]
    for at in range(start, end):
        s.spill[s.spilled + at - start] = data[at]
    s.spilled += end - start + 1
    s.spill[s.spilled - 1] = _SPACE
    return math.nan


@inline
def _word(s: Scanner) -> None:
    if s.binary:
        length = _integer(s)
        if not 0 <= length <= len(s.data) - s.at:
            _fail(s, Fault.CUT, 0)
            length = 0
        s.at += length
    else:
        length = -_field(s) + s.at
    _emit(s, _WORD, length, s.at - length)
