"""Annealing by exchanges, on a quadratic assignment (Connolly 1990).

A table holds what each value would cost in each position. A rejected exchange then takes four
look-ups. An accepted exchange updates the table's row for each position that has different flows to
the two exchanged positions.
"""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Ints, Matrix, inline, kernel, signed
from problems.jit.rng import Random, metropolis
from problems.jit.structs import Struct
from workers.search.control import Control, halted
from workers.search.permutations.pairs import Pairs

_TRY_EFFORT = 8  # the effort counted for trying an exchange
# An accepted exchange counts this effort for each position, plus 1 for every few table entries.
_POSITION_EFFORT = 8
_ENTRIES_PER_EFFORT = 2
_SYMMETRIC_ENTRIES_PER_EFFORT = 4  # a symmetric problem updates the table once, not twice
_PRODUCTS_PER_EFFORT = 8  # multiplications that count as 1 effort when the table is built
# The first and last temperatures, in units of the mean rise of an exchange at a local minimum.
_HOT = 0.16
_COLD = 0.008
_QUENCH = 4  # sweeps at temperature zero, which descend towards a local minimum
_ROUNDING = 1e-12  # an exchange with a smaller relative change in cost is level, and is skipped


class QuadraticAssignment(Struct):
    """An annealer for a permutation whose cost is a sum of flows times distances.

    If one of the two matrices is symmetric, the other is made symmetric too, which halves the work.
    """

    flow: Matrix
    distance: Matrix
    symmetric: bool
    order: Ints  # the value at each position, counted from 0
    table: Matrix  # table[position, value] is what that value would cost in that position
    change: Floats  # scratch space for `_update_table`
    best: Ints
    cost: float  # relative to the cost of the start
    best_cost: float
    random: Random
    probe_effort: int

    def __init__(self, pairs: Pairs, probe_effort: int) -> None:
        flow, distance, n = pairs.flow, pairs.distance, len(pairs.members)
        symmetric = np.array_equal(flow, flow.T) or np.array_equal(distance, distance.T)
        if symmetric:
            flow, distance = flow + flow.T, (distance + distance.T) / 2
        reach = 2 * (abs(flow) + abs(flow.T)).sum(axis=1).max() * abs(distance).max()
        self._penalty = pairs.barred * (2 * reach + 2 * np.ptp(pairs.own) + 1)
        self._own = pairs.own + self._penalty
        self.sweep_probes = _TRY_EFFORT * n * n / probe_effort
        super().__init__(
            flow=flow, distance=distance, symmetric=symmetric, change=np.zeros(n),
            random=Random(), probe_effort=probe_effort,
        )  # fmt: skip

    def cool(self, start: Ints, sweeps: int, heat: float, seed: int, control: Control) -> Ints:
        """Make one cooling and return its best order. `heat` scales the first temperature."""
        self.order, self.best, self.random.state = start.copy(), start.copy(), seed
        self.cost = self.best_cost = 0.0
        table = self._own + self.flow @ self.distance[:, start].T
        self.table = table if self.symmetric else table + self.flow.T @ self.distance[start]
        control.probes += len(start) ** 3 // (_PRODUCTS_PER_EFFORT * self.probe_effort) + 1
        _sweep(self, np.zeros(_QUENCH), control)
        if (usual := self._usual_rise()) > 0:
            # Forget the start, or a cooling from a good order would mostly return that order.
            self.best_cost = np.inf
            temperatures = usual * np.geomspace(max(heat * _HOT, _COLD), _COLD, sweeps)
            _sweep(self, np.append(temperatures, np.zeros(_QUENCH)), control)
        return self.best

    def _usual_rise(self) -> float:
        """Return the mean absolute change in cost from swapping the values at two positions.

        The penalties for values in forbidden positions are left out.
        """
        there, apart = (self.table - self._penalty)[:, self.order], self.distance
        apart = apart[np.ix_(self.order, self.order)]
        flow = self.flow / 2 if self.symmetric else self.flow
        rises = there - np.diag(there)[:, None] + (flow + flow.T) * apart
        return float(abs(rises + rises.T).mean())


@inline
def _update_table(annealer: QuadraticAssignment, r: int, s: int, transposed: bool) -> None:
    """Update the cost of each value at each position, for a swap of the values at r and s.

    The costs are in `annealer.table`. The update covers the flows out of positions r and s if
    `transposed`, and otherwise the flows into them.
    """
    n, u, v = len(annealer.order), annealer.order[r], annealer.order[s]
    change = annealer.change
    for value in range(n):
        forward, backward = (
            annealer.distance[value, v] - annealer.distance[value, u],
            annealer.distance[v, value] - annealer.distance[u, value],
        )
        change[value] = backward if transposed else forward
    for k in range(n):
        weight = (
            annealer.flow[r, k] - annealer.flow[s, k]
            if transposed
            else annealer.flow[k, r] - annealer.flow[k, s]
        )
        if weight != 0:
            row = annealer.table[k]
            for value in range(np.uint64(n)):
                row[value] += weight * change[value]


@kernel
def _sweep(annealer: QuadraticAssignment, temperatures: Floats, control: Control) -> None:
    """Try to exchange each pair of positions in turn, once at each temperature."""
    n, order, table, effort = len(annealer.order), annealer.order, annealer.table, 0
    share = 0.5 if annealer.symmetric else 1.0
    for temperature in temperatures:
        for r in range(np.uint64(1), np.uint64(n)):
            for s in range(r):
                u, v = np.uint64(order[r]), np.uint64(order[s])
                between = (annealer.flow[r, s] + annealer.flow[s, r]) * (
                    annealer.distance[u, v] + annealer.distance[v, u]
                )
                rise = table[r, v] + table[s, u] - table[r, u] - table[s, v] + share * between
                level = abs(rise) <= _ROUNDING * abs(table[r, u])
                if not level and metropolis(annealer.random, rise, temperature):
                    _update_table(annealer, signed(r), signed(s), True)
                    if not annealer.symmetric:
                        _update_table(annealer, signed(r), signed(s), False)
                    order[r], order[s] = v, u
                    annealer.cost += rise
                    effort += _POSITION_EFFORT * n + n * n // (
                        _SYMMETRIC_ENTRIES_PER_EFFORT if annealer.symmetric else _ENTRIES_PER_EFFORT
                    )
                    if annealer.cost < annealer.best_cost:
                        _keep_as_best(annealer)
            effort += _TRY_EFFORT * signed(r)
            control.probes += effort // annealer.probe_effort
            effort %= annealer.probe_effort
            if halted(control):
                return
    if annealer.cost < annealer.best_cost:
        _keep_as_best(annealer)


@inline
def _keep_as_best(annealer: QuadraticAssignment) -> None:
    annealer.best_cost = annealer.cost
    for k in range(len(annealer.order)):
        annealer.best[k] = annealer.order[k]
