"""Tells the huge costs that stand for "not allowed" from the ordinary ones.

A temperature that followed them would be far too hot to tell any two ordinary choices apart.
"""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Matrix

_APART = 30.0  # times the largest ordinary entry of a table, at the least
_RISES_APART = 1e3  # the same for the rises of moves, which vary more
_ROUNDING = 1e-13  # of the largest rise: a smaller one may be no rise at all
_FEWEST = 0.05  # the share of the rises that must be ordinary


def ordinary_rises(rises: Floats) -> Floats:
    """Return the sizes of the rises, without those that lie beyond a wide gap."""
    sizes = np.sort(abs(rises), axis=None)
    real = sizes[sizes > _ROUNDING * sizes.max(initial=0.0)]
    gaps = np.flatnonzero(real[1:] > _RISES_APART * real[:-1])
    gaps = gaps[gaps >= _FEWEST * len(real)]
    return sizes[sizes <= real[gaps[0]]] if len(gaps) else sizes


def softened(table: Matrix, price: float) -> Matrix:
    """Return the table with its prohibitive entries at `price` times the largest ordinary one.

    Those are the entries near the top, if all others are far smaller. They keep their differences.
    The table itself is returned if it has none.
    """
    top = table > table.max() / 2
    if not top.any() or not 0 < _APART * abs(table[~top]).max(initial=0.0) < table[top].min():
        return table
    rest = softened(np.where(top, 0.0, table), price)
    largest = abs(rest).max()
    return np.where(top, price * largest + np.minimum(table - table[top].min(), largest), rest)
