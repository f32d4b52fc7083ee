"""Annealing for a quadratic over two-valued variables, with no rows (Isakov and others 2015).

A table holds what each flip would cost. A rejected flip then takes one comparison, and an accepted
flip updates one entry for each of the variable's neighbours.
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

_TRY_EFFORT = 8  # the effort counted for trying a flip
_FLIP_EFFORT = 20  # for making a flip, plus 1 for each neighbour
# The first and last temperatures, in units of the mean cost of a flip at a local minimum. Spin
# glasses, sparse or dense, freeze between the two.
_HOT = 0.35
_COLD = 0.04
_CROSSOVER_SWEEPS = 10  # the effort of a crossover, for each variable and neighbour
_QUENCH = 6  # sweeps at temperature zero, which descend towards a local minimum
_NOT_QUADRATIC = 3  # the degree given to every higher polynomial, and to any other function


class Flips(Struct):
    """An annealer that flips two-valued variables, for a quadratic cost without rows."""

    first: Indices  # variable j's neighbours are neighbour[first[j] : first[j + 1]]
    neighbour: Indices
    coupling: Floats  # the coefficient of the product with each neighbour
    step: Floats  # what a flip adds to each variable: 1 at its lower value, -1 at its upper
    field: Floats  # flipping variable j changes the cost by field[j] * step[j]
    best: Floats  # the steps at the best point that a sweep ended on
    cost: float  # relative to the cost with all variables at their lower bounds
    best_cost: float
    random: Random
    probe_effort: int

    def __init__(self, model: SearchModel, tape: Tape, probe_effort: int) -> None:
        n, derivatives = model.size, Derivatives(tape)
        evaluate(tape, model.lower.copy())
        differentiate(derivatives)
        derivatives.adjoint[tape.objective] = 1.0
        curvature(derivatives)
        entries = slice(derivatives.start[tape.objective], derivatives.start[tape.objective + 1])
        slope = np.bincount(derivatives.variable[entries], derivatives.gradient[entries], n)
        self._lower, self._first_field = model.lower, slope + 0.5 * derivatives.hessian[:n]
        owner = np.concatenate(derivatives.pairs)
        order = np.argsort(owner, kind="stable")
        super().__init__(
            first=offsets(np.bincount(owner, minlength=n)),
            neighbour=np.concatenate(derivatives.pairs[::-1])[order],
            coupling=np.tile(derivatives.hessian[n:], 2)[order],
            step=np.ones(n),
            field=np.zeros(n),
            best=np.ones(n),
            random=Random(),
            probe_effort=probe_effort,
        )

    def cool(self, start: Floats, sweeps: int, heat: float, seed: int, control: Control) -> Floats:
        """Make one cooling and return its best point. `heat` scales the first temperature."""
        self.random.state = seed
        self._place(start)
        _sweep(self, np.zeros(_QUENCH), control)
        if usual := float(ordinary_rises(self.field).mean()):
            # Forget the start, or a cooling from a good point would mostly return that point.
            self.best_cost = math.inf
            temperatures = usual * np.linspace(max(heat * _HOT, _COLD), _COLD, sweeps)
            _sweep(self, np.append(temperatures, np.zeros(_QUENCH)), control)
        return self._lower + (self.best < 0)

    def crossover(self, x: Floats, other: Floats, control: Control) -> Floats:
        """Return `x`, improved with parts of `other` and of the complement of `other`.

        The variables in which two points differ form connected components. Each component is
        flipped unless that raises the cost. No term joins two components, so their gains add up
        (Tinós, Whitley and Chicano 2015).
        """
        self._place(x)
        queue = np.empty(len(x), np.int64)
        for upper in (other > self._lower, other == self._lower):
            _graft(self, ((self.step < 0) != upper).astype(np.int64), queue)
        control.probes += _CROSSOVER_SWEEPS * (len(x) + len(self.neighbour)) // self.probe_effort
        return self._lower + (self.step < 0)

    def _place(self, x: Floats) -> None:
        """Make `x` the current point, and forget the best cost."""
        self.cost, self.best_cost = 0.0, math.inf
        self.step[:], self.field[:] = 1.0, self._first_field
        _flip_each(self, np.flatnonzero(x > self._lower))


def flips_of(model: SearchModel, probe_effort: int) -> Flips | None:
    """Return a `Flips`, or None unless the model is a two-valued quadratic without rows.

    The result is also None if the second derivatives are too dense to store.
    """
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
    """Return the cost's degree as a polynomial, or 3 if it is higher or the cost is not one."""
    for j in range(tape.variables):
        degrees[j] = 1
    for node in range(tape.operations, len(degrees)):
        most, total, code = 0, 0, tape.code[node]
        for operand in tape.operand[tape.first[node] : tape.first[node + 1]]:
            most, total = max(most, degrees[operand]), total + degrees[operand]
        degree = most if code == SUM else total if code == MUL else 2 * most
        degrees[node] = (
            min(degree, _NOT_QUADRATIC) if code in (SUM, MUL, SQUARE) else _NOT_QUADRATIC
        )
    return degrees[tape.objective]


@inline
def _flip(flips: Flips, j: int) -> None:
    step = flips.step[j]
    flips.cost += step * flips.field[j]
    flips.step[j] = -step
    for edge in range(flips.first[j], flips.first[j + 1]):
        flips.field[flips.neighbour[edge]] += step * flips.coupling[edge]


@kernel
def _flip_each(flips: Flips, variables: Ints) -> None:
    for j in variables:
        _flip(flips, unsigned(j))


@kernel
def _graft(flips: Flips, differs: Ints, queue: Ints) -> None:
    """Flip each connected component of the variables in `differs`, unless the cost then rises."""
    for first in range(len(differs)):
        if not differs[first]:
            continue
        before, head, tail = flips.cost, 0, 1
        queue[0], differs[first] = first, 0
        while head < tail:
            j = queue[head]
            _flip(flips, unsigned(j))
            head += 1
            for other in flips.neighbour[flips.first[j] : flips.first[j + 1]]:
                if differs[other]:
                    queue[tail], differs[other] = other, 0
                    tail += 1
        if flips.cost > before:
            _flip_each(flips, queue[:tail])


@kernel
def _sweep(flips: Flips, temperatures: Floats, control: Control) -> None:
    """Try each variable in turn, once at each temperature."""
    n, effort = len(flips.step), 0
    for temperature in temperatures:
        for j in range(unsigned(n)):
            if metropolis(flips.random, flips.step[j] * flips.field[j], temperature):
                _flip(flips, j)
                effort += _FLIP_EFFORT + int(flips.first[j + 1] - flips.first[j])
        if flips.cost < flips.best_cost:
            flips.best_cost = flips.cost
            for j in range(n):
                flips.best[j] = flips.step[j]
        effort += _TRY_EFFORT * n
        control.probes += effort // flips.probe_effort
        effort %= flips.probe_effort
        if halted(control):
            return
