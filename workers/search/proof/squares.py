"""Rewrites a convex or concave quadratic form as a sum of squares, which shows its curvature.

The squares come from eigenvectors, so they match the form only up to rounding. The difference is
kept in the model, as an unknown small multiple of the sum of the squares of the form's variables.
Those variables may be any nodes, and are called atoms here.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from problems.expressions.codes import CONST, MUL, SQUARE, SUM
from problems.expressions.graph import Flags, Graph, IndexArray, Terms
from problems.expressions.rounding import EPSILON
from problems.jit.kernels import Floats, Matrix
from problems.presolve.scaling import power_of_two
from workers.search.proof.additions import Additions

_MOST_ATOMS = 1000  # in one form, which limits the work of its eigendecomposition
_MOST_ENTRIES = 2e7  # a form's atoms times its products, which limits its dense matrices
_MOST_FORMS = 300  # limits the work on one model: only its last sums are examined
_DEEPEST = 3  # the most levels of nested sums that are multiplied out
_MOST_TERMS = 5e6  # the most terms that multiplying out one level may give
_ZERO = 1e-13  # of the largest eigenvalue: a smaller eigenvalue has no reliable sign
_SPARING_MARGIN = 8  # times the error: a least eigenvalue above this can absorb that error


class _Form(NamedTuple):
    """A quadratic form, `atoms @ matrix @ atoms`, with a bound on its matrix's rounding error."""

    atoms: IndexArray  # the nodes that it is a quadratic function of
    matrix: Matrix  # symmetric
    error: Matrix  # bounds each entry's distance from the exact matrix


def write_as_squares(additions: Additions) -> None:
    """Replace the quadratic part of each sum by squares, where it is convex or concave."""
    graph = additions.model.graph
    owner = np.repeat(np.arange(len(graph)), np.diff(graph.first))
    sums = np.unique(owner[(graph.code[owner] == SUM) & (graph.code[graph.operand] == MUL)])
    if not len(sums):
        return
    for node in sums[additions.usable[sums]][-_MOST_FORMS:].tolist():
        _, terms, weights = graph.terms(np.array([node]))
        quadratic = np.isin(graph.code[terms], (MUL, SQUARE)) & additions.usable[terms]
        if quadratic.sum() < 2:
            continue
        factors = graph.first[terms[quadratic]], graph.first[terms[quadratic] + 1] - 1
        left, right = graph.operand[factors[0]], graph.operand[factors[1]]
        for sides in _expansions(graph, (graph.code == SUM) & ~additions.rounded, left, right):
            form = _form(sides, weights[quadratic])
            if form and (squares := _as_squares(additions, form)):
                others = zip(terms[~quadratic].tolist(), weights[~quadratic].tolist(), strict=True)
                additions.replace(node, additions.sum([*others, *squares]))
                break


def _expansions(
    graph: Graph, sums: Flags, left: IndexArray, right: IndexArray
) -> Iterator[list[Terms]]:
    """Yield ways to write the factors of the products `left[i] * right[i]` as weighted sums.

    The first way leaves each factor whole, and later ways expand more of the nested sums. Several
    are needed because a product of two sums may belong to a quadratic form in those sums, or to one
    in their terms. In `e @ W @ e`, the factors on one side are the form's variables, and the
    factors on the other side are sums of those variables.
    """
    each = np.arange(len(left))
    sides = [Terms(each, factors, np.ones(len(each))) for factors in (left, right)]
    yield sides
    factors = np.union1d(left, right)
    owner, terms, _ = graph.terms(factors)
    outer = np.zeros(len(graph), bool)
    outer[factors] = np.bincount(owner, ~np.isin(terms, factors), len(factors)) == 0
    if (outer & sums).any():
        yield [_expanded(graph, side, outer & sums) for side in sides]
    for _ in range(_DEEPEST):
        nodes = np.concatenate([side.node for side in sides])
        if not 0 < np.diff(graph.first)[nodes[sums[nodes]]].sum() <= _MOST_TERMS:
            return
        sides = [_expanded(graph, side, sums) for side in sides]
        yield sides


def _expanded(graph: Graph, side: Terms, opened: Flags) -> Terms:
    """Return the same sums, with each node that is `opened` replaced by its own terms."""
    chosen = opened[side.node]
    index, nodes, weights = graph.terms(side.node[chosen])
    inner = side.owner[chosen][index], nodes, side.weight[chosen][index] * weights
    return Terms(*(np.append(kept[~chosen], new) for kept, new in zip(side, inner, strict=True)))


def _form(sides: list[Terms], weights: Floats) -> _Form | None:
    """Return the quadratic form that equals a weighted sum of products of linear expressions.

    `sides` holds the left and the right factors. Return None if the form is too large or overflows.
    """
    atoms = np.unique(np.append(sides[0].node, sides[1].node))
    if len(atoms) > _MOST_ATOMS or len(atoms) * len(weights) > _MOST_ENTRIES:
        return None
    left, right, left_size, right_size = np.zeros((4, len(weights), len(atoms)))
    roundings = 8 + 2 * _DEEPEST
    for matrix, size, side in zip((left, right), (left_size, right_size), sides, strict=True):
        places = side.owner, np.searchsorted(atoms, side.node)
        np.add.at(matrix, places, side.weight)
        np.add.at(size, places, abs(side.weight))
        roundings += np.bincount(places[0] * len(atoms) + places[1]).max()
        roundings += np.count_nonzero(size, axis=0).max()
    matrix, size = (
        left.T @ (weights[:, None] * right),
        left_size.T @ (abs(weights)[:, None] * right_size),
    )
    error = roundings * EPSILON * (size + size.T) / 2
    return _Form(atoms, (matrix + matrix.T) / 2, error) if np.isfinite(error).all() else None


def _as_squares(additions: Additions, form: _Form) -> list[tuple[int, float]] | None:
    """Return nodes and weights with the same sum as the form, or None if it is indefinite."""
    known = additions.model.graph.code[form.atoms] == CONST
    diagonal = np.diag(form.matrix)
    sign = 1.0 if diagonal[~known].sum() > 0 else -1.0
    if known.all() or not (sign * diagonal[~known] > 0).all():
        return None
    # Scale each atom, so that the test does not depend on the units that the user chose.
    units = power_of_two(np.sqrt(abs(diagonal)))
    units[known] = power_of_two(1 + abs(form.matrix[known][:, ~known] / units[~known]).max(axis=1))
    matrix, error = (m / np.outer(units, units) for m in (sign * form.matrix, form.error))
    inner = np.ix_(~known, ~known)
    eigenvalues, vectors = np.linalg.eigh(matrix[inner])
    if eigenvalues[0] < -_ZERO * eigenvalues[-1]:
        return None
    kept = eigenvalues > _ZERO * eigenvalues[-1]
    eigenvalues, vectors = eigenvalues[kept], vectors[:, kept]
    # By Gershgorin's theorem, what the squares miss is at most `spread` times the sum of squares.
    size = (abs(vectors) * eigenvalues) @ abs(vectors).T
    error[inner] += abs(matrix[inner] - (vectors * eigenvalues) @ vectors.T)
    error[inner] += (len(eigenvalues) + 4) * EPSILON * size
    spread = 2 * float(error.sum(axis=1).max())
    # A definite form gives up that much of each eigenvalue, so the remainder is never negative.
    spare = 2 * spread if kept.all() and eigenvalues[0] > _SPARING_MARGIN * spread else 0.0
    atoms, free = form.atoms.tolist(), form.atoms[~known].tolist()
    parts = []
    for eigenvalue, vector in zip(eigenvalues - spare, vectors.T * units[~known], strict=True):
        direction = additions.sum(zip(free, vector.tolist(), strict=True))
        parts.append((additions.apply("square", direction), sign * float(eigenvalue)))
    for index in np.flatnonzero(known):
        weights = np.where(known, 1.0, 2.0) * form.matrix[index]
        linear = additions.sum(zip(atoms, weights.tolist(), strict=True))
        parts.append((additions.apply("mul", atoms[index], linear), 1.0))
    for chosen, centre in ((~known, spare), (known, 0.0)):
        if chosen.any():
            sizes = zip(form.atoms[chosen].tolist(), (units[chosen] ** 2).tolist(), strict=True)
            total = additions.sum((additions.apply("square", atom), size) for atom, size in sizes)
            share = additions.unknown_factor(centre - 1.5 * spread, centre + 1.5 * spread)
            parts.append((additions.apply("mul", share, total), sign))
    return parts
