"""The small moves on lists: relocate, swap, reverse, and exchange tails."""

from __future__ import annotations

from problems.jit.kernels import inline, routine, signed
from problems.jit.rng import below, uniform
from workers.search.lists.arrangement import (
    ABSENT,
    Arrangement,
    has_room,
    items_of,
    splice,
    splice_rise,
)
from workers.search.lists.rebuilder import Rebuilder, neighbours_of, random_item, random_list

_LONGEST_SEGMENT = 3  # items that a relocation or a swap takes from one list (Or 1976)
_NEAR = 12  # a move joins an item with one of its nearest neighbours, up to this many
_WHOLE_SHARE = 0.02  # of the moves, which give a whole list or a tail to any other list


@inline
def _fill(state: Arrangement, at: int, k: int, first: int, count: int, is_reversed: bool) -> None:
    """Copy `count` items of list k, from the place `first` on, to `middle` from `at` on."""
    items = items_of(state, k)
    for step in range(count):
        state.middle[at + step] = items[first + (count - 1 - step if is_reversed else step)]


@routine
def exchange(
    state: Arrangement,
    one: tuple[int, int, int],
    other: tuple[int, int, int],
    is_reversed: bool,
    most_rise: float,
) -> bool:
    """Exchange segments of two lists, unless their merits would rise by more than `most_rise`.

    A segment is its list, its first place and its length. Return whether the move was made.
    """
    (a, i, m), (b, j, n), lengths = one, other, state.store.length
    if not (m or n) or not has_room(state, max(lengths[a] + n - m, lengths[b] + m - n)):
        return False
    _fill(state, 0, b, j, n, is_reversed)
    rise = splice_rise(state, a, i, n, i + m)
    _fill(state, 0, a, i, m, is_reversed)
    if not rise + splice_rise(state, b, j, m, j + n) <= most_rise:
        return False
    _fill(state, m, b, j, n, is_reversed)
    splice(state, b, j, m, j + n)
    for step in range(n):
        state.middle[step] = state.middle[m + step]
    splice(state, a, i, n, i + m)
    return True


@inline
def _reorder(rebuilder: Rebuilder, k: int, i: int, j: int, most_rise: float) -> bool:
    """Change the order of list k between two places, by a reversal, a relocation or a swap."""
    state, random, first = rebuilder.state, rebuilder.random, min(i, j)
    kind, count = below(random, 3), abs(i - j) + 1
    if kind == 0:  # the two items become adjacent
        first, count = first + below(random, 2), count - 1
    if count < 2:
        return False
    _fill(state, 0, k, first, count, kind == 0)
    if kind == 1:
        moved = 1 + below(random, min(_LONGEST_SEGMENT, count - 1))
        turn = moved if i < j else count - moved
        _fill(state, 0, k, first + turn, count - turn, False)
        _fill(state, count - turn, k, first, turn, False)
    elif kind == 2:
        state.middle[0], state.middle[count - 1] = state.middle[count - 1], state.middle[0]
    if not splice_rise(state, k, first, count, first + count) <= most_rise:
        return False
    splice(state, k, first, count, first + count)
    return True


@routine
def small_move(rebuilder: Rebuilder, most_rise: float) -> bool:
    """Make a random small move, unless the lists' merits would rise by more than `most_rise`."""
    state, random, item = rebuilder.state, rebuilder.random, random_item(rebuilder)
    neighbours, lengths = neighbours_of(rebuilder, item), state.store.length
    other = (
        signed(neighbours[below(random, min(_NEAR, len(neighbours)))])
        if len(neighbours)
        else random_item(rebuilder)
    )
    a, i = signed(state.list_of[item]), signed(state.place_of[item])
    b, j = signed(state.list_of[other]), signed(state.place_of[other])
    is_whole = uniform(random) < _WHOLE_SHARE
    b = random_list(rebuilder) if is_whole else b
    state.work += 1
    if (
        a == ABSENT
        or b == ABSENT
        or not rebuilder.is_active[b]
        or state.variable_of_list[a] != state.variable_of_list[b]
    ):
        return False
    if a == b:
        return rebuilder.is_ordered and not is_whole and _reorder(rebuilder, a, i, j, most_rise)
    if is_whole:
        i, j = (0, 0) if below(random, 2) else (i, lengths[b])
        return exchange(state, (a, i, lengths[a] - i), (b, j, lengths[b] - j), False, most_rise)
    kind = below(random, 4 if rebuilder.is_ordered else 3)
    m = min(1 + below(random, _LONGEST_SEGMENT) * below(random, 2), lengths[a] - i)
    if kind == 0:
        return exchange(
            state, (a, i, m), (b, j + below(random, 2), 0), below(random, 2) == 0, most_rise
        )
    if kind < 3:
        n = min(1 + below(random, _LONGEST_SEGMENT) * below(random, 2), lengths[b] - j)
        return exchange(state, (a, i, m), (b, j, n), below(random, 2) == 0, most_rise)
    is_reversed = below(random, 2) == 0  # the tail then takes the place of the other list's head
    segment = (b, 0, j + 1) if is_reversed else (b, j, lengths[b] - j)
    return exchange(state, (a, i + 1, lengths[a] - i - 1), segment, is_reversed, most_rise)
