"""Annealing for a quadratic over two-valued variables, with no rows (Isakov and others 2015).

What each flip would cost is kept in a table. A refused flip then takes one comparison, and an
accepted one a step for each of the variable's neighbours.
"""

from __future__ import annotations

import math

import numpy as np

from problems.expressions.graph import offsets
from problems.jit.kernels import Floats, Indices, Ints, inline, kernel, unsigned
from problems.jit.rng import Random, metropolis
from problems.jit.structs import Struct
from problems.presolve.model import SearchModel
from workers.search.annealing.prohibitive import ordinary_rises
from workers.search.control import Control, halted
from workers.search.sparse.factor import TooDense
from workers.search.tape.build import tape_of
from workers.search.tape.derivatives import Derivatives, curvature, differentiate
from workers.search.tape.operate import MUL, SQUARE, SUM
from workers.search.tape.tape import Tape, evaluate

_TRY_EFFORT, _FLIP_EFFORT = 8, 20  # besides one for each neighbour
# In the mean cost of a flip at a local minimum. Spin glasses, sparse or dense, freeze in between.
_HOT, _COLD = 0.35, 0.04
_GRAFT_SWEEPS = 10  # the effort of a graft, for each variable and neighbour
_QUENCH = 6  # sweeps that take no rise


class Flips(Struct):
    first: Indices  # a variable's neighbours are first[j] to first[j + 1]
    neighbour: Indices
    coupling: Floats
    step: Floats  # what a flip adds to each variable: 1 at its lower value, -1 at its upper
    field: Floats  # a flip costs this times its step
    best: Floats  # the steps at the best point that a sweep ended on
    cost: float  # above that of the lower bounds
    best_cost: float
    random: Random
    probe_effort: int

    def __init__(self, model: SearchModel, tape: Tape, probe_effort: int) -> None:
        n, d = model.size, Derivatives(tape)
        evaluate(tape, model.lower.copy())
        differentiate(d)
        d.adjoint[tape.objective] = 1.0
        curvature(d)
        entries = slice(d.start[tape.objective], d.start[tape.objective + 1])
        slope = np.bincount(d.variable[entries], d.gradient[entries], n)
        self._lower, self._first_field = model.lower, slope + 0.5 * d.hessian[:n]
        owner = np.concatenate(d.pairs)
        order = np.argsort(owner, kind="stable")
        super().__init__(
            first=offsets(np.bincount(owner, minlength=n)),
            neighbour=np.concatenate(d.pairs[::-1])[order],
            coupling=np.tile(d.hessian[n:], 2)[order],
            step=np.ones(n),
            field=np.zeros(n),
            best=np.ones(n),
            random=Random(),
            probe_effort=probe_effort,
        )

    def cool(self, start: Floats, sweeps: int, heat: float, seed: int, control: Control) -> Floats:
        """The best point of one cooling. `heat` scales its first temperature."""
        self.random.state = seed
        self._place(start)
        _sweep(self, np.zeros(_QUENCH), control)
        if usual := float(ordinary_rises(self.field).mean()):
            self.best_cost = math.inf  # or a cooling from a good point would mostly give that back
            ladder = usual * np.linspace(max(heat * _HOT, _COLD), _COLD, sweeps)
            _sweep(self, np.append(ladder, np.zeros(_QUENCH)), control)
        return self._lower + (self.best < 0)

    def graft(self, x: Floats, other: Floats, control: Control) -> Floats:
        """x, with each connected part in which the other point, or its opposite, is better.

        No term joins two such parts, so their gains add up (Tinós, Whitley and Chicano 2015).
        """
        self._place(x)
        queue = np.empty(len(x), np.int64)
        for upper in (other > self._lower, other == self._lower):
            _graft(self, ((self.step < 0) != upper).astype(np.int64), queue)
        control.probes += _GRAFT_SWEEPS * (len(x) + len(self.neighbour)) // self.probe_effort
        return self._lower + (self.step < 0)

    def _place(self, x: Floats) -> None:
        self.cost, self.best_cost = 0.0, math.inf
        self.step[:], self.field[:] = 1.0, self._first_field
        _flip_each(self, np.flatnonzero(x > self._lower))


def flips_of(model: SearchModel, probe_effort: int) -> Flips | None:
    """None unless the model is of that kind."""
    if len(model.rows) or not (model.integer & (model.upper - model.lower == 1)).all():
        return None
    tape = tape_of(model)
    try:
        quadratic = _degree(tape, np.zeros(len(tape.code), np.int64)) <= 2
        return Flips(model, tape, probe_effort) if quadratic else None
    except TooDense:
        return None


@kernel
def _degree(tape: Tape, degrees: Ints) -> int:
    """Of the cost as a polynomial, or 3 for all that is more, or is none."""
    for j in range(tape.variables):
        degrees[j] = 1
    for node in range(tape.operations, len(degrees)):
        most, total, code = 0, 0, tape.code[node]
        for operand in tape.operand[tape.first[node] : tape.first[node + 1]]:
            most, total = max(most, degrees[operand]), total + degrees[operand]
        degree = most if code == SUM else total if code == MUL else 2 * most
        degrees[node] = min(degree, 3) if code in (SUM, MUL, SQUARE) else 3
    return degrees[tape.objective]


@inline
def _flip(f: Flips, j: int) -> None:
    step = f.step[j]
    f.cost += step * f.field[j]
    f.step[j] = -step
    for edge in range(f.first[j], f.first[j + 1]):
        f.field[f.neighbour[edge]] += step * f.coupling[edge]


@kernel
def _flip_each(f: Flips, variables: Ints) -> None:
    for j in variables:
        _flip(f, unsigned(j))


@kernel
def _graft(f: Flips, differs: Ints, queue: Ints) -> None:
    for first in range(len(differs)):
        if not differs[first]:
            continue
        before, head, tail = f.cost, 0, 1
        queue[0], differs[first] = first, 0
        while head < tail:
            j = queue[head]
            _flip(f, unsigned(j))
            head += 1
            for other in f.neighbour[f.first[j] : f.first[j + 1]]:
                if differs[other]:
                    queue[tail], differs[other] = other, 0
                    tail += 1
        if f.cost > before:
            _flip_each(f, queue[:tail])


@kernel
def _sweep(f: Flips, temperatures: Floats, control: Control) -> None:
    """Try each variable in turn, once at each temperature."""
    n, effort = len(f.step), 0
    for temperature in temperatures:
        for j in range(unsigned(n)):
            if metropolis(f.random, f.step[j] * f.field[j], temperature):
                _flip(f, j)
                effort += _FLIP_EFFORT + int(f.first[j + 1] - f.first[j])
        if f.cost < f.best_cost:
            f.best_cost = f.cost
            for j in range(n):
                f.best[j] = f.step[j]
        effort += _TRY_EFFORT * n
        control.probes += effort // f.probe_effort
        effort %= f.probe_effort
        if halted(control):
            return
