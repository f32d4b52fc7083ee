"""Annealing by exchanges, on a quadratic assignment (Connolly 1990).

What each value would cost in each place is kept in a table. A refused exchange then takes four
look-ups, and an accepted one a row of the table for each place whose flow to the two differs.
"""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Ints, Matrix, inline, kernel, signed
from problems.jit.rng import Random, metropolis
from problems.jit.structs import Struct
from workers.search.control import Control, halted
from workers.search.permutations.pairs import Pairs

_TRY_EFFORT = 8
_HOT, _COLD = 0.16, 0.008  # in the mean rise of an exchange at a local minimum
_QUENCH = 4  # sweeps that take no rise
_ROUNDING = 1e-12


class QuadraticAssignment(Struct):
    """With one symmetric matrix, the other is made so too, and half of the work is spared."""

    flow: Matrix
    distance: Matrix
    symmetric: bool
    order: Ints  # each place's value, from 0
    table: Matrix
    change: Floats
    best: Ints
    cost: float  # above that of the start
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
        """The best order of one cooling. `heat` scales its first temperature."""
        self.order, self.best, self.random.state = start.copy(), start.copy(), seed
        self.cost = self.best_cost = 0.0
        table = self._own + self.flow @ self.distance[:, start].T
        self.table = table if self.symmetric else table + self.flow.T @ self.distance[start]
        control.probes += len(start) ** 3 // (8 * self.probe_effort) + 1
        _sweep(self, np.zeros(_QUENCH), control)
        if (usual := self._usual_rise()) > 0:
            self.best_cost = np.inf  # or a cooling from a good order would mostly give that back
            ladder = usual * np.geomspace(max(heat * _HOT, _COLD), _COLD, sweeps)
            _sweep(self, np.append(ladder, np.zeros(_QUENCH)), control)
        return self.best

    def _usual_rise(self) -> float:
        there, apart = (self.table - self._penalty)[:, self.order], self.distance
        apart = apart[np.ix_(self.order, self.order)]
        flow = self.flow / 2 if self.symmetric else self.flow
        rises = there - np.diag(there)[:, None] + (flow + flow.T) * apart
        return float(abs(rises + rises.T).mean())


@inline
def _shift(a: QuadraticAssignment, r: int, s: int, transposed: bool) -> None:
    n, u, v = len(a.order), a.order[r], a.order[s]
    change = a.change
    for w in range(n):
        forward, backward = a.distance[w, v] - a.distance[w, u], a.distance[v, w] - a.distance[u, w]
        change[w] = backward if transposed else forward
    for k in range(n):
        weight = a.flow[r, k] - a.flow[s, k] if transposed else a.flow[k, r] - a.flow[k, s]
        if weight != 0:
            row = a.table[k]
            for w in range(np.uint64(n)):
                row[w] += weight * change[w]


@kernel
def _sweep(a: QuadraticAssignment, temperatures: Floats, control: Control) -> None:
    """Try each pair of places in turn, once at each temperature."""
    n, order, table, effort = len(a.order), a.order, a.table, 0
    share = 0.5 if a.symmetric else 1.0
    for temperature in temperatures:
        for r in range(np.uint64(1), np.uint64(n)):
            for s in range(r):
                u, v = np.uint64(order[r]), np.uint64(order[s])
                between = (a.flow[r, s] + a.flow[s, r]) * (a.distance[u, v] + a.distance[v, u])
                rise = table[r, v] + table[s, u] - table[r, u] - table[s, v] + share * between
                level = abs(rise) <= _ROUNDING * abs(table[r, u])
                if not level and metropolis(a.random, rise, temperature):
                    _shift(a, signed(r), signed(s), True)
                    if not a.symmetric:
                        _shift(a, signed(r), signed(s), False)
                    order[r], order[s] = v, u
                    a.cost += rise
                    effort += 8 * n + n * n // (4 if a.symmetric else 2)
                    if a.cost < a.best_cost:
                        _keep(a)
            effort += _TRY_EFFORT * signed(r)
            control.probes += effort // a.probe_effort
            effort %= a.probe_effort
            if halted(control):
                return
    if a.cost < a.best_cost:
        _keep(a)


@inline
def _keep(a: QuadraticAssignment) -> None:
    a.best_cost = a.cost
    for k in range(len(a.order)):
        a.best[k] = a.order[k]
