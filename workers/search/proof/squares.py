"""Writes a convex or concave quadratic form as a sum of squares, which shows what it is.

The squares come from eigenvectors, so they match the form only up to rounding. The difference is
kept: it is an unknown small multiple of the sum of the squares of the form's variables.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from problems.expressions.codes import CONST, MUL, SQUARE, SUM
from problems.expressions.graph import Flags, Graph, Places, Terms
from problems.expressions.rounding import EPSILON
from problems.jit.kernels import Floats, Matrix
from problems.presolve.scaling import power_of_two
from workers.search.proof.additions import Additions

_MOST_ATOMS, _MOST_ENTRIES = 1000, 2e7  # of one form: its variables, and those times its products
_MOST_FORMS = 300
_DEEPEST, _MOST_TERMS = 3, 5e6  # of sums within sums that are multiplied out
_ZERO = 1e-13  # of the largest eigenvalue: a smaller one has no reliable sign


class _Form(NamedTuple):
    atoms: Places  # the nodes that it is a quadratic function of
    matrix: Matrix  # symmetric
    error: Matrix  # no entry of the exact matrix is further away than this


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


def _expansions(graph: Graph, sums: Flags, left: Places, right: Places) -> Iterator[list[Terms]]:
    """Yield the two factors of each product as sums of atoms, with ever smaller atoms.

    A product of two sums may be part of a form in those sums, or in their terms. In `e @ W @ e`,
    the factors on one side are the atoms, and those on the other are sums of them.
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
    place, nodes, weights = graph.terms(side.node[chosen])
    inner = side.owner[chosen][place], nodes, side.weight[chosen][place] * weights
    return Terms(*(np.append(kept[~chosen], new) for kept, new in zip(side, inner, strict=True)))


def _form(sides: list[Terms], weights: Floats) -> _Form | None:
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
    # Each variable gets a unit, so that the test does not depend on the ones that it was given in.
    units = power_of_two(np.sqrt(abs(diagonal)))
    units[known] = power_of_two(1 + abs(form.matrix[known][:, ~known] / units[~known]).max(axis=1))
    matrix, error = (m / np.outer(units, units) for m in (sign * form.matrix, form.error))
    inner = np.ix_(~known, ~known)
    roots, vectors = np.linalg.eigh(matrix[inner])
    if roots[0] < -_ZERO * roots[-1]:
        return None
    kept = roots > _ZERO * roots[-1]
    roots, vectors = roots[kept], vectors[:, kept]
    # By Gershgorin's theorem, what the squares miss is at most `spread` times the sum of squares.
    size = (abs(vectors) * roots) @ abs(vectors).T
    error[inner] += abs(matrix[inner] - (vectors * roots) @ vectors.T)
    error[inner] += (len(roots) + 4) * EPSILON * size
    spread = 2 * float(error.sum(axis=1).max())
    # A definite form can spare that much, so that what is left over is never negative.
    spare = 2 * spread if kept.all() and roots[0] > 8 * spread else 0.0
    atoms, free = form.atoms.tolist(), form.atoms[~known].tolist()
    parts = []
    for root, vector in zip(roots - spare, vectors.T * units[~known], strict=True):
        direction = additions.sum(zip(free, vector.tolist(), strict=True))
        parts.append((additions.apply("square", direction), sign * float(root)))
    for place in np.flatnonzero(known):
        weights = np.where(known, 1.0, 2.0) * form.matrix[place]
        linear = additions.sum(zip(atoms, weights.tolist(), strict=True))
        parts.append((additions.apply("mul", atoms[place], linear), 1.0))
    for chosen, centre in ((~known, spare), (known, 0.0)):
        if chosen.any():
            sizes = zip(form.atoms[chosen].tolist(), (units[chosen] ** 2).tolist(), strict=True)
            total = additions.sum((additions.apply("square", atom), size) for atom, size in sizes)
            share = additions.unknown_factor(centre - 1.5 * spread, centre + 1.5 * spread)
            parts.append((additions.apply("mul", share, total), sign))
    return parts
