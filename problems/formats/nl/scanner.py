"""The kernel that splits the body of a .nl file, text or binary, into items.

Each item has a kind, which is a letter, an integer index and a real value. An item with a capital
letter opens a segment. A pair is a line of a segment that holds an index and a number.

kind         index                  value                notes
C L O        the segment's index    for O, the sense     the expression's items follow
V J G        the segment's index    the number of pairs  the pairs follow, then V's expression
F S          function, suffix kind                       a word follows, and for S, pairs
X D K R B                                                these open the segments x, d, k, r and b
p j g s x d  the pair's index       the pair's number    a pair of V, J, G, S, X or D respectively
r b          the bound's code       the lower bound      the next item holds the upper bound
w            the word's length      the word's offset    the name of a function or a suffix
o f          opcode, function       the operand count    the operands follow
v            the variable's index
n                                   the number
"""

from __future__ import annotations

import enum
import math

import numpy as np

from problems.formats.nl.opcodes import LISTED, OPCODES, PIECEWISE
from problems.jit.kernels import Bytes, Floats, Int32s, inline, kernel, routine, signed
from problems.jit.structs import Struct


class Fault(enum.IntEnum):
    """The reasons why a scan can fail. Some have further information in `Scanner.detail`."""

    SEGMENT, EXPRESSION, BOUND = 1, 2, 3  # `detail` is the letter that was found, or -1
    OPERATOR = 4  # `detail` is the unsupported opcode
    INTEGER = 5  # `detail` is where the field begins
    OPERANDS, REPEATED, MISSING, CUT, FULL = 6, 7, 8, 9, 10


_ARITY = np.array([OPCODES[code][0] if code in OPCODES else -1 for code in range(max(OPCODES) + 1)])
# The bound code of a complementarity. Its two items hold its kind and its variable, which is
# numbered from 1.
COMPLEMENTS = 5
_MAY_BE_EMPTY = (54, 59)  # a sum and a count
_NEWLINE, _SPACE, _HASH, _PLUS, _MINUS, _POINT, _ZERO = b"\n #+-.0"
_C, _F, _G, _J, _K, _L, _O, _S, _V = b"CFGJKLOSV"
_LOWER = 32  # added to a capital, it gives the small letter
_BOUNDS, _RANGES, _STARTS, _DUALS, _COLUMNS = b"brxdk"
_OPERATOR, _FUNCTION, _VARIABLE, _NUMBER, _SHORT, _LONG, _PAIR, _WORD = b"ofvnslpw"
# The powers of ten that a float holds exactly.
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])


class Scanner(Struct):
    """The state of a scan: the file, the position in it, the items so far and the first fault."""

    data: Bytes
    at: int  # the offset into `data`; in a text file, it is on the line that was read last
    binary: bool
    big_endian: bool
    variables: int
    constraints: int
    kind: Bytes
    index: Int32s
    value: Floats  # in a text file, NaN stands for a number that is in `spill`
    count: int
    spill: Bytes  # the text of numbers that Python must convert, with a space after each
    spilled: int
    fault: int  # the first `Fault`, or 0
    fault_at: int
    detail: int


@kernel
def scan(scanner: Scanner) -> None:
    """Read all segments of the body into the scanner's arrays. Stop at the first fault."""
    has_bounds = has_ranges = False
    while not scanner.fault:
        letter = _letter(scanner)
        if letter < 0:
            return
        pairs, integer = 0, False
        if letter in (_C, _L, _O, _V, _J, _G):
            index = _integer(scanner)
            second = 0 if letter in (_C, _L) else _integer(scanner)
            pairs = 0 if letter == _O else max(second, 0)
            if letter == _V:
                _integer(scanner)
            _emit(scanner, letter, index, second if letter == _O else pairs)
        elif letter in (_F, _S):
            index, second = _integer(scanner), _integer(scanner)
            if letter == _F:
                _integer(scanner)
            else:
                pairs, integer = second, scanner.binary and not index & 4
            _emit(scanner, letter, index, 0)
            _word(scanner)
        elif letter in (_STARTS, _DUALS, _COLUMNS, _K):
            letter, pairs = letter & ~_LOWER, _integer(scanner)
            _emit(scanner, letter, 0, 0)
        elif letter in (_BOUNDS, _RANGES):
            count = scanner.variables if letter == _BOUNDS else scanner.constraints
            if count and (has_bounds if letter == _BOUNDS else has_ranges):
                _fail(scanner, Fault.REPEATED, 0)
            has_bounds, has_ranges = (
                has_bounds or letter == _BOUNDS,
                has_ranges or letter == _RANGES,
            )
            _intervals(scanner, letter, count)
        else:
            _fail(scanner, Fault.SEGMENT, letter)
        while pairs > 0 and not scanner.fault:
            _next_line(scanner)
            index, pairs = _integer(scanner), pairs - 1
            if letter != _K:
                kind = _PAIR if letter == _V else letter + _LOWER
                _emit(scanner, kind, index, _integer(scanner) if integer else _real(scanner))
        if letter in (_C, _L, _O, _V):
            _expression(scanner)


@inline
def _intervals(scanner: Scanner, letter: int, count: int) -> None:
    """Read the bounds of `count` variables (segment `b`) or constraints (segment `r`).

    Two items are stored for each: its lower and its upper bound. An equality has its value in the
    first item only. A complementarity has its kind and its variable instead.
    """
    _emit(scanner, letter - _LOWER, 0, 0)
    for _ in range(count):
        code = _letter(scanner) - _ZERO
        if not 0 <= code <= 4 + (letter == _RANGES):
            _fail(scanner, Fault.BOUND, code + _ZERO)
        if scanner.fault:
            return
        if code == COMPLEMENTS:
            _emit(scanner, letter, code, _integer(scanner))
            _emit(scanner, letter, code, _integer(scanner))
            continue
        _emit(scanner, letter, code, _real(scanner) if code % 2 == 0 else -math.inf)
        _emit(scanner, letter, code, _real(scanner) if code <= 1 else math.inf)


@inline
def _expression(scanner: Scanner) -> None:
    """Read one expression in prefix notation, and store an item for each token."""
    wanted = 1
    while wanted and not scanner.fault:
        letter, wanted = _letter(scanner), wanted - 1
        if letter == _NUMBER or (letter in (_SHORT, _LONG) and not scanner.binary):
            _emit(scanner, _NUMBER, 0, _real(scanner))
        elif letter in (_SHORT, _LONG):
            _emit(scanner, _NUMBER, 0, _bytes(scanner, 2 if letter == _SHORT else 4))
        elif letter in (_VARIABLE, _OPERATOR, _FUNCTION):
            index = _integer(scanner)
            arity = _integer(scanner) if letter == _FUNCTION else 0
            if letter == _OPERATOR:
                arity = _ARITY[index] if 0 <= index < len(_ARITY) else -1
                if arity < 0:
                    _fail(scanner, Fault.OPERATOR, index)
                elif arity == LISTED:
                    _next_line(scanner)
                    arity = _integer(scanner) * (2 if index == PIECEWISE else 1)
            if arity < (letter == _OPERATOR and index not in _MAY_BE_EMPTY):
                _fail(scanner, Fault.OPERANDS, 0)
            _emit(scanner, letter, index, arity)
            wanted += arity
        else:
            _fail(scanner, Fault.EXPRESSION, letter)


@inline
def _emit(scanner: Scanner, kind: int, index: int, value: float) -> None:
    """Append one scanned piece of the file to the scanner's arrays `kind`, `index` and `value`."""
    # With these casts, numba compiles `_store` once, and not once for each literal argument.
    _store(scanner, signed(kind), signed(index), float(value))


@routine
def _store(scanner: Scanner, kind: int, index: int, value: float) -> None:
    if scanner.count == len(scanner.kind):
        _fail(scanner, Fault.FULL, 0)
    else:
        item = scanner.count
        scanner.kind[item], scanner.index[item], scanner.value[item] = kind, index, value
        scanner.count += 1


@inline
def _fail(scanner: Scanner, fault: Fault, detail: int) -> None:
    if not scanner.fault:
        scanner.fault, scanner.fault_at, scanner.detail = fault.value, scanner.at, detail


@inline
def _is_space(byte: int) -> bool:
    return byte == _SPACE or 9 <= byte <= 13


@routine
def _next_line(scanner: Scanner) -> None:
    """Move to the first field of the next line that has one. In a binary file, do not move."""
    data, at = scanner.data, scanner.at
    while at < len(data) and not scanner.binary:
        while at < len(data) and data[at] != _NEWLINE:
            at += 1
        while at < len(data) and _is_space(data[at]):
            at += 1
        if at < len(data) and data[at] != _HASH:
            break
    scanner.at = at


@routine
def _letter(scanner: Scanner) -> int:
    """Read and return the character that opens a segment, token or bound, or -1 at the end."""
    _next_line(scanner)
    if scanner.at == len(scanner.data):
        return -1
    scanner.at += 1
    return signed(scanner.data[scanner.at - 1])


@routine
def _field(scanner: Scanner) -> int:
    """Move past the next field of this line, and return the offset at which the field begins."""
    data, at = scanner.data, scanner.at
    while at < len(data) and data[at] != _NEWLINE and _is_space(data[at]):
        at += 1
    start = at
    while at < len(data) and data[at] != _HASH and not _is_space(data[at]):
        at += 1
    scanner.at = at
    if at == start:
        _fail(scanner, Fault.MISSING, 0)
    return start


@inline
def _bytes(scanner: Scanner, size: int) -> int:
    """Read and return a signed integer of `size` bytes from a binary file."""
    if scanner.at + size > len(scanner.data):
        _fail(scanner, Fault.CUT, 0)
        return 0
    bits = 0
    for place in range(size):
        bits = bits << 8 | signed(
            scanner.data[scanner.at + (place if scanner.big_endian else size - 1 - place)]
        )
    scanner.at += size
    return bits << (64 - 8 * size) >> (64 - 8 * size)


@routine
def _integer(scanner: Scanner) -> int:
    if scanner.binary:
        return _bytes(scanner, signed(4))
    start, number = _field(scanner), 0
    if start == scanner.at:
        return 0
    first = start + (scanner.data[start] in (_PLUS, _MINUS) and scanner.at > start + 1)
    for at in range(first, scanner.at):
        digit = signed(scanner.data[at]) - _ZERO
        number = 10 * number + digit
        if not 0 <= digit <= 9 or number >= 2**31:
            _fail(scanner, Fault.INTEGER, start)
            return 0
    return -number if scanner.data[start] == _MINUS else number


@routine
def _real(scanner: Scanner) -> float:
    """Read and return a real number.

    Text is converted here only if its digits and its power of ten are both exact floats, so that
    one division rounds correctly (Clinger 1990). Any other field is copied to `spill` for Python to
    convert, and NaN is returned.
    """
    if scanner.binary:
        return float(np.int64(_bytes(scanner, signed(8))).view(np.float64))
    start = _field(scanner)
    data, end = scanner.data, scanner.at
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
        scanner.spill[scanner.spilled + at - start] = data[at]
    scanner.spilled += end - start + 1
    scanner.spill[scanner.spilled - 1] = _SPACE
    return math.nan


@inline
def _word(scanner: Scanner) -> None:
    """Read a name, and store its length and offset as an item."""
    if scanner.binary:
        length = _integer(scanner)
        if not 0 <= length <= len(scanner.data) - scanner.at:
            _fail(scanner, Fault.CUT, 0)
            length = 0
        scanner.at += length
    else:
        length = -_field(scanner) + scanner.at
    _emit(scanner, _WORD, length, scanner.at - length)
