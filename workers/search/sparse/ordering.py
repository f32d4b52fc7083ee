"""An order of elimination with little fill: approximate minimum degree.

The method is that of Amestoy, Davis and Duff (1996). An eliminated unknown becomes an element,
which stands for the clique of its neighbours. Unknowns with the same neighbours merge into one of
greater weight. Here one list holds an unknown's elements and neighbours alike.
"""

from __future__ import annotations

import math

import numpy as np

from problems.jit.kernels import Indices, Int8s, Int32s, Ints, inline, kernel, signed
from problems.jit.structs import Struct
from workers.search.control import Control

# The kinds of vertex. The last two kinds are no longer in the graph.
_LIVE = 0  # an unknown that is not yet eliminated
_ELEMENT = 1  # an eliminated unknown
_ABSORBED = 2  # an element whose clique lies inside that of a later element
_MERGED = 3  # an unknown that another vertex now stands for, or a dense unknown
_SLICE = 20_000_000  # the number of list entries that are visited between two checks for a halt
# An unknown is dense if it has more than _DENSE * sqrt(size) neighbours. It is left out of the
# graph and ordered last, because its list would be scanned again for each neighbour.
_DENSE = 5.0
_NEVER_DENSE = 40  # a list of up to this many neighbours is cheap to scan at any size
_LIST_ROOM = 1.2  # the lists get this multiple of their first size, so that compaction is rare


class _Graph(Struct):
    """The quotient graph of a partly eliminated matrix."""

    lists: Indices  # the adjacency lists of all the vertices
    spare: Indices  # work space for compacting the lists
    used: int
    start: Ints
    length: Int32s
    kind: Int8s
    weight: Int32s  # the number of unknowns that each vertex stands for
    degree: Int32s  # a live unknown's approximate degree, or the weight of an element's clique
    head: Int32s  # for each degree, the first in a linked list of the live unknowns of that degree
    following: Int32s
    previous: Int32s
    lowest: int  # no live unknown has a lower degree
    left: int  # the weight that is not eliminated yet
    stamp: int
    mark: Ints
    # For an element, the weight of its clique outside the newest clique. For an unknown, its hash.
    outside: Int32s
    bucket: Int32s  # the first unknown with each hash
    parent: (
        Int32s  # the element that absorbed an element, or the vertex that an unknown merged with
    )
    history: Int32s  # elements and merged unknowns, each before its parent
    events: int  # the number of entries in `history`


def minimum_degree(size: int, rows: Indices, columns: Indices, control: Control) -> Ints:
    """Return the unknowns in their order of elimination. Raise `Halted` if the run is halted.

    `rows` and `columns` give each off-diagonal pair of the matrix once.
    """
    degree = np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size)
    dense = degree > max(_NEVER_DENSE, _DENSE * math.sqrt(size))
    room = int(_LIST_ROOM * degree.sum()) + 2 * size
    graph = _Graph(lists=np.empty(room, np.uint32), spare=np.empty(room, np.uint32))
    graph.start, graph.kind = np.cumsum(degree) - degree, np.where(dense, _MERGED, _LIVE)
    graph.used, graph.weight = degree.sum(), np.ones(size, np.int32)
    for name in ("length", "degree", "outside", "history"):
        setattr(graph, name, np.zeros(size, np.int32))
    graph.mark = np.zeros(size, np.int64)
    for name in ("head", "following", "previous", "bucket", "parent"):
        setattr(graph, name, np.full(size + 1, -1, np.int32))
    _fill(graph, rows, columns)
    while graph.left:
        control.check()
        _eliminate_some(graph)
    order = np.empty(size, np.int64)
    _postorder(graph, order)
    last = np.flatnonzero(dense)
    order[graph.events :] = last[np.argsort(degree[last], kind="stable")]
    return order


@kernel
def _fill(graph: _Graph, rows: Indices, columns: Indices) -> None:
    """Build the adjacency lists and the degree lists, leaving out the dense unknowns."""
    for k in range(len(rows)):
        i, j = rows[k], columns[k]
        if graph.kind[i] == _LIVE and graph.kind[j] == _LIVE:
            (
                graph.lists[graph.start[i] + graph.length[i]],
                graph.lists[graph.start[j] + graph.length[j]],
            ) = j, i
            graph.length[i] += 1
            graph.length[j] += 1
    for unknown in range(len(graph.kind)):
        if graph.kind[unknown] == _LIVE:
            graph.left += 1
            _enlist(graph, unknown, graph.length[unknown])


@inline
def _enlist(graph: _Graph, i: int, degree: int) -> None:
    """Insert unknown i into the list of the unknowns of this degree."""
    graph.degree[i], graph.previous[i], graph.following[i] = degree, -1, graph.head[degree]
    graph.previous[graph.head[degree]] = i  # an index of -1 writes to a spare last entry
    graph.head[degree], graph.lowest = i, min(graph.lowest, degree)


@inline
def _delist(graph: _Graph, i: int) -> None:
    """Remove unknown i from its degree list."""
    graph.previous[graph.following[i]] = graph.previous[i]
    if graph.previous[i] < 0:
        graph.head[graph.degree[i]] = graph.following[i]
    else:
        graph.following[graph.previous[i]] = graph.following[i]


@inline
def _list_of(graph: _Graph, i: int) -> slice:
    """Return the slice of `lists` that holds the adjacency list of vertex i."""
    return slice(graph.start[i], graph.start[i] + graph.length[i])


@inline
def _absorb(graph: _Graph, child: int, parent: int) -> None:
    """Remove `child`, an unknown or an element, from the graph. `parent` now stands for it."""
    if graph.kind[child] == _LIVE:
        graph.weight[parent] += graph.weight[child]
        graph.history[graph.events] = child
        graph.events += 1
    graph.kind[child], graph.parent[child] = (
        _MERGED if graph.kind[child] == _LIVE else _ABSORBED,
        parent,
    )


@kernel
def _eliminate_some(graph: _Graph) -> None:
    """Eliminate unknowns of least degree, until none is left or it is time to check for a halt."""
    visited = 0
    while graph.left and visited < _SLICE:
        while graph.head[graph.lowest] < 0:
            graph.lowest += 1
        pivot = graph.head[graph.lowest]
        _delist(graph, pivot)
        if graph.used + graph.left > len(graph.lists):
            _compact(graph)
        _form_clique(graph, pivot)
        visited += 50 + 8 * _prune_lists(graph, pivot)
        _merge_twins(graph, pivot)
        graph.left -= graph.weight[pivot]
        graph.history[graph.events] = pivot
        graph.events += 1
        clique = 0
        for i in graph.lists[_list_of(graph, pivot)]:
            clique += graph.weight[i] if graph.kind[i] == _LIVE else 0
        graph.degree[pivot] = clique
        for i in graph.lists[_list_of(graph, pivot)]:
            if graph.kind[i] == _LIVE:
                _enlist(
                    graph, signed(i), min(graph.degree[i] + clique, graph.left) - graph.weight[i]
                )


@inline
def _compact(graph: _Graph) -> None:
    """Move the lists that are still in use to the front of `lists`, to free the rest."""
    used = 0
    for i in range(len(graph.kind)):
        begin = used
        if graph.kind[i] < _ABSORBED:
            for entry in graph.lists[_list_of(graph, i)]:
                graph.spare[used] = entry
                used += 1
        graph.start[i] = begin
    for k in range(used):
        graph.lists[k] = graph.spare[k]
    graph.used = used


@inline
def _form_clique(graph: _Graph, pivot: int) -> None:
    """Eliminate the pivot, and store the clique of its neighbours as the pivot's list.

    In the quotient graph, such a stored clique is called an element. The new one holds the pivot's
    remaining neighbours and the members of the pivot's adjacent elements, which it replaces.
    """
    graph.stamp += 1
    begin, graph.kind[pivot] = graph.used, _ELEMENT
    for at in range(graph.start[pivot], graph.start[pivot] + graph.length[pivot]):
        other = signed(graph.lists[at])
        members = graph.lists[at : at + 1]
        if graph.kind[other] == _ELEMENT:
            members = graph.lists[_list_of(graph, other)]
            _absorb(graph, other, pivot)
        for i in members:
            if graph.kind[i] == _LIVE and graph.mark[i] != graph.stamp:
                graph.mark[i], graph.lists[graph.used] = graph.stamp, i
                graph.used += 1
                _delist(graph, signed(i))
    graph.start[pivot], graph.length[pivot] = begin, graph.used - begin


@inline
def _prune_lists(graph: _Graph, pivot: int) -> int:
    """Remove the entries that the pivot's clique covers from the lists of its members.

    Also bound each member's degree outside the clique, and hash its list for `_merge_twins`.
    Return the number of list entries that were visited.
    """
    visited = 0
    for i in graph.lists[_list_of(graph, pivot)]:
        visited += graph.length[i]
        for e in graph.lists[_list_of(graph, signed(i))]:
            if graph.kind[e] == _ELEMENT:
                if graph.mark[e] != graph.stamp:
                    graph.mark[e], graph.outside[e] = graph.stamp, graph.degree[e]
                graph.outside[e] -= graph.weight[i]
    for i in graph.lists[_list_of(graph, pivot)]:
        end, degree, total = graph.start[i], 0, 0
        for entry in graph.lists[_list_of(graph, signed(i))]:
            other = signed(entry)
            if graph.kind[other] >= _ABSORBED or other == pivot:
                continue
            if graph.kind[other] == _ELEMENT:
                if graph.outside[other] == 0:
                    _absorb(graph, other, pivot)
                    continue
                degree += graph.outside[other]
            elif graph.mark[other] == graph.stamp:
                continue
            else:
                degree += graph.weight[other]
            graph.lists[end] = other
            end, total = end + 1, total + other
        if degree == 0:
            _absorb(graph, signed(i), pivot)
            continue
        # There is room, since the pivot or an element that it absorbed was dropped from this list.
        graph.lists[end] = pivot
        graph.length[i], graph.degree[i] = end + 1 - graph.start[i], min(graph.degree[i], degree)
        graph.outside[i] = total % len(graph.kind)
        graph.following[i], graph.bucket[graph.outside[i]] = graph.bucket[graph.outside[i]], i
    return visited


@inline
def _merge_twins(graph: _Graph, pivot: int) -> None:
    """Merge the members of the pivot's clique that have identical adjacency lists."""
    for member in graph.lists[_list_of(graph, pivot)]:
        if graph.kind[member] != _LIVE:
            continue
        i, graph.bucket[graph.outside[member]] = graph.bucket[graph.outside[member]], -1
        while i >= 0 and graph.following[i] >= 0:
            if graph.kind[i] == _LIVE:
                graph.stamp += 1
                for other in graph.lists[_list_of(graph, i)]:
                    graph.mark[other] = graph.stamp
                j = graph.following[i]
                while j >= 0:
                    same = graph.kind[j] == _LIVE and graph.length[j] == graph.length[i]
                    for other in graph.lists[_list_of(graph, j)]:
                        same = same and graph.mark[other] == graph.stamp
                        if not same:
                            break
                    if same:
                        _absorb(graph, j, i)
                    j = graph.following[j]
            i = graph.following[i]


@kernel
def _postorder(graph: _Graph, order: Ints) -> None:
    """Write the unknowns into `order`, in a postorder of the tree that `parent` defines.

    Each subtree is contiguous, which keeps a factorisation within the processor's cache.
    A subtree ends with its root, and the unknowns that merged with the root come just before it.
    """
    size, free, own = graph.outside, graph.head, graph.bucket
    for i in range(len(size)):
        size[i] = 1
    for i in graph.history[: graph.events]:
        if graph.parent[i] >= 0:
            size[graph.parent[i]] += size[i]
    top = 0
    for k in range(graph.events - 1, -1, -1):
        i = graph.history[k]
        parent = graph.parent[i]
        if parent < 0:
            begin, top = top, top + size[i]
        elif graph.kind[i] == _ABSORBED:
            begin, free[parent] = free[parent], free[parent] + size[i]
        else:
            begin = own[parent] = own[parent] - size[i]
        free[i], own[i] = begin, begin + size[i] - 1
        order[own[i]] = i
