"""Keeps a graph's values, and the penalised cost that follows from them, up to date."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from problems.evaluation.check import node_value
from problems.evaluation.compounds import Interpreter
from problems.expressions.codes import VAR
from problems.expressions.graph import Flags, Graph
from problems.expressions.nodes import Nodes, nodes_of
from problems.jit.grouping import grouped
from problems.jit.kernels import Bytes, Floats, Int32s, Ints, inline, kernel, routine, signed
from problems.jit.structs import Struct

# A multiplier stays between these multiples of its first value, so that sums keep their digits.
LEAST_MULTIPLIER, MOST_MULTIPLIER = 1e-7, 1e4
_RISE = 1.15  # the factor by which the multiplier of a violated row rises in one update
_FALL = 0.98  # the factor for a row that holds; it is near 1, since most rows hold at any time


class Root(NamedTuple):
    """A node that counts: as a term of the cost, as a row, or only in that it must be defined."""

    node: int
    cost: float = 0.0  # its weight in the cost
    guide: float = 0.0  # its weight in the cost that the search follows, which may have tie-breaks
    lower: float = -math.inf
    upper: float = math.inf


class Totals(Struct):
    """The sums over all roots."""

    cost: float
    guide: float
    penalty: float  # the rows' violations, each times its multiplier
    excess: float  # the violations of the rows
    violated: int  # the rows that are violated by more than the tolerance
    undefined: int


class Network(Struct):
    """A graph whose nodes are computed again only where an operand has changed."""

    graph: Nodes
    interpreter: Interpreter
    values: Floats
    is_computed: Bytes  # false for a variable, and for a node that the search sets or ignores
    first_user: Int32s  # a node's users are users[first_user[node] : first_user[node + 1]]
    users: Int32s
    stale: Ints  # one bit for each node that must be computed again
    first_stale: int  # no word of `stale` before this one, or from `last_stale` on, has a bit
    last_stale: int
    # The roots, ordered by their nodes:
    first_root: Int32s
    node: Int32s
    cost: Floats
    guide: Floats
    lower: Floats
    upper: Floats
    multipliers: Floats
    base_multiplier: float
    root_tolerance: Floats
    totals: Totals
    # What `undo` restores:
    saved: Totals
    changed: Int32s
    earlier: Floats
    changes: int

    def __init__(
        self, graph: Graph, roots: Sequence[Root], is_computed: Flags, tolerance: float
    ) -> None:
        is_computed = is_computed & (graph.code != VAR)
        owner = np.repeat(np.arange(len(graph)), np.diff(graph.first))
        edges = is_computed[owner]
        first_user, order = grouped(graph.operand[edges], len(graph))
        table = np.array(sorted(roots), float).reshape(-1, len(Root._fields))
        super().__init__(
            graph=nodes_of(graph),
            interpreter=Interpreter(graph),
            values=np.zeros(len(graph)),
            is_computed=is_computed,
            first_user=first_user,
            users=owner[edges][order],
            stale=np.zeros(len(graph) // 64 + 1),
            first_root=np.searchsorted(table[:, 0], np.arange(len(graph) + 1)),
            multipliers=np.ones(len(table)),
            base_multiplier=1.0,
            root_tolerance=np.full(len(table), tolerance),
            totals=Totals(),
            saved=Totals(),
            changed=np.zeros(2 * len(graph)),
            earlier=np.zeros(2 * len(graph)),
            **dict(zip(Root._fields, table.T, strict=True)),
        )


@inline
def _violation(network: Network, root: int, value: float) -> float:
    return max(network.lower[root] - value, value - network.upper[root], 0.0)


@inline
def _count(network: Network, root: int, value: float, sign: int) -> None:
    """Add a root's share to the totals, or with the sign -1 take it away."""
    totals = network.totals
    if not abs(value) < math.inf:
        totals.undefined += sign
        return
    totals.cost += sign * network.cost[root] * value
    totals.guide += sign * network.guide[root] * value
    if value < network.lower[root] or value > network.upper[root]:
        violation = _violation(network, root, value)
        totals.penalty += sign * network.multipliers[root] * violation
        if violation > network.root_tolerance[root]:
            totals.excess += sign * violation
            totals.violated += sign


@inline
def mark_stale(network: Network, node: int) -> None:
    word = signed(node) >> 6
    network.stale[word] |= 1 << (signed(node) & 63)
    network.first_stale = min(network.first_stale, word)
    network.last_stale = max(network.last_stale, word + 1)


@routine
def assign(network: Network, node: int, value: float) -> None:
    """Give a node a value. Its users keep their values until `propagate` is called."""
    earlier = network.values[node]
    if value == earlier or (value != value and earlier != earlier):
        return
    if network.changes < len(network.changed):
        network.changed[network.changes], network.earlier[network.changes] = node, earlier
        network.changes += 1
    network.values[node] = value
    for root in range(network.first_root[node], network.first_root[node + 1]):
        _count(network, root, earlier, -1)
        _count(network, root, value, 1)
    for edge in range(network.first_user[node], network.first_user[node + 1]):
        mark_stale(network, network.users[edge])


@routine
def propagate(network: Network) -> int:
    """Compute every node that depends on a changed value, and return how many there were."""
    word, count = network.first_stale, 0
    while word < network.last_stale:
        bits = network.stale[word]
        if not bits:
            word += 1
            continue
        network.stale[word] = bits & (bits - 1)
        node = 64 * word + signed(trailing_zeros(bits))  # type: ignore[call-arg]
        assign(network, node, node_value(network.graph, network.interpreter, node, network.values))
        count += 1
    network.first_stale, network.last_stale = len(network.stale), 0
    return count


@inline
def _copy(source: Totals, target: Totals) -> None:
    target.cost, target.guide, target.penalty = source.cost, source.guide, source.penalty
    target.excess, target.violated = source.excess, source.violated
    target.undefined = source.undefined


@inline
def begin_trial(network: Network) -> None:
    """Remember the present state, so that `undo` can take back the changes of one `propagate`."""
    network.changes = 0
    _copy(network.totals, network.saved)


@inline
def undo(network: Network) -> None:
    for change in range(network.changes - 1, -1, -1):
        network.values[network.changed[change]] = network.earlier[change]
    _copy(network.saved, network.totals)


@routine
def recount(network: Network) -> None:
    """Compute the totals from scratch, which removes the rounding errors of their updates."""
    totals = network.totals
    totals.cost = totals.guide = totals.penalty = totals.excess = 0.0
    totals.violated = totals.undefined = 0
    for root in range(len(network.node)):
        _count(network, root, network.values[network.node[root]], 1)


@routine
def update_multipliers(network: Network) -> None:
    """Raise the multiplier of each violated row, and let the others fall slowly."""
    least = LEAST_MULTIPLIER * network.base_multiplier
    most = MOST_MULTIPLIER * network.base_multiplier
    for root in range(len(network.node)):
        is_violated = (
            _violation(network, root, network.values[network.node[root]])
            > network.root_tolerance[root]
        )
        multiplier = network.multipliers[root] * (_RISE if is_violated else _FALL)
        network.multipliers[root] = min(max(multiplier, least), most)
    recount(network)


@kernel
def compute_all(network: Network) -> None:
    """Compute every node from the values of those that are set."""
    for node in range(len(network.values)):
        if network.is_computed[node]:
            mark_stale(network, node)
    propagate(network)
    recount(network)


@kernel
def penalty_with(network: Network, nodes: Int32s, values: Floats) -> float:
    """Give these nodes these values, and return the sum of all rows' weighted violations."""
    for index in range(len(nodes)):
        assign(network, signed(nodes[index]), values[index])
    propagate(network)
    return network.totals.penalty
