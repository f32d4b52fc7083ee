"""Sparse gradients and the Hessian of the Lagrangian, from a tape.

Every node stores its gradient with respect to the variables that it depends on. The Hessian is a
sum of terms. Each term is one second derivative of one node, times the node's adjoint, times the
outer product of two operands' gradients. Plug-in calls use finite differences. All other
derivatives are exact.
"""

from __future__ import annotations

import numpy as np

from problems.expressions.codes import among
from problems.expressions.nodes import edge_taken
from problems.interrupts import checkpoint
from problems.jit.kernels import (
    Bytes,
    Floats,
    Indices,
    Ints,
    inline,
    kernel,
    routine,
    signed,
    unsigned,
)
from problems.jit.structs import Struct
from workers.search.sparse.factor import TooDense
from workers.search.tape.operate import CALL, FLAT, MUL, SELECT, SUM, slopes
from workers.search.tape.tape import Tape, call_again

# For each operator, whether it has second derivatives.
SECOND_ORDER = ~FLAT & ~among("sum", "select", "abs", "min", "max", "mod", "fmod", "const", "var")
_MOST_PRODUCTS = 100_000_000  # limits the gradients, and separately the Hessian, to a few GB
_MOST_CROSSED = 12  # a call with more arguments has its mixed second derivatives left out
_FIRST_ROOM = 8  # gradient entries per edge that are tried before the largest allocation
_HUGE_SLOPE = 1e100  # a derivative this large counts as undefined, since products could overflow
_DIFFERENCE_STEP = 1e-5  # relative: balances truncation and rounding in a central difference
_LEAST_DIFFERENCE_SCALE = 0.1  # keeps that step from vanishing at an argument near zero


class Derivatives(Struct):
    """The sparsity patterns and the values of a tape's gradients and Hessian.

    The constructor raises `TooDense` if they would not fit in memory.
    """

    tape: Tape
    start: Indices  # a node's gradient is start[node] to start[node + 1]
    variable: Indices  # the variable of each gradient entry
    gradient: Floats
    program: Indices  # where a node's part of `into` begins
    into: Indices  # for each entry of each operand's gradient, the node's entry that it adds to
    partial: Floats  # for each edge, the derivative of the node with respect to that operand
    curved: Indices  # the nodes whose gradient is not constant
    adjoint: Floats
    term_start: Indices  # a node's Hessian terms are term_start[node] to term_start[node + 1]
    left: Indices  # the two edges of each term
    right: Indices
    second: Floats  # the second derivative in each term
    products: Indices  # where a term's part of `slot` begins
    slot: Indices  # for each entry of each outer product, the entry of `hessian` that it adds to
    hessian: Floats  # the diagonal, then the off-diagonal entries that `pairs` lists

    def __init__(self, tape: Tape) -> None:
        count, n = len(tape.code), tape.variables
        super().__init__(
            tape=tape,
            start=np.zeros(count + 1, np.uint32),
            program=np.zeros(count + 1, np.uint32),
            partial=np.zeros(len(tape.operand)),
            adjoint=np.zeros(count),
        )
        curved = np.zeros(count, np.uint8)
        # Pages that are never written take no memory.
        for room in (_FIRST_ROOM * len(tape.operand) + 2 * n, _MOST_PRODUCTS + 2 * n):
            self.variable, self.into = np.empty(room, np.uint32), np.empty(room, np.uint32)
            if _find_patterns(self, np.full(n, -1), curved):
                break
        else:
            raise TooDense
        self.variable, self.into = self.variable[: self.start[-1]], self.into[: self.program[-1]]
        checkpoint()
        keys = self._find_terms()
        checkpoint()
        off_diagonal = keys >= n
        unique, slots = np.unique(keys[off_diagonal] - n, return_inverse=True)
        checkpoint()
        keys[off_diagonal] = n + slots
        self.slot = keys.astype(np.uint32)
        self.pairs = (unique // n).astype(np.uint32), (unique % n).astype(np.uint32)
        # The gradients and the Hessian share an array, so one index identifies any matrix entry.
        self.entries = np.zeros(len(self.variable) + n + len(unique))
        self.gradient, self.hessian = np.split(self.entries, [len(self.variable)])
        self.gradient[:n] = 1.0
        linear = np.flatnonzero(curved[tape.operations :] == 0)
        self.curved = (tape.operations + linear).astype(np.uint32)
        differentiate(self)
        self.curved = np.flatnonzero(curved).astype(np.uint32)
        self.effort = 14 * len(self.curved) + 2 * (len(self.into) + len(keys) + len(self.second))

    def _find_terms(self) -> Ints:
        """List the Hessian's terms, and return where each of their entries lies in the Hessian.

        A term is one second derivative of a node, times the outer product of two operands'
        gradients. Each position is encoded as one integer. Raise `TooDense` if there are too many
        entries.
        """
        tape = self.tape
        self.term_start = np.zeros(len(tape.code) + 1, np.uint32)
        if _list_terms(self, False) > _MOST_PRODUCTS:
            raise TooDense
        count = int(self.term_start[-1])
        self.left, self.right = np.empty(count, np.uint32), np.empty(count, np.uint32)
        self.products, self.second = np.zeros(count + 1, np.uint32), np.zeros(count)
        keys = np.empty(_list_terms(self, True), np.int64)
        _locate_products(self, keys)
        return keys


@kernel
def _list_terms(derivatives: Derivatives, record: bool) -> int:
    """Count the Hessian's terms into `term_start`, and return the size of all their products.

    A term is one second derivative of a node, times the outer product of two operands' gradients.
    With `record`, also store each term's two operand edges and the index at which its product
    starts.
    """
    tape, start, terms, products = derivatives.tape, derivatives.start, 0, 0
    for node in range(tape.operations, len(tape.code)):
        code, first, last = tape.code[node], signed(tape.first[node]), signed(tape.first[node + 1])
        for left in range(first, last if SECOND_ORDER[code] else first):
            end = last if last - first <= _MOST_CROSSED else left + 1
            for right in range(left + (code == MUL), end):
                a, b = tape.operand[left], tape.operand[right]
                rows = signed(start[a + 1]) - signed(start[a])
                columns = signed(start[b + 1]) - signed(start[b])
                if rows and columns:
                    products += rows * (rows + 1) // 2 if left == right else rows * columns
                    if record:
                        derivatives.left[terms], derivatives.right[terms] = left, right
                        derivatives.products[terms + 1] = products
                    terms += 1
        derivatives.term_start[node + 1] = terms
    return products


@kernel
def _find_patterns(derivatives: Derivatives, entry_of: Ints, curved: Bytes) -> bool:
    """Find the sparsity pattern of each node's gradient, and mark the nonlinear nodes in `curved`.

    The partial derivatives of sums, which never change, are set too. Return False if the allocated
    arrays are too small.
    """
    tape = derivatives.tape
    entries, steps = 0, 0
    for node in range(len(tape.code)):
        begin = entries
        if node < tape.variables:
            derivatives.variable[entries] = node
            entries += 1
        elif node >= tape.operations:
            curved[node] = tape.code[node] != SUM
            for edge in range(tape.first[node], tape.first[node + 1]):
                operand = tape.operand[edge]
                curved[node] |= curved[operand]
                if tape.code[node] == SUM and np.isfinite(tape.weight[edge]):
                    derivatives.partial[edge] = tape.weight[edge]
                if FLAT[tape.code[node]]:
                    break
                for source in range(derivatives.start[operand], derivatives.start[operand + 1]):
                    if steps + tape.variables >= len(derivatives.into):
                        return False
                    j = derivatives.variable[source]
                    if entry_of[j] < begin:
                        entry_of[j], derivatives.variable[entries] = entries, j
                        entries += 1
                    derivatives.into[steps] = entry_of[j]
                    steps += 1
        derivatives.start[node + 1], derivatives.program[node + 1] = entries, steps
    return True


@kernel
def _locate_products(derivatives: Derivatives, keys: Ints) -> None:
    """Write into `keys` the position in the Hessian of each product of two gradient entries.

    The key of a diagonal entry is its row. That of an entry above the diagonal is n + row * n +
    column. The products are in the order in which `curvature` computes them.
    """
    at, n = 0, derivatives.tape.variables
    for term in range(len(derivatives.second)):
        a, b = (
            derivatives.tape.operand[derivatives.left[term]],
            derivatives.tape.operand[derivatives.right[term]],
        )
        for s in range(derivatives.start[a], derivatives.start[a + 1]):
            end = (
                s + 1
                if derivatives.left[term] == derivatives.right[term]
                else signed(derivatives.start[b + 1])
            )
            for t in range(signed(derivatives.start[b]), signed(end)):
                i, j = signed(derivatives.variable[s]), signed(derivatives.variable[t])
                keys[at] = i if i == j else n + min(i, j) * n + max(i, j)
                at += 1


@inline
def _finite_or_zero(slope: float) -> float:
    """Return the derivative, or zero if it is huge, infinite or NaN."""
    return slope if abs(slope) < _HUGE_SLOPE else 0.0


@kernel
def differentiate(derivatives: Derivatives) -> None:
    """Compute every node's gradient at the point where the tape was last evaluated."""
    tape, gradient = derivatives.tape, derivatives.gradient
    for node in derivatives.curved:
        code, first, last = tape.code[node], tape.first[node], tape.first[node + 1]
        if derivatives.start[node] == derivatives.start[node + 1]:
            continue
        if code == MUL:
            derivatives.partial[first] = _finite_or_zero(tape.values[tape.operand[first + 1]])
            derivatives.partial[first + 1] = _finite_or_zero(tape.values[tape.operand[first]])
            if derivatives.term_start[node] < derivatives.term_start[node + 1]:
                derivatives.second[derivatives.term_start[node]] = 1.0
        elif code != SUM:
            _partials(derivatives, signed(node))
        for entry in range(derivatives.start[node], derivatives.start[node + 1]):
            gradient[entry] = 0.0
        step = unsigned(derivatives.program[node])
        for edge in range(first, last):
            operand, partial = tape.operand[edge], derivatives.partial[edge]
            for source in range(derivatives.start[operand], derivatives.start[operand + 1]):
                gradient[derivatives.into[step]] += partial * gradient[source]
                step += unsigned(1)


@routine
def _partials(derivatives: Derivatives, node: int) -> None:
    """Compute a node's first and second derivatives with respect to its operands."""
    tape = derivatives.tape
    code, first, last = tape.code[node], tape.first[node], tape.first[node + 1] - 1
    a = tape.values[tape.operand[first]]
    if code == SELECT:
        for edge in range(first, last + 1):
            derivatives.partial[edge] = 0.0
        derivatives.partial[edge_taken(first, last + 1, a)] = 1.0
    elif code == CALL:
        _difference(derivatives, node)
    else:
        fa, fb, faa, fab, fbb = slopes(code, a, tape.values[tape.operand[last]], tape.values[node])
        derivatives.partial[last] = _finite_or_zero(fb)
        derivatives.partial[first] = _finite_or_zero(fa)
        for term in range(derivatives.term_start[node], derivatives.term_start[node + 1]):
            value = (
                faa
                if derivatives.right[term] == first
                else fab
                if derivatives.left[term] == first
                else fbb
            )
            derivatives.second[term] = _finite_or_zero(value)


@inline
def _difference(derivatives: Derivatives, node: int) -> None:
    """Estimate a plug-in call's first and second derivatives by central differences."""
    tape, middle = derivatives.tape, derivatives.tape.values[node]
    for mixed in (False, True):  # the mixed derivatives need the others
        for term in range(derivatives.term_start[node], derivatives.term_start[node + 1]):
            a, b = derivatives.left[term], derivatives.right[term]
            if (a != b) != mixed:
                continue
            x, y = tape.values[tape.operand[a]], tape.values[tape.operand[b]]
            h = _DIFFERENCE_STEP * max(abs(x), _LEAST_DIFFERENCE_SCALE)
            k = _DIFFERENCE_STEP * max(abs(y), _LEAST_DIFFERENCE_SCALE)
            tape.weight[a], tape.weight[b] = x + h, y + k
            ahead = call_again(tape, node)
            tape.weight[a], tape.weight[b] = x - h, y - k
            behind = call_again(tape, node)
            tape.weight[a], tape.weight[b] = x, y
            curve = ahead - 2 * middle + behind
            if mixed:
                for own in range(derivatives.term_start[node], derivatives.term_start[node + 1]):
                    if derivatives.left[own] == derivatives.right[own] == a:
                        curve -= derivatives.second[own] * h * h
                    elif derivatives.left[own] == derivatives.right[own] == b:
                        curve -= derivatives.second[own] * k * k
                derivatives.second[term] = _finite_or_zero(curve / (2 * h * k))
                continue
            derivatives.second[term] = _finite_or_zero(curve / (h * h))
            if curve == curve:
                derivatives.partial[a] = _finite_or_zero((ahead - behind) / (2 * h))
            else:  # at the edge of the function's domain, use a one-sided difference
                derivatives.partial[a] = _finite_or_zero(
                    (ahead - middle if ahead == ahead else middle - behind) / h
                )


@kernel
def curvature(derivatives: Derivatives) -> None:
    """Compute in `hessian` the Hessian of the sum of the nodes, each weighted by its `adjoint`.

    The adjoints of the nonlinear nodes are reset to zero, so set them again before the next call.
    """
    tape, gradient, hessian = derivatives.tape, derivatives.gradient, derivatives.hessian
    for slot in range(len(hessian)):
        hessian[slot] = 0.0
    for k in range(len(derivatives.curved) - 1, -1, -1):
        node = derivatives.curved[k]
        adjoint = derivatives.adjoint[node]
        derivatives.adjoint[node] = 0.0
        if adjoint == 0:
            continue
        for edge in range(tape.first[node], tape.first[node + 1]):
            derivatives.adjoint[tape.operand[edge]] += adjoint * derivatives.partial[edge]
        for term in range(derivatives.term_start[node], derivatives.term_start[node + 1]):
            a, b = tape.operand[derivatives.left[term]], tape.operand[derivatives.right[term]]
            at = unsigned(derivatives.products[term])
            square = derivatives.left[term] == derivatives.right[term]
            for s in range(derivatives.start[a], derivatives.start[a + 1]):
                factor = adjoint * derivatives.second[term] * gradient[s]
                end = unsigned(s + 1) if square else unsigned(derivatives.start[b + 1])
                for t in range(unsigned(derivatives.start[b]), end):
                    twice = not square and derivatives.variable[s] == derivatives.variable[t]
                    hessian[derivatives.slot[at]] += factor * gradient[t] * (2.0 if twice else 1.0)
                    at += unsigned(1)
