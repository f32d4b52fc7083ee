"""Separates the huge costs that a model uses to mean "not allowed" from its ordinary costs.

A temperature based on the huge costs would be far too high to tell two ordinary choices apart.
"""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Matrix

_APART = 30.0  # a prohibitive entry of a table exceeds all ordinary entries by this factor
_RISES_APART = 1e3  # the same factor for the cost changes of moves, which vary more
_ROUNDING = 1e-13  # a change below this share of the largest may be only rounding error
_FEWEST = 0.05  # at least this share of the cost changes must count as ordinary


def ordinary_rises(rises: Floats) -> Floats:
    """Return the sorted sizes of these cost changes, without those above the first wide gap."""
    sizes = np.sort(abs(rises), axis=None)
    real = sizes[sizes > _ROUNDING * sizes.max(initial=0.0)]
    gaps = np.flatnonzero(real[1:] > _RISES_APART * real[:-1])
    gaps = gaps[gaps >= _FEWEST * len(real)]
    return sizes[sizes <= real[gaps[0]]] if len(gaps) else sizes


def softened(table: Matrix, price: float) -> Matrix:
    """Return the table with its prohibitive entries at `price` times the largest ordinary one.

    The entries above half of the maximum are prohibitive if all others are far smaller. They keep
    their differences from each other, up to the size of the largest other entry. If no entry is
    prohibitive, the same table object is returned.
    """
    top = table > table.max() / 2
    if not top.any() or not 0 < _APART * abs(table[~top]).max(initial=0.0) < table[top].min():
        return table
    rest = softened(np.where(top, 0.0, table), price)
    largest = abs(rest).max()
    return np.where(top, price * largest + np.minimum(table - table[top].min(), largest), rest)
