"""Sparse LDL' of a symmetric matrix, in a fixed order, on any subset of its unknowns.

It is left-looking, by supernodes: runs of columns with one pattern (Ng and Peyton 1993). There is
no pivoting, so the caller regularises both diagonal blocks and refines its solutions (Vanderbei
1995). SciPy's factorisations cannot be called from a kernel or halted, and hide the pivots' signs.
"""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import (
    Floats,
    Indices,
    Int32s,
    Ints,
    inline,
    kernel,
    routine,
    signed,
    unsigned,
)
from problems.jit.structs import Struct
from workers.search.control import Control, halted
from workers.search.sparse.ordering import minimum_degree

_WIDEST = 32  # a supernode with at most this many columns stays in cache while it updates others
_MOST_ENTRIES = 250_000_000  # a factor with this many entries takes 2 GB


class TooDense(Exception):
    """The factor would not fit in memory."""


class Factor(Struct):
    """A sparse symmetric matrix and its LDL' factorisation.

    Call `choose` to select the unknowns, then `factorise`, then `solve`. The caller's vectors are
    indexed by unknown. Internally, the chosen unknowns are numbered in their order of elimination.
    """

    entries: Floats  # the caller's array, from which off-diagonal values are read
    order: Indices  # all the unknowns, in their order of elimination
    # The upper triangle of the full matrix, with its columns in `order`:
    all_start: Indices
    all_row: Indices
    all_source: Indices  # the index of each value in `entries`
    # The chosen unknowns, and their upper triangle:
    size: int  # the number of chosen unknowns
    chosen: Indices
    place: Int32s  # each unknown's index in `chosen`, or -1
    start: Indices
    row: Indices
    source: Indices
    target: Indices  # the index of each entry in `factor`
    # The factor:
    parent: Int32s  # the elimination tree
    leader: Indices  # the first column of each column's supernode
    width: Indices  # the number of columns in a supernode, stored at its leader
    column: Ints  # where each column begins in `factor`; its first entry is the pivot
    pattern: Indices  # where each column's row indices begin in `below`
    below: Indices
    factor: Floats
    # Work space:
    mark: Int32s
    cursor: Indices  # for a supernode, its first row whose column it has not yet updated
    waiting: (
        Int32s  # for a supernode, the first of those that must update it; `mark` links the rest
    )
    position: Indices  # each row's offset in the supernode that is being computed
    work: Floats
    effort: int  # the estimated effort of one factorisation

    def __init__(
        self,
        size: int,
        pairs: tuple[Indices, Indices],
        sources: Indices,
        entries: Floats,
        control: Control,
    ) -> None:
        """Order the unknowns and allocate the factor. Raise `TooDense` if it would be too large.

        `pairs` gives the row and column of each off-diagonal pair once, and `sources` gives the
        index of its value in `entries`.
        """
        super().__init__(entries=entries, order=minimum_degree(size, *pairs, control))
        for name in ("all_row", "all_source", "row", "source", "target"):
            setattr(self, name, np.empty(len(sources), np.uint32))
        for name in ("all_start", "chosen", "start", "leader", "width", "pattern", "cursor"):
            setattr(self, name, np.zeros(size + 2, np.uint32))
        for name in ("place", "parent", "mark", "waiting"):
            setattr(self, name, np.zeros(size + 1, np.int32))
        self.column = np.zeros(size + 1, np.int64)
        self.position, self.work = np.zeros(size, np.uint32), np.zeros(size)
        _permute(self, *pairs, sources)
        _count(self, np.ones(size, np.int64))
        if self.column[self.size] > _MOST_ENTRIES:
            raise TooDense
        # No subset has more entries. Unused pages of `below` are never touched.
        self.below = np.empty(self.column[size], np.uint32)
        self.factor = np.empty(self.column[size])


@kernel
def _permute(ldl: Factor, rows: Indices, columns: Indices, sources: Indices) -> None:
    """Store the upper triangle of the full matrix by columns, in the order of elimination."""
    for k in range(len(ldl.order)):
        ldl.place[ldl.order[k]] = k
    for k in range(len(rows)):
        ldl.all_start[max(ldl.place[rows[k]], ldl.place[columns[k]]) + 2] += 1
    for k in range(len(ldl.order)):
        ldl.all_start[k + 2] += ldl.all_start[k + 1]
    for k in range(len(rows)):
        i, j = ldl.place[rows[k]], ldl.place[columns[k]]
        at = ldl.all_start[max(i, j) + 1]
        ldl.all_row[at], ldl.all_source[at] = ldl.order[min(i, j)], sources[k]
        ldl.all_start[max(i, j) + 1] += 1


@kernel
def _count(ldl: Factor, wanted: Ints) -> None:
    """Compute the elimination tree and the factor's column lengths for the wanted unknowns.

    Counting stops early once the factor is known to be too large.
    """
    size, count, total, lengths = 0, 0, 0, ldl.cursor
    for k in range(len(ldl.order)):
        unknown = ldl.order[k]
        ldl.place[unknown] = size if wanted[unknown] else -1
        if not wanted[unknown] or total > _MOST_ENTRIES:
            continue
        ldl.chosen[size], ldl.parent[size], ldl.mark[size], lengths[size] = unknown, -1, size, 1
        for entry in range(ldl.all_start[k], ldl.all_start[k + 1]):
            i = ldl.place[ldl.all_row[entry]]
            if i < 0:
                continue
            ldl.row[count], ldl.source[count] = i, ldl.all_source[entry]
            count += 1
            while ldl.mark[i] != size:
                if ldl.parent[i] < 0:
                    ldl.parent[i] = size
                lengths[i] += 1
                total += 1
                ldl.mark[i] = size
                i = ldl.parent[i]
        size += 1
        ldl.start[size] = count
    ldl.size = size
    for k in range(size):
        ldl.column[k + 1] = ldl.column[k] + lengths[k]


@kernel
def choose(ldl: Factor, wanted: Ints) -> None:
    """Keep the wanted unknowns, and find the pattern of their factor."""
    _count(ldl, wanted)
    leader, used, ldl.effort = 0, 0, 0
    for k in range(ldl.size):
        length = ldl.column[k + 1] - ldl.column[k]
        continues = (
            k > 0 and ldl.parent[k - 1] == k and ldl.column[k] - ldl.column[k - 1] == length + 1
        )
        if not continues or k - leader == _WIDEST:
            leader, ldl.pattern[k], ldl.cursor[k], ldl.mark[k] = k, used, 0, -1
            used += length
            ldl.effort += length * length // 3
        ldl.leader[k], ldl.width[leader] = leader, k - leader + 1
        ldl.pattern[k] = ldl.pattern[leader] + k - leader
        ldl.effort += 15 + length * (length + 80) // 12
    for k in range(ldl.size):
        _add_row(ldl, signed(ldl.leader[k]), k)
        for entry in range(ldl.start[k], ldl.start[k + 1]):
            j = signed(ldl.row[entry])
            own = node = signed(ldl.leader[j])
            while ldl.mark[node] != k:
                _add_row(ldl, node, k)
                node = signed(ldl.leader[ldl.parent[node + ldl.width[node] - 1]])
            ldl.target[entry] = ldl.column[j] + ldl.cursor[own] - 1 - (j - own)


@inline
def _add_row(ldl: Factor, leader: int, row: int) -> None:
    ldl.below[ldl.pattern[leader] + ldl.cursor[leader]], ldl.mark[leader] = row, row
    ldl.cursor[leader] += 1


@kernel
def factorise(ldl: Factor, diagonal: Floats, negatives: int, control: Control) -> bool:
    """Factorise the matrix with this diagonal. Return whether exactly `negatives` pivots are < 0.

    Return False at once if too many pivots are negative, if a pivot is zero or not finite, or if
    the run is halted.
    """
    factor, column = ldl.factor, ldl.column
    for entry in range(column[ldl.size]):
        factor[entry] = 0.0
    for entry in range(ldl.start[ldl.size]):
        factor[ldl.target[entry]] = ldl.entries[ldl.source[entry]]
    for k in range(ldl.size):
        factor[column[k]], ldl.waiting[k] = diagonal[ldl.chosen[k]], -1
    first, negative = 0, 0
    while first < ldl.size:
        width, height = signed(ldl.width[first]), column[first + 1] - column[first]
        for r in range(height):
            ldl.position[ldl.below[ldl.pattern[first] + r]] = r
        source = ldl.waiting[first]
        while source >= 0:
            following = ldl.mark[source]
            _update(ldl, source, first, first + width)
            source = following
        for k in range(first, first + width):
            begin, end = unsigned(column[k]), unsigned(column[k + 1])
            if k > first:
                _subtract_columns(ldl, first, k, k - first, factor[begin:end])
            pivot = factor[begin]
            negative += pivot < 0
            if negative > negatives or not 0 < abs(pivot) < math.inf:
                return False
            inverse = 1 / pivot
            for entry in range(begin + unsigned(1), end):
                factor[entry] *= inverse
        _queue(ldl, first, width, height)
        first += width
        if halted(control):
            return False
    return negative == negatives


@inline
def _queue(ldl: Factor, source: int, row: int, height: int) -> None:
    """Add supernode `source` to the waiting list of the supernode that it must update next."""
    if row < height:
        leader = ldl.leader[ldl.below[ldl.pattern[source] + row]]
        ldl.cursor[source], ldl.mark[source], ldl.waiting[leader] = row, ldl.waiting[leader], source


@inline
def _update(ldl: Factor, source: int, first: int, end: int) -> None:
    """Subtract the finished supernode `source`'s contribution from the columns `first` to `end`."""
    factor, position, begin = ldl.factor, ldl.position, ldl.column[source]
    width, height = signed(ldl.width[source]), ldl.column[source + 1] - begin
    rows, top = (
        ldl.below[ldl.pattern[source] : ldl.pattern[source] + height],
        signed(ldl.cursor[source]),
    )
    while top < height and rows[top] < end:
        base = unsigned(ldl.column[rows[top]] - (rows[top] - first))
        if width == 1:
            scale = factor[begin + top] * factor[begin]
            for r in range(unsigned(top), unsigned(height)):
                factor[base + position[rows[r]]] -= scale * factor[unsigned(begin) + r]
        else:
            share = ldl.work[: height - top]
            for i in range(len(share)):
                share[i] = 0.0
            _subtract_columns(ldl, source, source + width, top, share)
            for r in range(unsigned(len(share))):
                factor[base + position[rows[unsigned(top) + r]]] += share[r]
        top += 1
    _queue(ldl, source, top, height)


@routine
def _subtract_columns(ldl: Factor, first: int, end: int, top: int, total: Floats) -> None:
    """Subtract L[top:] D L[top]' from `total`, using a supernode's columns `first` to `end`.

    Four columns are handled at a time, which reduces memory traffic.
    """
    factor, k = ldl.factor, first
    while k + 4 <= end:
        a, wa = _column_from(ldl, k, top - (k - first))
        b, wb = _column_from(ldl, k + 1, top - (k + 1 - first))
        c, wc = _column_from(ldl, k + 2, top - (k + 2 - first))
        d, wd = _column_from(ldl, k + 3, top - (k + 3 - first))
        for r in range(unsigned(len(total))):
            total[r] -= (
                wa * factor[a + r] + wb * factor[b + r] + (wc * factor[c + r] + wd * factor[d + r])
            )
        k += 4
    while k < end:
        a, wa = _column_from(ldl, k, top - (k - first))
        for r in range(unsigned(len(total))):
            total[r] -= wa * factor[a + r]
        k += 1


@inline
def _column_from(ldl: Factor, k: int, offset: int) -> tuple[int, float]:
    """Return the index in `factor` of an entry of column k, and that entry times the pivot."""
    begin = unsigned(ldl.column[k])
    return begin + unsigned(offset), ldl.factor[begin + unsigned(offset)] * ldl.factor[begin]


@kernel
def solve(ldl: Factor, vector: Floats) -> None:
    """Solve the factorised system, overwriting the right-hand side `vector` with the solution."""
    work, factor, below = ldl.work, ldl.factor, ldl.below
    for k in range(ldl.size):
        work[k] = vector[ldl.chosen[k]]
    for k in range(ldl.size):
        value, begin, rows = work[k], unsigned(ldl.column[k]), unsigned(ldl.pattern[k])
        for r in range(unsigned(1), unsigned(ldl.column[k + 1]) - begin):
            work[below[rows + r]] -= factor[begin + r] * value
    for back in range(ldl.size):
        k = unsigned(ldl.size - 1 - back)
        begin, rows = unsigned(ldl.column[k]), unsigned(ldl.pattern[k])
        value = work[k] / factor[begin]
        for r in range(unsigned(1), unsigned(ldl.column[k + unsigned(1)]) - begin):
            value -= factor[begin + r] * work[below[rows + r]]
        work[k] = vector[ldl.chosen[k]] = value


@inline
def subtract_product(ldl: Factor, diagonal: Floats, vector: Floats, total: Floats) -> None:
    """Subtract matrix @ vector from `total`, where the matrix has the given diagonal."""
    for k in range(ldl.size):
        own = ldl.chosen[k]
        here, found = vector[own], diagonal[own] * vector[own]
        for entry in range(ldl.start[k], ldl.start[k + 1]):
            other, value = ldl.chosen[ldl.row[entry]], ldl.entries[ldl.source[entry]]
            found += value * vector[other]
            total[other] -= value * here
        total[own] -= found
