"""The Newton system that both methods solve.

    [ Hessian + bounds + damping    Jacobian' ] [ step of the variables   ]
    [ Jacobian                      - sides   ] [ step of the multipliers ] = right

The step leads downhill if the matrix has one negative pivot for each side. The matrix that is
factorised has `regular` for its diagonal, which keeps every pivot away from zero.
"""

from __future__ import annotations

import math

from problems.jit.kernels import Floats, inline, routine, signed
from workers.search.interior_point.barrier import Barrier, proximal, spend
from workers.search.sparse.factor import factorise, solve, subtract_product
from workers.search.tape.derivatives import differentiate

# Both regularisations are in units. With smaller values, rounding can change a pivot's sign.
# Larger values slow the last steps.
_PRIMAL_REGULARISATION = 1e-10
_DUAL_REGULARISATION = 1e-11
# In units. Far from a solution, a linearisation says little about longer steps than this.
LONGEST_STEP = 10.0
_SOLVED = 1e-9  # refinement ends once the residual is this share of the right-hand side
_REFINEMENT_PROGRESS = 0.5  # or once a round fails to cut the residual below this share
# A warm start keeps a bound's multiplier between these multiples of its central value, so that the
# first point is near the central path.
_LEAST_WARM_Z = 0.1
_MOST_WARM_Z = 1e3


@routine
def linearise(state: Barrier) -> None:
    """Compute the gradients at x, and set each free variable's scale, `unit`.

    The scale is max(abs(x), 1), or the width of the variable's bounds if that is smaller.
    """
    differentiate(state.derivatives)
    spend(state, state.step_effort + 60 * state.matrix.size)
    for j in state.free[: state.free_count]:
        state.unit[j] = min(state.box.high[j] - state.box.low[j], max(abs(state.x[j]), 1.0))


@routine
def steepest_slope(state: Barrier, node: int) -> float:
    """Return the largest absolute entry of a node's gradient, each times its variable's scale.

    Fixed variables are left out.
    """
    derivatives, most = state.derivatives, 0.0
    for entry in range(derivatives.start[node], derivatives.start[node + 1]):
        j = derivatives.variable[entry]
        if state.wanted[j]:
            most = max(most, abs(derivatives.gradient[entry]) * state.unit[j])
    return most


@routine
def add_gradient(state: Barrier, node: int, slope: float, multiplier: float) -> None:
    """Add a node's term to the merit's gradient and to the Lagrangian.

    The node's gradient is weighted by `slope` in the merit, and by `multiplier` in the right-hand
    side. The multiplier is also added to the node's adjoint, from which the Hessian is computed.
    """
    derivatives = state.derivatives
    for entry in range(derivatives.start[node], derivatives.start[node + 1]):
        state.slope[derivatives.variable[entry]] += slope * derivatives.gradient[entry]
        state.right[derivatives.variable[entry]] -= multiplier * derivatives.gradient[entry]
    derivatives.adjoint[node] += multiplier


@routine
def set_variable_diagonal(state: Barrier) -> None:
    """Set each free variable's diagonal entry, both with and without regularisation."""
    for j in state.free[: state.free_count]:
        scale = state.cost_unit / state.unit[j] ** 2
        state.diagonal[j] = (
            state.derivatives.hessian[j]
            + state.lower_z[j] / (state.x[j] - state.box.low[j])
            + state.upper_z[j] / (state.box.high[j] - state.x[j])
            + proximal(state, j, state.x[j])[2]
            + state.damping * scale
        )
        state.regular[j] = state.diagonal[j] + _PRIMAL_REGULARISATION * scale


@inline
def set_side_diagonal(state: Barrier, side: int, value: float) -> None:
    """Set the Newton matrix's diagonal entry for the constraint bound `side` to `value`.

    The regularised copy of that entry, which is the one that is factorised, is kept below zero.
    """
    unit = state.unit[side]
    floor = _DUAL_REGULARISATION * unit / max(state.cost_unit / unit, abs(state.y[side]))
    state.diagonal[side], state.regular[side] = value, min(value, -floor)


@routine
def factorise_damped(state: Barrier) -> bool:
    """Factorise the damped Newton matrix, and return whether its inertia is right.

    It is right if there is one negative pivot for each constraint bound in the matrix. The step
    then leads downhill.
    """
    set_variable_diagonal(state)
    right = factorise(state.matrix, state.regular, state.side_count, state.tape.control)
    spend(state, state.matrix.effort)
    return right


@routine
def solve_refined(state: Barrier, answer: Floats, rounds: int) -> None:
    """Solve the factorised Newton system, and write the solution into `answer`.

    Up to `rounds` rounds of iterative refinement remove the error that regularisation causes.
    They end early once the residual is small or no longer falls fast.
    """
    chosen, effort = (
        state.matrix.chosen[: state.matrix.size],
        3 * state.matrix.column[state.matrix.size],
    )
    effort += 12 * signed(state.matrix.size)
    for i in chosen:
        answer[i] = state.right[i]
    solve(state.matrix, answer)
    spend(state, effort)
    first, before = _size(state, state.right), math.inf
    for _ in range(rounds):
        for i in chosen:
            state.spare[i] = state.right[i]
        subtract_product(state.matrix, state.diagonal, answer, state.spare)
        residual = _size(state, state.spare)
        if not _SOLVED * first < residual < _REFINEMENT_PROGRESS * before:
            break
        solve(state.matrix, state.spare)
        for i in chosen:
            answer[i] += state.spare[i]
        spend(state, effort)
        before = residual


@inline
def _size(state: Barrier, vector: Floats) -> float:
    """Return the largest absolute entry of a right-hand side of the Newton system, after scaling.

    The entries of inactive constraints count for less.
    """
    most = 0.0
    for j in state.free[: state.free_count]:
        most = max(most, abs(vector[j]) * state.unit[j])
    most /= state.cost_unit
    for side in state.sides[: state.side_count]:
        unit = state.unit[side]
        most = max(
            most, abs(vector[side]) * unit / (unit * unit - state.diagonal[side] * state.cost_unit)
        )
    return most


@inline
def bound_steps(state: Barrier, j: int) -> tuple[float, float]:
    """Return the steps of the multipliers of variable j's lower and upper bounds."""
    below, above = state.x[j] - state.box.low[j], state.box.high[j] - state.x[j]
    lower, upper = state.lower_z[j], state.upper_z[j]
    return (state.mu - lower * state.step[j]) / below - lower, (
        state.mu + upper * state.step[j]
    ) / above - upper


@inline
def first_z(state: Barrier, earlier: float, distance: float) -> float:
    """Return the first multiplier of a bound that is `distance` away.

    A cold start takes the value on the central path. A warm start takes `earlier`, clipped to a
    range around that value.
    """
    central = state.mu / distance
    return (
        min(max(earlier, _LEAST_WARM_Z * central), _MOST_WARM_Z * central)
        if state.warm
        else central
    )
